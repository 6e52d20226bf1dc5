"""A source as a dask array, and a dask or NumPy array as a source."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.window import Window
from demosaic.read.source import Source

if TYPE_CHECKING:
    import dask.array as da


def piece_shape(source: Source, least: tuple[int, int]) -> tuple[int, int]:
    """The fewest rows and columns, from `least` up, that hold whole stored chunks."""
    height, width = (side + -side % chunk for side, chunk in zip(least, source.chunks, strict=True))
    return height, width


def as_dask(source: Source, frames: range, window: Window, least: tuple[int, int], name: str) -> "da.Array":
    """(frame, y, x) of a mosaic, in pieces of at least `least` rows and columns.

    No stored chunk is split between two pieces, so each is decoded once however the array is cut later.
    """
    import dask.array as da

    depth = source.chunk_frames
    times = [
        frames.start,
        *range(frames.start - frames.start % depth + depth, frames.stop, depth),
        frames.stop,
    ]
    edges = (times, *window.edges(*piece_shape(source, least)))
    chunks = tuple(tuple(stop - start for start, stop in itertools.pairwise(each)) for each in edges)
    meta = np.empty((0, 0, 0), source.dtype)
    # Not a dataclass, since dask would search all of its fields for arrays each time a graph is built.
    read = functools.partial(_read_piece, source, edges)
    return da.map_blocks(read, chunks=chunks, meta=meta, name=name)


def _read_piece(source: Source, edges: Sequence[Sequence[int]], block_id: Any = None) -> np.ndarray:
    frames, rows, columns = (each[at : at + 2] for each, at in zip(edges, block_id, strict=True))
    return source.read_frames(range(*frames), slice(*rows), slice(*columns))


@dataclass(frozen=True, kw_only=True)
class ArraySource(Source):
    """Lets an array that is (..., y, x) be surveyed as a file is."""

    array: Any

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        place = map(int, np.unravel_index(frame, self.array.shape[:-2]))
        return np.asarray(self.array[*place, rows, columns])
