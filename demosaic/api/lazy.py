"""The lazy interface's first two steps: a file as a labelled dask array, and its development."""

import functools
import json
import os
import uuid
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from pydantic import Field

from demosaic.api.carried import COLUMN, ROW, is_turned
from demosaic.api.checks import check_mosaic, check_not_colour, is_labelled, is_masked, with_plane_last
from demosaic.api.dimensions import CHANNEL
from demosaic.api.keywords import DevelopKeywords, OpenKeywords, Path, documenting
from demosaic.api.labels import (
    HINTS,
    OUR_ATTRIBUTES,
    attributes_of,
    coordinates_after,
    coordinates_of,
    info_of,
)
from demosaic.core.errors import DemosaicError
from demosaic.core.options import DEFAULT_TILE, TileSide
from demosaic.core.terminal import printable
from demosaic.inputs.discovery import discover
from demosaic.inputs.masters import Masters
from demosaic.pipeline.development import development
from demosaic.pipeline.excess import excess_note, tells_of_excess, watching_for_excess
from demosaic.pipeline.options import PixelOptions
from demosaic.read.hints import NO_HINTS
from demosaic.read.lazy import ArraySource, as_dask
from demosaic.read.options import ReadingOptions, SensorOptions
from demosaic.read.overrides import open_with_options, with_options
from demosaic.read.source import Source
from demosaic.read.survey import settle, with_measurements
from demosaic.run.stopping import before_work
from demosaic.storage.fingerprint import is_conclusive
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr


class OpeningOptions(ReadingOptions):
    tile: TileSide = DEFAULT_TILE
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)


class _DevelopingOptions(PixelOptions, SensorOptions):
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)  # for the masters


@documenting(OpenKeywords)
def open_mosaic(
    path: Path, *, tile: int = DEFAULT_TILE, **reading_options: Unpack[OpenKeywords]
) -> "xr.DataArray":
    """A file's mosaics as a lazy DataArray (..., y, x), in chunks of one frame and `tile` pixels a side.

    What the file says is in the attributes: `cfa_pattern`, `black_level`, `white_level` and so on. Only a
    small sample is read now, to find any level that the file does not state.

    Args:
        path: a file or an fsspec URL, in any format that `convert` reads.
        **reading_options: the keywords below, which `convert` has too.
    """
    import xarray as xr
    from dask.base import tokenize

    options = OpeningOptions.parse({**reading_options, "tile": tile})
    source, name, fingerprint = open_settled(path, options)
    info, side = source.info, options.tile
    version = fingerprint if is_conclusive(fingerprint) else uuid.uuid4().hex
    token = tokenize(source.location.url, version, repr(options))
    stack = as_dask(source, range(info.frames), info.bounds, (side, side), f"open-mosaic-{token}")
    pixels = stack.rechunk((1, side, side), method="tasks").reshape(
        *(axis.length for axis in info.axes), *info.shape
    )
    dims = (*(axis.name for axis in info.axes), "y", "x")
    hints = {key: value for key in vars(NO_HINTS) if (value := getattr(options, key, None)) is not None}
    attributes = attributes_of(info) | ({HINTS: json.dumps(hints)} if hints else {})
    return xr.DataArray(pixels, coordinates_of(info), dims, name, attributes)


@before_work()
def open_settled(path: Path, options: OpeningOptions) -> tuple[Source, str, str]:
    """The source, its name and its fingerprint. It keeps no pixels, since a graph may hold it for long."""
    entry, *others = discover([os.fspath(path)], options.storage_options, quick=True)
    if others:
        raise DemosaicError(
            f"{Location.of(path)} names {len(others) + 1} files. Open one at a time, or use convert."
        )
    source = open_with_options(entry.location, vars(options), entry.overrides, need_pattern=False)
    settled = settle(source, vars(options), for_balance=True)
    settled.release()
    return replace(source, info=settled.info), entry.name, entry.fingerprint


@documenting(DevelopKeywords)
def develop(mosaic: Any, **pixel_options: Unpack[DevelopKeywords]) -> "xr.DataArray":
    """Demosaic lazily, through the stages of a `convert` job: (..., y, x) in, (..., y, x, channel) out.

    Dimensions named `y` and `x` may lie anywhere. Each chunk of the result is one tile of `map_overlap`.

    Args:
        mosaic: what `open_mosaic` returned, perhaps after steps of your own; or any other array.
        **pixel_options: the keywords below, which `convert` has too.
            pattern, black_level and white_level beat the array's attributes, and stand in for lost ones.
    """
    import xarray as xr

    options = _DevelopingOptions.parse({**pixel_options})
    mosaic = _as_lazy_mosaic(mosaic)
    given = ArraySource(
        location=Location("The array"), format="array", info=info_of(mosaic, False), array=mosaic.data
    )
    source = with_options(given, vars(options))
    if source.sensor.pattern is None and mosaic.attrs.get("cfa_pattern"):
        raise DemosaicError(
            "The array has been thinned, averaged or rearranged, so its attribute cfa_pattern no longer "
            "holds. Do that after develop, or give the new pattern=."
        )
    if options.masters and is_turned(mosaic):
        raise DemosaicError(
            "The array has been flipped or turned, so the calibration masters would fall on the wrong "
            f"pixels. Do that after develop. If they are turned alike, drop the coordinates {ROW} and "
            f"{COLUMN}, and give pattern=."
        )
    if source.sensor.pattern is None:
        raise DemosaicError(
            "The array has no attribute cfa_pattern, as when its file states none or arithmetic has dropped "
            "it. Give pattern= to open_mosaic or to develop."
        )
    masters = _masters(options, json.loads(mosaic.attrs.get(HINTS, "{}")), source)
    source = masters.with_flat_means(with_measurements(masters.fitted(source), vars(options)))
    pipeline = development(options, source.info)
    known = str(mosaic.attrs.get("notes", "")).splitlines()
    for note in pipeline.output.notes:
        if note not in known or tells_of_excess(note):
            warnings.warn(printable(note), stacklevel=2)
    if not any(map(tells_of_excess, pipeline.output.notes)):
        pipeline = watching_for_excess(
            pipeline, functools.partial(_warn_of_excess, pipeline.input.sensor.white_level)
        )

    info = pipeline.output
    side = max(max(sizes) for sizes in mosaic.data.chunks[-2:])
    beside = masters.arrays(source.info.bounds, (side, side), f"master-{uuid.uuid4().hex}")
    planes: Any = pipeline.over(mosaic.data, info.bounds.edges(side, side), masters=beside)
    pixels = np.moveaxis(planes, -3, -1)
    theirs = {key: value for key, value in mosaic.attrs.items() if key not in OUR_ATTRIBUTES}
    coordinates = coordinates_after(mosaic, pipeline)
    return xr.DataArray(
        pixels, coordinates, (*mosaic.dims, CHANNEL), mosaic.name, theirs | attributes_of(info)
    )


@before_work()
def _masters(options: _DevelopingOptions, hints: dict[str, Any], light: Source) -> Masters:
    """A flat is summed now, by dask, since every tile needs its means."""
    import dask

    masters = Masters.open(options.masters, hints | vars(options) | {"pattern": light.sensor.pattern})
    masters.fitted(light)  # which may refuse them
    return masters.summed(dask.compute(*(dask.delayed(call, pure=False)() for call in masters.summing)))


def _warn_of_excess(white: Any, frame: int, peak: float) -> None:
    warnings.warn(excess_note(peak, white), stacklevel=1)


def _as_lazy_mosaic(mosaic: Any) -> "xr.DataArray":
    """Labelled, in dask chunks, and with its rows and columns last."""
    import xarray as xr

    if not is_labelled(mosaic):
        check_mosaic(mosaic := mosaic if hasattr(mosaic, "dask") else np.asanyarray(mosaic))
        check_not_colour(mosaic)
        mosaic = xr.DataArray(mosaic, dims=[*(f"dim_{axis}" for axis in range(mosaic.ndim - 2)), "y", "x"])
    mosaic = with_plane_last(mosaic)
    check_mosaic(mosaic)
    if is_masked(mosaic.data):  # xarray has done the same to a masked NumPy array
        import dask.array as da

        mosaic = mosaic.copy(
            data=da.ma.filled(mosaic.data.astype(np.result_type(mosaic.dtype, np.float32)), np.nan)
        )
    if mosaic.chunks is None:
        mosaic = mosaic.chunk(dict.fromkeys(mosaic.dims, 1) | dict.fromkeys(mosaic.dims[-2:], DEFAULT_TILE))
    return mosaic
