"""A FITS file's images as the frames of one stack, where one image is wanted and they are all alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.axes import TIME
from demosaic.core.capture import Capture
from demosaic.core.fits_cards import lasting, values_of, without
from demosaic.core.fits_geometry import unplaced
from demosaic.core.fits_table import Column, table_of
from demosaic.core.info import Axis
from demosaic.core.times import date_of, dated_axis
from demosaic.read.source import Source, fields_of


@dataclass(frozen=True, kw_only=True)
class _FitsStack(Source):
    images: Sequence[Source]

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.images[frame].read(0, rows, columns)


def stack_of(images: Sequence[Source]) -> Source | None:
    """None if one description cannot be true of all. The cards that differ become a table, HEADERS."""
    first, headers = images[0].info, [lasting(image.info.fits_cards or "") for image in images]
    kinds = [
        (one.frames, one.dtype, str(one.info.nodata), replace(one.sensor, origins={}, noise_profile=None))
        for one in images
    ]
    noises = {one.sensor.noise_profile for one in images}
    each = list(map(values_of, headers))
    differing = [
        key
        for key in dict.fromkeys(key for values in each for key in values)
        if len({str(values.get(key)) for values in each}) > 1
    ]
    placing = {key for header in headers for key in unplaced(header)[1]} | {"BUNIT"}
    if first.frames > 1 or any(kind != kinds[0] for kind in kinds) or placing.intersection(differing):
        return None

    def column(key: str) -> Column:
        is_text = any(isinstance(values.get(key), str) for values in each)
        return [str(values.get(key, "")) if is_text else values.get(key, np.nan) for values in each], None

    captures = [image.info.capture for image in images]
    shared = (facts[0] if len(set(facts)) == 1 else None for facts in zip(*captures, strict=True))
    tables = [table_of("HEADERS", {key: column(key) for key in differing})] if differing else []
    info = replace(
        first,
        sensor=replace(first.sensor, noise_profile=noises.pop() if len(noises) == 1 else None),
        axes=(dated_axis(TIME, [date_of(one.time) for one in captures]) or Axis(TIME, len(images)),),
        capture=Capture(*shared)._replace(time=first.capture.time),
        fits_cards=without(first.fits_cards or "", differing),
        fits_extensions=(*first.fits_extensions, *tables),
        notes=tuple(dict.fromkeys(note for image in images for note in image.notes)),
    )
    bare = [replace(one, info=replace(one.info, fits_cards=None, fits_extensions=())) for one in images]
    return _FitsStack(**fields_of(images[0], info=info), images=bare)
