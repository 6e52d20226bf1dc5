"""Cutting an image into blocks with halos, for dask's map_overlap.

Left alone, map_overlap breaks the Bayer phase: its padding repeats the edge sample, and it silently rechunks
when a chunk is shorter than the halo. So it pads nothing here, and each block is told where it lies.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.window import Window

if TYPE_CHECKING:
    import dask.array as da


def block_sizes(edges: Iterable[int], halo: int) -> tuple[int, ...]:
    """The sizes between `edges`, merged until none is shorter than the halo."""
    first, *inner, last = sorted(set(edges))
    kept = [first]
    for edge in inner:
        if edge - kept[-1] >= halo and last - edge >= halo:
            kept.append(edge)
    return tuple(stop - start for start, stop in itertools.pairwise([*kept, last]))


def map_haloed(
    function: Callable[[np.ndarray, Window, Window], np.ndarray], array: "da.Array", halo: int, **output: Any
) -> "da.Array":
    """`function(block, own, padded)` on each block of (..., y, x), whose chunks came from `block_sizes`.

    The block holds the window `padded`, and the result stands for the window `own`.
    """
    edges = [(0, *itertools.accumulate(sizes)) for sizes in array.chunks[-2:]]
    depth = {axis: halo if array.numblocks[axis] > 1 else 0 for axis in range(array.ndim - 2, array.ndim)}
    return array.map_overlap(
        _Located(function, edges, halo),
        depth=depth,
        boundary="none",
        trim=False,
        allow_rechunk=False,
        **output,
    )


def for_each_haloed(
    function: Callable[[np.ndarray, Window, Window], None],
    read: Callable[[], np.ndarray],
    outer: Window,
    tiles: Sequence[Window],
    halo: int,
) -> None:
    """`function(block, tile, padded)` for each of `tiles`, in turn. `read` gives the pixels of `outer`."""

    def each_tile(block: np.ndarray, own: Window, padded: Window) -> np.ndarray:
        own, padded = own.moved(outer.top, outer.left), padded.moved(outer.top, outer.left)
        for tile in filter(own.holds_corner_of, tiles):  # more than one if tiles are shorter than the halo
            window = tile.with_halo(halo, padded[2:])
            function(block[window.slices_in(padded)], tile, window)
        return np.empty((0, 0))

    whole = outer.moved(-outer.top, -outer.left)
    if len(tiles) == 1:
        each_tile(read(), whole, whole)
        return
    import dask
    import dask.array as da

    rows, columns = ([edge for each in (outer, *tiles) for edge in each[axis::2]] for axis in (0, 1))
    sizes = (block_sizes(rows, halo), block_sizes(columns, halo))
    with contextlib.closing(_Views(read())) as pixels:
        blocks = da.from_array(pixels, sizes, name=False, meta=np.empty((0, 0), pixels.dtype))
        results = map_haloed(each_tile, blocks, halo, meta=np.empty((0, 0)))
        dask.get(dict(results.dask), [(results.name, *index) for index in np.ndindex(results.numblocks)])


class _Views:
    """An array that dask will slice, where it would copy a NumPy array first."""

    def __init__(self, array: np.ndarray) -> None:
        self.shape, self.dtype, self.ndim, self._array = array.shape, array.dtype, array.ndim, array

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._array[index]

    def close(self) -> None:
        """dask leaves its graph, and the frames that built it, in cycles. They must not keep the pixels."""
        del self._array


class _Located:
    def __init__(
        self, function: Callable[..., np.ndarray], edges: Sequence[Sequence[int]], halo: int
    ) -> None:
        self.function, self.edges, self.halo = function, edges, halo
        self.__name__ = "demosaic"

    def __call__(self, block: np.ndarray, block_id: Any = None) -> np.ndarray:
        (rows, columns), (row, column) = self.edges, block_id[-2:]
        own = Window(rows[row], columns[column], rows[row + 1], columns[column + 1])
        return self.function(block, own, own.with_halo(self.halo, (rows[-1], columns[-1])))
