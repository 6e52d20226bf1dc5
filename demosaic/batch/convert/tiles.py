"""The work on pixels: a window of tiles through map_overlap, or a tile of the pyramid."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from demosaic.batch.convert.grid import Tile
from demosaic.batch.convert.ledger import TileEntry
from demosaic.batch.convert.recipe import Image
from demosaic.core.window import Window
from demosaic.metrics.psnr import squared_error
from demosaic.pipeline.summaries import halved, sums_and_clipped
from demosaic.read.lazy import as_dask

# Stores the (3, y, x) pixels of one tile at one level, and returns their size.
Writer = Callable[[int, Tile, np.ndarray], int]
_ROWS_SCORED_AT_ONCE = 64


def convert_window(
    image: Image, tiles: Sequence[Tile], write: Writer, record: Callable[[TileEntry], None]
) -> None:
    """Demosaic tiles of one frame. Their window is read once, so no stored chunk is decoded for each halo."""
    import dask

    pipeline, grid, frame = image.pipeline, image.grid, tiles[0].frame
    window = Window.around(map(grid.window, tiles))
    held, edges = pipeline.needs(window), window.edges(grid.tile, grid.tile)
    mosaic = as_dask(image.source, range(frame, frame + 1), held, (grid.tile, image.source.width), "read")
    result = pipeline.over(mosaic, edges, held)[0].rechunk((-1, *(tuple(np.diff(each)) for each in edges)))
    places = {
        (0, tile.row - window.top // grid.tile, tile.column - window.left // grid.tile): tile
        for tile in tiles
    }
    started = time.perf_counter()

    def store(planes: np.ndarray, block_id: Any = None) -> np.ndarray:
        nonlocal started
        if tile := places.get(block_id):
            sizes = _write_levels(image, tile, planes, write)
            sums, clipped = sums_and_clipped(planes, image.white)
            errors = _squared_errors(image, tile, planes)
            record(TileEntry(tile, sizes, time.perf_counter() - started, sums, clipped, errors))
            started = time.perf_counter()
        return np.empty((1, 1, 1))

    result.map_blocks(store, chunks=(1, 1, 1), meta=np.empty((0, 0, 0)), name="store").compute(
        scheduler=dask.get
    )


def reduce_tile(image: Image, tile: Tile, write: Writer) -> TileEntry:
    """Build the next levels of the pyramid from a level that is finished."""
    planes = image.store.levels[tile.level][tile.frame, :, *image.grid.window(tile).slices]
    return TileEntry(tile, _write_levels(image, tile, planes, write))


def _write_levels(image: Image, tile: Tile, planes: np.ndarray, write: Writer) -> list[int]:
    image.recipe.check_claim()
    sizes = []
    for level in image.grid.written_by(tile):
        planes = halved(planes) if level else planes
        sizes.append(write(level, tile, planes))
    return sizes


def _squared_errors(image: Image, tile: Tile, planes: np.ndarray) -> list[float] | None:
    if image.reference is None:
        return None
    truth, result = (
        image.reference.read(tile.frame, *image.grid.window(tile).slices),
        planes.transpose(1, 2, 0),
    )
    strips = [slice(top, top + _ROWS_SCORED_AT_ONCE) for top in range(0, len(truth), _ROWS_SCORED_AT_ONCE)]
    return np.sum([squared_error(truth[rows], result[rows]) for rows in strips], axis=0).tolist()
