"""The work on pixels: a window of tiles through map_overlap, or a tile of the pyramid."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from demosaic.batch.convert.grid import Tile
from demosaic.batch.convert.ledger import TileEntry
from demosaic.batch.convert.recipe import Image
from demosaic.core.cfa import shift_pattern
from demosaic.core.window import Window
from demosaic.metrics.psnr import squared_error
from demosaic.pipeline.develop import orient, source_window
from demosaic.pipeline.summaries import halved, sums_and_clipped
from demosaic.pipeline.tiling import for_each_haloed

# Stores the (3, y, x) pixels of one tile at one level, and returns their size.
Writer = Callable[[int, Tile, np.ndarray], int]
_ROWS_SCORED_AT_ONCE = 64


def convert_window(
    image: Image, tiles: Sequence[Tile], write: Writer, record: Callable[[TileEntry], None]
) -> None:
    """Demosaic tiles of one frame. Their window is read once, so no stored chunk is decoded for each halo."""
    source, shape = image.source, (image.source.height, image.source.width)
    cores = {
        _window(source_window(*image.grid.window(tile).slices, shape, image.orientation)): tile
        for tile in tiles
    }
    outer = Window.around(cores).with_halo(max(image.recipe.halo, 1), shape)
    reading = 0.0  # seconds for each tile

    def read() -> np.ndarray:
        nonlocal reading
        started = time.perf_counter()
        pixels = source.read(tiles[0].frame, *outer.slices)
        reading = (time.perf_counter() - started) / len(tiles)
        return pixels

    def convert_tile(block: np.ndarray, core: Window, padded: Window) -> None:
        started, tile = time.perf_counter(), cores[core]
        planes = _develop(image, block, core, padded)
        sizes = _write_levels(image, tile, planes, write)
        sums, clipped = sums_and_clipped(planes, image.white)
        errors = _squared_errors(image, tile, planes)
        record(TileEntry(tile, sizes, reading + time.perf_counter() - started, sums, clipped, errors))

    for_each_haloed(convert_tile, read, outer, list(cores), max(image.recipe.halo, 1))


def reduce_tile(image: Image, tile: Tile, write: Writer) -> TileEntry:
    """Build the next levels of the pyramid from a level that is finished."""
    planes = image.store.levels[tile.level][tile.frame, :, *image.grid.window(tile).slices]
    return TileEntry(tile, _write_levels(image, tile, planes, write))


def _window(slices: tuple[slice, slice]) -> Window:
    return Window(slices[0].start, slices[1].start, slices[0].stop, slices[1].stop)


def _develop(image: Image, block: np.ndarray, core: Window, padded: Window) -> np.ndarray:
    recipe, sensor, stored = image.recipe, image.source.sensor, image.source.dtype
    mosaic, white = recipe.development.before(block, sensor, padded[:2])
    planes = np.empty((3, *core.shape), recipe.development.kernel_dtype(stored))
    pattern = shift_pattern(str(sensor.pattern), padded.top, padded.left)
    corner = (core.top - padded.top, core.left - padded.left)
    recipe.method.fill(planes, mosaic, pattern, white_level=white, corner=corner, threads=recipe.threads)
    return np.ascontiguousarray(orient(recipe.development.after(planes, sensor, stored), image.orientation))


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
