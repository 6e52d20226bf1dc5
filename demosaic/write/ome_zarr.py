"""Writes OME-Zarr 0.5, one whole chunk at a time, from any number of workers.

Zarr reads a missing chunk as black. So the arrays' metadata is written last: until then no reader can open
them. That is also why chunks are encoded here, and not through zarr-python's arrays.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location, retrying
from demosaic.storage.publishing import PARTIAL_SUFFIX

CODECS = {"lz4": 5, "zstd": 1, "none": 0}  # Blosc compressors, with their levels
LARGEST_CHUNK_BYTES = 2**31 - 2**10  # Blosc's limit
_BLOSC_HEADER = 16
_METADATA = "zarr.json"
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


def read_record(location: Location) -> dict[str, Any] | None:
    """The `demosaic` attribute of a store, if it has one."""
    metadata = (location / _METADATA).read_json()
    record = metadata.get("attributes", {}).get("demosaic") if isinstance(metadata, dict) else None
    return record if isinstance(record, dict) else None


def clear(location: Location) -> None:
    """Remove the levels of an image of ours, and nothing that was put beside them."""
    if (record := read_record(location)) is None:
        return
    _write_root(location, {"demosaic": {**record, "complete": False}})
    levels = [location / name for name in location.names() if name.isdigit()]
    for doomed in (*(level / _METADATA for level in levels), *levels):
        doomed.remove()


def _write_root(location: Location, attributes: dict[str, Any]) -> None:
    (location / _METADATA).write_json({"zarr_format": 3, "node_type": "group", "attributes": attributes})


@dataclass(frozen=True)
class Level:
    """One resolution. It can be sliced as (t, c, y, x), whether or not the store has a time axis."""

    location: Location
    shape: tuple[int, int, int, int]
    chunks: tuple[int, int, int, int]
    dtype: np.dtype
    codec: str
    ndim = 4

    def chunk_key(self, frame: int, row: int, column: int) -> str:
        return f"c/{frame}/0/{row}/{column}" if self.shape[0] > 1 else f"c/0/{row}/{column}"

    def write(self, frame: int, row: int, column: int, planes: np.ndarray) -> int:
        """Store a chunk, black or not, and return its size."""
        if planes.shape != self.chunks[1:]:
            planes = np.pad(
                planes, [(0, full - n) for full, n in zip(self.chunks[1:], planes.shape, strict=True)]
            )
        samples = np.ascontiguousarray(planes, self.dtype.newbyteorder("<"))
        data = samples.data.cast("B") if self.codec == "none" else _compressed(samples, self.codec)
        (self.location / self.chunk_key(frame, row, column)).write(data)
        return len(data)

    def __getitem__(self, index: tuple[int, slice, slice, slice]) -> np.ndarray:
        frame, channels, *slices = index
        rows, columns = (range(*each.indices(n)) for each, n in zip(slices, self.shape[2:], strict=True))
        result = np.empty((3, len(rows), len(columns)), self.dtype)
        pieces = itertools.product(_pieces(rows, self.chunks[2]), _pieces(columns, self.chunks[3]))
        for (row, from_y, to_y), (column, from_x, to_x) in pieces:
            data = (self.location / self.chunk_key(frame, row, column)).read()
            samples = data if self.codec == "none" else imagecodecs.blosc_decode(data, numthreads=1)
            chunk = np.frombuffer(samples, self.dtype.newbyteorder("<")).reshape(self.chunks[1:])
            result[:, to_y, to_x] = chunk[:, from_y, from_x]
        return result[channels]

    def metadata(self) -> dict[str, Any]:
        first = 0 if self.shape[0] > 1 else 1
        codecs: list[Any] = [{"name": "bytes", "configuration": {"endian": "little"}}]
        if self.codec != "none":
            blosc = {
                "cname": self.codec,
                "clevel": CODECS[self.codec],
                "shuffle": "bitshuffle",
                "blocksize": 0,
            }
            codecs.append({"name": "blosc", "configuration": {**blosc, "typesize": self.dtype.itemsize}})
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape[first:],
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks[first:]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": 0,
            "codecs": codecs,
            "dimension_names": list("tcyx"[first:]),
            "attributes": {},
        }


def _compressed(samples: np.ndarray, codec: str) -> memoryview:
    room = np.empty(samples.nbytes + _BLOSC_HEADER, np.uint8)  # NumPy's large pages fault in more cheaply
    settings = {"compressor": codec, "shuffle": "bitshuffle", "typesize": samples.itemsize, "numthreads": 1}
    return memoryview(imagecodecs.blosc_encode(samples, CODECS[codec], out=room, **settings))  # type: ignore[arg-type]


def _pieces(span: range, chunk: int) -> Iterator[tuple[int, slice, slice]]:
    """For each chunk that `span` touches: its index, the part of it that is wanted, and where that goes."""
    for index in range(span.start // chunk, math.ceil(span.stop / chunk)):
        start, stop = max(span.start, index * chunk), min(span.stop, (index + 1) * chunk)
        yield (
            index,
            slice(start - index * chunk, stop - index * chunk),
            slice(start - span.start, stop - span.start),
        )


@dataclass(frozen=True)
class OmeZarr:
    location: Location
    levels: Sequence[Level]

    def begin(self, record: dict[str, Any]) -> None:
        _write_root(self.location, {"demosaic": {**record, "complete": False}})

    def stored_sizes(self) -> dict[str, int]:
        """The size of every object, by its path in the store. What killed writers left behind is removed."""
        fs, root = self.location.resolve()
        found = retrying(lambda: fs.find(root, detail=True))
        sizes = {path.removeprefix(root).lstrip("/"): details["size"] for path, details in found.items()}
        for key in [key for key in sizes if key.endswith(PARTIAL_SUFFIX)]:
            (self.location / key).remove()
        return sizes

    def finish(self, record: dict[str, Any], name: str, white: float) -> None:
        for level in self.levels:
            (level.location / _METADATA).write_json(level.metadata())
        ome = _describe(name, len(self.levels), self.levels[0].shape[0] > 1, white)
        _write_root(self.location, {"ome": ome, "demosaic": {**record, "complete": True}})


def check_chunk(level: Level) -> None:
    if math.prod(level.chunks) * level.dtype.itemsize > LARGEST_CHUNK_BYTES:
        raise DemosaicError(f"A tile of {level.chunks[2]}×{level.chunks[3]} would pass 2 GiB. Lower --tile.")


def _describe(name: str, levels: int, has_frames: bool, white: float) -> dict[str, Any]:
    kinds = {"t": "time"} if has_frames else {}
    kinds |= {"c": "channel", "y": "space", "x": "space"}

    def dataset(k: int) -> dict[str, Any]:
        others = len(kinds) - 2
        scale = {"type": "scale", "scale": [1.0] * others + [2.0**k] * 2}
        centres = {"type": "translation", "translation": [0.0] * others + [(2**k - 1) / 2] * 2}
        return {"path": str(k), "coordinateTransformations": [scale, centres]}

    multiscale = {
        "name": name,
        "axes": [{"name": axis, "type": kind} for axis, kind in kinds.items()],
        "datasets": [dataset(k) for k in range(levels)],
        "type": "mean",
        "metadata": {"description": "Each level is the mean of 2x2 blocks of the one before."},
    }
    window = {"min": 0.0, "max": white, "start": 0.0, "end": white}
    channels = [
        {"label": label, "color": code, "window": window, "active": True} for label, code in _COLOURS.items()
    ]
    return {
        "version": "0.5",
        "multiscales": [multiscale],
        "omero": {"channels": channels, "rdefs": {"model": "color"}},
    }
