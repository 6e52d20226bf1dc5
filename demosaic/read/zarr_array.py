"""Zarr input, format 2 or 3: an array, an OME-Zarr image, or a group that holds one array.

The attributes `cfa_pattern`, `black_level` and `white_level` are taken from the array, else from its group.
So are `scale_factor` and `add_offset`, with which xarray packs floats into integers.
"""

import base64
import contextlib
import math
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.missing import stated_nodata
from demosaic.core.sensor import Sensor
from demosaic.read.reading import Recent, cell_levels, channel_axis, check_decodable, decoding, new_token
from demosaic.read.scaled import scaled
from demosaic.read.source import Probe, Source, plain_info
from demosaic.read.zarr_chunk import within_one_chunk
from demosaic.storage.listing import zarr_marker_in
from demosaic.storage.location import Location

_MOST_BYTES_READ_TOGETHER = 1 << 28  # of the frames that lie between those of one chunk
_CHANNEL_NAMES = ("c", "channel", "channels", "rgb", "band", "s", "samples")

_arrays: Recent[Any] = Recent(4)


@dataclass(frozen=True, kw_only=True)
class ZarrSource(Source):
    path: str  # of the array within the store
    axes: str  # a letter for each: "y", "x", "c" for channels, and "t" for any that counts frames
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "zarr"):
            array = _arrays.get(self.token, lambda: _open(self.location, self.path))
            places = np.array(np.unravel_index(frames, _along("t", self.axes, array.shape) or [1]))
            first, last = places.min(axis=1), places.max(axis=1)
            spans = (slice(int(start), int(stop) + 1) for start, stop in zip(first, last, strict=True))
            chosen = {"y": rows, "x": columns, "c": slice(None)}
            index = tuple(next(spans) if axis == "t" else chosen[axis] for axis in self.axes)
            absent = array.store.absent_chunks
            box = within_one_chunk(array, self.location / self.path if self.path else self.location, index)
            box = array[index] if box is None else box
            if array.store.absent_chunks > absent and not zarr_marker_in(self.location / self.path):
                raise UnusableFile(
                    f"{self.location} was moved or deleted while it was being read. "
                    "Once it is back, run the job again."
                )
        box = box.transpose(sorted(range(box.ndim), key=lambda axis: "tyxc".index(self.axes[axis])))
        shape = (rows.stop - rows.start, columns.stop - columns.start, self.channels)
        stack = box.reshape(-1, *shape[: 3 if self.channels > 1 else 2])
        if len(stack) > len(frames):
            stack = stack[np.ravel_multi_index(tuple(places - first[:, np.newaxis]), last - first + 1)]
        return stack.astype(self.dtype, copy=False)


def open_zarr(probe: Probe) -> Source:
    location = probe.location
    node = _open(location, "")
    attributes = dict(node.attrs)
    above = None
    with contextlib.suppress(PermissionError):
        above = (location.parent / "zarr.json").read_json() if location.name.isdigit() else None
    for record in (attributes.get("demosaic"), (above or {}).get("attributes", {}).get("demosaic")):
        if isinstance(record, dict) and record.get("complete") is False:
            raise UnusableFile(
                f"{location} is an unfinished output. Run the job that writes it again, to finish."
            )
    array, names, attributes = _find_array(location, node)
    if array.ndim < 2 or array.dtype.kind not in "uif":
        raise UnusableFile(
            f"{location} holds an array of {array.dtype} with shape {array.shape}. "
            "Store numbers with at least two axes."
        )
    axes = _axes(array.shape, names, probe.colour)
    lengths, chunks = dict(zip(axes, array.shape, strict=True)), dict(zip(axes, array.chunks, strict=True))
    check_decodable(location, math.prod(array.chunks) // chunks.get("c", 1), "chunk")
    _check_chunks(location, array.shape, array.chunks)
    height, width = lengths["y"], lengths["x"]
    counts = _along("t", axes, array.shape)
    facts: dict[str, Any] = {"frames": math.prod(counts), "channels": lengths.get("c", 1)}
    facts["nodata"] = _nodata(array, attributes)
    source = ZarrSource(
        location=location,
        format="zarr",
        info=plain_info(height, width, array.dtype, sensor=_sensor(attributes), **facts),
        chunk_frames=_chunk_frames(
            counts, _along("t", axes, array.chunks), chunks["y"] * chunks["x"] * array.dtype.itemsize
        ),
        chunks=(min(chunks["y"], height), min(chunks["x"], width)),
        windowed=chunks["y"] < height or chunks["x"] < width,
        path=array.path,
        axes=axes,
    )
    _arrays.get(source.token, lambda: array)
    packing = [attributes.get(name, default) for name, default in (("add_offset", 0), ("scale_factor", 1))]
    if not all(isinstance(one, int | float) and math.isfinite(one) for one in packing) or not packing[1]:
        raise UnusableFile(
            f"{location} has an add_offset and a scale_factor of {packing}. Make them numbers."
        )
    return scaled(source, *packing)


def _check_chunks(location: Location, shape: tuple[int, ...], chunks: tuple[int, ...]) -> None:
    count = math.prod(-(-length // max(1, chunk)) for length, chunk in zip(shape, chunks, strict=True))
    if math.prod(chunks) < limits.TINY_CHUNK_SAMPLES and count > limits.TINY_CHUNKS:
        raise UnusableFile(
            f"{location} is stored as {count:,} chunks of {'×'.join(map(str, chunks))}, and each is a read "
            "of its own. Store it again with chunks of about 1024×1024."
        )


def _along(letter: str, axes: str, lengths: tuple[int, ...]) -> list[int]:
    return [length for length, axis in zip(lengths, axes, strict=True) if axis == letter]


def _chunk_frames(counts: list[int], chunks: list[int], plane_bytes: int) -> int:
    """The shortest run of frames that holds whole chunks, or as much of them as is worth reading at once."""
    for axis, chunk in enumerate(chunks):
        depth, between = min(chunk, counts[axis]), math.prod(counts[axis + 1 :])
        if depth > 1 and (between == 1 or depth * between * plane_bytes <= _MOST_BYTES_READ_TOGETHER):
            return depth * between
    return 1


def _open(location: Location, path: str) -> Any:
    import zarr

    from demosaic.storage.zarr_store import ReadOnlyStore

    store = ReadOnlyStore(location)
    try:
        return zarr.open(store, mode="r", path=path)
    except FileNotFoundError:
        if store.denial:
            raise store.denial from None
        if location.is_local and not location.exists():
            raise
        raise UnusableFile(f"{location} is a folder, and holds no zarr array. Name a file in it.") from None


def _find_array(location: Location, node: Any) -> tuple[Any, list[str], dict[str, Any]]:
    """The full-resolution array below `node`, the names of its axes, and the attributes that apply to it."""
    attributes = dict(node.attrs)
    if hasattr(node, "shape"):
        names = getattr(node.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
        return node, [str(name) for name in names], attributes
    ome = attributes.get("ome", attributes)
    stated: list[str] = []
    if "multiscales" in ome:
        image = ome["multiscales"][0]
        child = node[image["datasets"][0]["path"]]
        stated = [axis["name"] if isinstance(axis, dict) else axis for axis in image.get("axes", "tczyx")]
    else:
        members = {
            name: member
            for name, member in node.members()
            if getattr(member, "ndim", 2) >= 2 and name not in ("OME", "labels")
        }
        if len(members) != 1:
            found = (
                f"{len(members)} arrays or groups ({', '.join(sorted(members)[:8])})"
                if members
                else "no image"
            )
            raise UnusableFile(f"{location} is a zarr group with {found}. Give the path of one array.")
        (child,) = members.values()
    array, names, own = _find_array(location, child)
    return array, stated or names, attributes | own


def _axes(shape: tuple[int, ...], names: list[str], colour: bool) -> str:
    names = [name.lower() for name in names] if len(names) == len(shape) else []
    located = "y" in names and "x" in names
    named = [axis for axis, name in enumerate(names) if name in _CHANNEL_NAMES and shape[axis] in (1, 3, 4)]
    channel = named[0] if named and len(shape) > 2 else None if located else channel_axis(shape, colour)
    others = [axis for axis in range(len(shape)) if axis != channel]
    # Stored order is kept even where x is named before y, since the pattern refers to the array as stored.
    y, x = sorted(map(names.index, "yx")) if located else others[-2:]
    return "".join({y: "y", x: "x", channel: "c"}.get(axis, "t") for axis in range(len(shape)))


def _nodata(array: Any, attributes: dict[str, Any]) -> float | None:
    """xarray keeps `_FillValue` as the fill value in format 2, and a float's as text in format 3."""
    fill = attributes.get("_FillValue")
    if fill is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        fill = array.metadata.fill_value
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        (fill,) = struct.unpack("<d", base64.b64decode(fill))
    return stated_nodata(attributes | {"_FillValue": fill}, array.dtype)


def _sensor(attributes: dict[str, Any]) -> Sensor:
    sensor = Sensor()
    if (pattern := attributes.get("cfa_pattern")) is not None:
        try:
            sensor = sensor.told("the attribute cfa_pattern", pattern=parse_pattern(pattern))
        except DemosaicError as error:  # an option may still give it
            sensor = Sensor(origins={"pattern": f"its attribute cfa_pattern is unusable: {error}"})
    sensor = sensor.told("the attribute black_level", black_level=cell_levels(attributes.get("black_level")))
    white = attributes.get("white_level")
    if isinstance(white, int | float) and white is not True and 0 < white < math.inf:
        sensor = sensor.told("the attribute white_level", white_level=float(white))
    return sensor
