"""The far end of a dask graph: handing each tile of an image to a function."""

import itertools
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.window import Window
from demosaic.write.grid import Grid, Tile

if TYPE_CHECKING:
    import dask.array as da


def map_tiles(
    use: Callable[[Tile, np.ndarray], Any], image: "da.Array", grid: Grid, window: Window, frame: int = 0
) -> "da.Array":
    """`use(tile, planes)` for each tile, lazily, as an array of objects with an element for each.

    `image` is (..., channel, y, x) in any chunks, and holds `window` of the frames from `frame` on.
    """
    frames = image.shape[:-3]
    sizes = (tuple(b - a for a, b in itertools.pairwise(each)) for each in window.edges(grid.side, grid.side))
    tiles = image.rechunk((*(1 for _ in frames), -1, *sizes), method="tasks")
    first = Tile(0, frame, window.top // grid.side, window.left // grid.side)
    meta = np.empty((0,) * image.ndim, object)
    name = f"store-{uuid.uuid4().hex}"  # it is done for its effect, so no earlier result may stand in
    return tiles.map_blocks(_TileFunction(use, first, frames), chunks=(1,) * image.ndim, meta=meta, name=name)


@dataclass(frozen=True, repr=False)
class _TileFunction:
    use: Callable[[Tile, np.ndarray], Any]
    first: Tile
    frames: tuple[int, ...]

    def __call__(self, pixels: np.ndarray, block_id: Any = None) -> np.ndarray:
        *place, _, row, column = block_id
        frame = self.first.frame + (int(np.ravel_multi_index(place, self.frames)) if place else 0)
        tile = Tile(0, frame, self.first.row + row, self.first.column + column)
        result = np.empty((1,) * pixels.ndim, object)
        result[(0,) * pixels.ndim] = self.use(tile, pixels[(0,) * len(place)])
        return result
