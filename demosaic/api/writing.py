"""The lazy interface's last step: any image into any of the formats that `convert` writes."""

import functools
import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from pydantic import Field

from demosaic.api.checks import check_real, is_labelled
from demosaic.api.dimensions import CHANNEL, channel_of, in_rgb_order, plane_of
from demosaic.api.keywords import Path, WriteImageKeywords, documenting
from demosaic.api.labels import info_of
from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.missing import stated_nodata
from demosaic.core.options import DEFAULT_TILE
from demosaic.core.terminal import printable
from demosaic.inputs.names import unique_names
from demosaic.run.claim import claim
from demosaic.run.provenance import software_versions
from demosaic.run.stopping import before_work, stop_cleanly
from demosaic.run.tile_graph import map_tiles
from demosaic.run.writing import TileWriter, Writing, Written, start_afresh, tidy
from demosaic.storage.location import Location
from demosaic.storage.suffixes import check_suffix
from demosaic.write.formats import written_suffixes
from demosaic.write.grid import Tile
from demosaic.write.options import WritingOptions
from demosaic.write.outputs import Outputs
from demosaic.write.preview import check_preview
from demosaic.write.sink import Sink

if TYPE_CHECKING:
    import xarray as xr

_MOST_UNNAMED_CHANNELS = 4


class _SavingOptions(WritingOptions):
    overwrite: bool = False
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)


@documenting(WriteImageKeywords)
def write_image(image: Any, output: Path, **writing_options: Unpack[WriteImageKeywords]) -> None:
    """Compute an image tile by tile and store it, on the current dask client if there is one.

    The output appears only once it is whole. A call that was interrupted starts again, since nothing tells
    whether the array's pixels are still the same; `convert` resumes.

    Args:
        image: what `develop` returned, perhaps after steps of your own; or any array (..., y, x, channel).
            Dimensions named `y`, `x` and `channel` may lie anywhere.
        output: a .zarr, .tif, .png, .jpg or .fits; or a folder, where the image takes the array's name.
        **writing_options: the keywords below, which `convert` has too. But here the tile is by default the
            side of the array's chunks.
    """
    import dask

    planes = _as_lazy_planes(image)
    options = _SavingOptions.parse({"tile": _tile_of(planes), **writing_options})
    check_suffix(output, written_suffixes(), options.storage_options)
    outputs = Outputs.of(Location.of(output, options.storage_options), options.format, several=False)
    sink = _sink_for(planes, outputs, options)
    for note in sink.record["notes"]:
        if note not in str(planes.attrs.get("notes", "")).splitlines():
            warnings.warn(printable(note), stacklevel=2)
    with stop_cleanly(), claim(outputs.state) as held:
        _check_output(sink, options)
        sink = replace(sink, guard=held.check)
        start_afresh(sink)
        sink.begin()
        writing = Writing(sink)
        stored = map_tiles(functools.partial(_store, sink), planes.data, sink.grid, sink.info.bounds)
        for written in stored.compute().flat:
            writing.add(written)
        for tasks in writing.later_rounds(options.preview):
            for written in dask.compute(*(dask.delayed(task, pure=False)() for task in tasks)):
                writing.add(written)
        tidy(sink)


def _store(sink: Sink, tile: Tile, planes: np.ndarray) -> Written:
    if planes.shape[1:] != sink.grid.window(tile).shape or planes.dtype.name != sink.info.dtype.name:
        raise DemosaicError(
            f"A chunk of the array came out as {planes.dtype} of {planes.shape}, which is not what the array "
            "declares. Give the right dtype and chunks to the dask step that made it."
        )
    with TileWriter(sink, [tile]) as writer:
        writer.write(tile, np.asarray(planes, sink.info.dtype))
    return Written(writer.receipts)


def _as_lazy_planes(image: Any) -> "xr.DataArray":
    """Labelled, in dask chunks, and as (..., channel, y, x). An image without channels gains one."""
    import xarray as xr

    image = image if is_labelled(image) else xr.DataArray(image)
    check_real(image.dtype, "An image")
    channel = channel_of(image.dims, guess=False)
    if (
        channel is None
        and image.ndim > 2
        and image.shape[-1] <= _MOST_UNNAMED_CHANNELS
        and str(image.dims[-1]).lower() not in ("y", "x")
    ):
        channel = image.dims[-1]
    if channel is None:
        channel, image = CHANNEL, image.drop_vars(CHANNEL, errors="ignore").expand_dims({CHANNEL: ["grey"]})
    plane = plane_of([name for name in image.dims if name != channel])
    if not image.size:
        raise DemosaicError(f"The image is empty: its shape is {image.shape}.")
    planes = in_rgb_order(image, channel).transpose(..., channel, *plane)
    nodata = stated_nodata(planes.attrs, planes.dtype)
    if planes.dtype.kind == "f" and nodata is not None and math.isfinite(nodata):
        planes = planes.where(planes != nodata).assign_attrs(planes.attrs | {"nodata": math.nan})
    if planes.chunks is None:
        planes = planes.chunk(dict.fromkeys(planes.dims[:-3], 1) | dict.fromkeys(plane, DEFAULT_TILE))
    return planes


def _tile_of(planes: "xr.DataArray") -> int:
    """The side of the array's chunks if they are a grid of squares, so that each chunk is one tile."""
    firsts = {sizes[0] for sizes in planes.data.chunks[-2:] if len(sizes) > 1}
    return firsts.pop() if len(firsts) == 1 and 2 <= max(firsts) <= 4 * DEFAULT_TILE else DEFAULT_TILE


def _sink_for(planes: "xr.DataArray", outputs: Outputs, options: _SavingOptions) -> Sink:
    info = _with_white_level(info_of(planes, has_channels=True))
    settings = {name: getattr(options, name) for name in WritingOptions.model_fields} | {
        "format": outputs.format
    }
    provenance = {"settings": settings, "source": None, "reference": None, "notes": info.notes}
    name = unique_names([f"{planes.name or 'image'}.array"])[0]
    sink = outputs.sink(name, info, options, provenance=provenance | {"software": software_versions()})
    sink.check_options(options.codec, chunk=options.chunk, quality=options.quality)
    sink.check()
    return sink


def _with_white_level(info: ImageInfo) -> ImageInfo:
    """Viewers and previews need one, even if arithmetic has dropped it."""
    if info.sensor.white_level:
        return info
    return info.told(
        "the dtype", white_level=1.0 if info.dtype.kind == "f" else float(np.iinfo(info.dtype).max)
    )


@before_work()
def _check_output(sink: Sink, options: _SavingOptions) -> None:
    if options.preview:
        check_preview(sink.destination.preview)
    under_way = sink.record_under_way(sink.destination)
    records = sink.records(sink.destination, trusted=options.overwrite) | (
        {sink.destination.image: under_way} if under_way else {}
    )
    for place, record in records.items():
        if (record["complete"] or record["source"]) and not options.overwrite:
            raise DemosaicError(
                f"{place} holds an earlier image. Choose another output, or give overwrite=True."
            )
