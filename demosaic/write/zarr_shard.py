"""A tile's pixels as the bytes of a zarr shard, and back."""

import functools
import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.window import Window
from demosaic.storage.publishing import Bytes
from demosaic.write.zarr_metadata import (
    BLOSC_LEVELS,
)

_BLOSC_HEADER, _CHECKSUM_BYTES = 16, 4
_ABSENT = 2**64 - 1  # in a shard's index


@dataclass(frozen=True)
class ShardCodec:
    """A shard is its compressed chunks, and then an index of them. One of a single chunk has no index."""

    shard: tuple[int, int]
    chunk: tuple[int, int]
    dtype: np.dtype
    compressor: str
    checksums: bool

    def encode(self, planes: np.ndarray) -> Bytes:
        """`planes` are (channel, y, x), and smaller than the shard at the image's edge."""
        samples = np.empty((len(planes), *self.chunk), self.dtype.newbyteorder("<"))
        index = np.full(self._index_shape, _ABSENT, "<u8")
        parts = list(_chunks(planes.shape[1:], self.chunk))
        largest_chunk = samples.nbytes + _BLOSC_HEADER + _CHECKSUM_BYTES
        room = np.empty(len(parts) * largest_chunk + index.nbytes + _CHECKSUM_BYTES, np.uint8)
        end = 0
        for place, part in parts:
            if part.shape != self.chunk:
                samples.fill(0)
            samples[:, : part.shape[0], : part.shape[1]] = planes[:, *part.slices]
            size = self._compress(samples, room[end:])
            if self.checksums:
                size = _sealed(room[end:], size)
            index[place] = end, size
            end += size
        if self.shard != self.chunk:
            room[end : end + index.nbytes] = index.reshape(-1).view(np.uint8)
            end += _sealed(room[end:], index.nbytes)
        return room[:end].data

    def decode(self, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
        """The planes of this shape. Raises ValueError if a checksum fails."""
        index = np.array([[[0, len(data)]]])
        if self.shard != self.chunk:
            sealed_index = data[-8 * math.prod(self._index_shape) - _CHECKSUM_BYTES :]
            index = np.frombuffer(_unsealed(sealed_index), "<u8").reshape(self._index_shape)
        planes = np.empty(shape, self.dtype)
        for place, part in _chunks(shape[1:], self.chunk):
            start, size = map(int, index[place])
            stored = _unsealed(data[start : start + size]) if self.checksums else data[start : start + size]
            raw = stored if self.compressor == "none" else imagecodecs.blosc_decode(stored, numthreads=1)
            samples = np.frombuffer(raw, self.dtype.newbyteorder("<")).reshape(len(planes), *self.chunk)
            planes[:, *part.slices] = samples[:, : part.shape[0], : part.shape[1]]
        return planes

    @property
    def _index_shape(self) -> tuple[int, int, int]:
        """Each chunk has an offset and a size."""
        return self.shard[0] // self.chunk[0], self.shard[1] // self.chunk[1], 2

    def _compress(self, samples: Any, room: np.ndarray) -> int:
        if self.compressor == "none":
            room[: samples.nbytes] = samples.reshape(-1).view(np.uint8)
            return samples.nbytes
        blosc = functools.partial(
            imagecodecs.blosc_encode, compressor=self.compressor, shuffle="bitshuffle", numthreads=1
        )
        out: Any = room[: samples.nbytes + _BLOSC_HEADER]
        return len(blosc(samples, BLOSC_LEVELS[self.compressor], typesize=samples.itemsize, out=out))


def _chunks(shape: Sequence[int], chunk: tuple[int, int]) -> Iterator[tuple[tuple[int, int], Window]]:
    """The place of each chunk of a tile, and the part of the tile that it holds."""
    rows, columns = Window(0, 0, shape[0], shape[1]).edges(*chunk)
    for row, column in itertools.product(range(len(rows) - 1), range(len(columns) - 1)):
        yield (row, column), Window(rows[row], columns[column], rows[row + 1], columns[column + 1])


def _sealed(room: np.ndarray, size: int) -> int:
    """Put the checksum of the first `size` bytes after them, as zarr's crc32c codec does."""
    struct.pack_into("<I", room.data, size, checksum(room[:size]))
    return size + _CHECKSUM_BYTES


def _unsealed(data: bytes) -> bytes:
    body = data[:-_CHECKSUM_BYTES]
    if checksum(body).to_bytes(_CHECKSUM_BYTES, "little") != data[-_CHECKSUM_BYTES:]:
        raise ValueError("a chunk fails its checksum")
    return body
