"""Zarr input, format 2 or 3: an array, an OME-Zarr image, or a group that holds one array.

The attributes `cfa_pattern`, `black_level` and `white_level` are taken from the array, else from its group.
So are `scale_factor` and `add_offset`, with which xarray packs floats into integers.
"""

import base64
import contextlib
import math
import struct
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from demosaic.core.errors import UnusableFile
from demosaic.core.missing import stated_nodata
from demosaic.read.chunked import along, axis_letters, by_chunk, frames_from
from demosaic.read.reading import Recent, decoding, new_token
from demosaic.read.scaled import scaled
from demosaic.read.source import Probe, Source, plain_info
from demosaic.read.variables import sensor_in
from demosaic.read.zarr_chunk import within_one_chunk
from demosaic.storage.listing import zarr_marker_in
from demosaic.storage.location import Location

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
            absent = array.store.absent_chunks
            stack = frames_from(partial(self._box, array), self.axes, array.shape, frames, rows, columns)
            if array.store.absent_chunks > absent and not zarr_marker_in(self.location / self.path):
                raise UnusableFile(
                    f"{self.location} was moved or deleted while it was being read. "
                    "Once it is back, run the job again."
                )
        return stack

    def _box(self, array: Any, index: tuple[slice, ...]) -> np.ndarray:
        box = within_one_chunk(array, self.location / self.path if self.path else self.location, index)
        return array[index] if box is None else box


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
    axes = axis_letters(array.shape, names, probe.colour)
    lengths = dict(zip(axes, array.shape, strict=True))
    height, width = lengths["y"], lengths["x"]
    counts = along("t", axes, array.shape)
    facts: dict[str, Any] = {"frames": math.prod(counts), "channels": lengths.get("c", 1)}
    facts["nodata"] = _nodata(array, attributes)
    source = ZarrSource(
        location=location,
        format="zarr",
        info=plain_info(height, width, array.dtype, sensor=sensor_in(attributes), **facts),
        path=array.path,
        axes=axes,
    )
    source = by_chunk(source, axes, array.shape, array.chunks, array.dtype.itemsize)
    _arrays.get(source.token, lambda: array)
    packing = [attributes.get(name, default) for name, default in (("add_offset", 0), ("scale_factor", 1))]
    if not all(isinstance(one, int | float) and math.isfinite(one) for one in packing) or not packing[1]:
        raise UnusableFile(
            f"{location} has an add_offset and a scale_factor of {packing}. Make them numbers."
        )
    return scaled(source, *packing)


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


def _nodata(array: Any, attributes: dict[str, Any]) -> float | None:
    """xarray keeps `_FillValue` as the fill value in format 2, and a float's as text in format 3."""
    fill = attributes.get("_FillValue")
    if fill is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        fill = array.metadata.fill_value
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        (fill,) = struct.unpack("<d", base64.b64decode(fill))
    return stated_nodata(attributes | {"_FillValue": fill}, array.dtype)
