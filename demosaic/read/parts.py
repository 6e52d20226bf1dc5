"""One of the images that a file holds side by side, such as a stage position or a channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.axes import compact, counted, without_single_axes
from demosaic.core.errors import DemosaicError
from demosaic.core.info import Axis
from demosaic.read.source import Part, Source, fields_of
from demosaic.storage.location import Location

_MOST_LISTED = 8


def parts_named(labels: Sequence[object]) -> list[Part]:
    """Each is known by its number from 0, and is labelled with its name if it has one of its own."""
    is_named = all(isinstance(label, str) and label for label in labels) and len(set(labels)) == len(labels)
    return [Part(str(index), str(label if is_named else index)) for index, label in enumerate(labels)]


def index_of(location: Location, parts: Sequence[Part], wanted: str) -> int:
    """By its key, or else by its label."""
    for names in ([part.key for part in parts], [part.label for part in parts]):
        if wanted in names:
            return names.index(wanted)
    listed = [f"[{key}]" + f" {label}" * (label != key) for key, label in parts[:_MOST_LISTED]]
    more = f" and {len(parts) - len(listed):,} more" * (len(parts) > len(listed))
    raise DemosaicError(f"{location} has no image [{wanted}]. Name one of {', '.join(listed)}{more}.")


@dataclass(frozen=True, kw_only=True)
class _PartSource(Source):
    inner: Source
    first: int  # the frames come in runs, of which the first starts here
    run: int
    period: int

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.inner.read(self.first + frame // self.run * self.period + frame % self.run, rows, columns)

    def release(self) -> None:
        self.inner.release()


def part_along(source: Source, axis: int, place: int) -> Source:
    """The frames at one place along an axis."""
    info, along = source.info, source.info.axes[axis]
    lengths = [one.length for one in info.axes]
    kept = Axis(along.name, 1, along.coordinates and along.coordinates[place : place + 1], along.unit)
    frame_coordinates = tuple(
        compact(
            counted(
                one.name, np.reshape(one.coordinates or (), lengths).take([place], axis).ravel(), one.unit
            )
        )
        if one.length > 1
        else one
        for one in info.frame_coordinates
    )
    axes = (*info.axes[:axis], kept, *info.axes[axis + 1 :])
    info = without_single_axes(replace(info, axes=axes, frame_coordinates=frame_coordinates))
    common = fields_of(source, info=info, chunk_frames=1)
    run = math.prod(lengths[axis + 1 :])
    return _PartSource(**common, inner=source, first=place * run, run=run, period=along.length * run)
