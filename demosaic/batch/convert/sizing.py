"""How much work goes into one task, and how much memory that takes."""

import math

from demosaic.batch.convert.recipe import Image, Recipe
from demosaic.read.survey import SMALL_PIXELS

_WINDOW_BYTES = 2**27 + 2**24
_MOST_TILES_IN_WINDOW = 256  # bounds the graph of a window
# Long enough that one scheduler feeds hundreds of workers, and short enough to show progress.
_SHORTEST_TASK_SECONDS, _LONGEST_TASK_SECONDS = 0.1, 4.0
_TASKS_PER_SLOT = 8


def task_pixels(recipe: Recipe, pixels: int, slots: int) -> int:
    """For a job of so many pixels on so many threads."""
    seconds = pixels * recipe.seconds_per_pixel / (slots * _TASKS_PER_SLOT)
    return int(min(max(seconds, _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS) / recipe.seconds_per_pixel)


def window_in_tiles(image: Image, pixels: float) -> tuple[int, int]:
    """The rows and columns of tiles that are read together: square, unless the source is stored in strips."""
    grid = image.grid
    down, across = grid.counts()
    if not image.windowed:
        return down, across
    affordable = min(pixels, _WINDOW_BYTES / image.source.dtype.itemsize) // grid.tile**2
    tiles = int(min(max(affordable, 1), _MOST_TILES_IN_WINDOW))
    chunk_rows, chunk_columns = image.source.chunks[:: -1 if grid.shape[0] != image.source.height else 1]
    columns = min(across, tiles, max(math.isqrt(tiles), math.ceil(chunk_columns / grid.tile)))
    rows = min(down, max(tiles // columns, min(tiles, math.ceil(chunk_rows / grid.tile))))
    return rows, min(across, tiles // rows)


def task_memory(image: Image) -> int:
    """An upper estimate in bytes, beyond what an idle worker holds."""
    recipe, source, grid = image.recipe, image.source, image.grid
    rows, columns = window_in_tiles(image, math.inf)

    def haloed(down: int, across: int) -> int:
        height, width = grid.shape
        return min(height, down * grid.tile + 2 * recipe.halo) * min(
            width, across * grid.tile + 2 * recipe.halo
        )

    stored, precision = (
        source.dtype.itemsize,
        2 if source.dtype.itemsize > 2 and source.dtype != "float32" else 1,
    )
    reading = (haloed(rows, columns) * (1 if image.windowed else 2) + 4 * math.prod(source.chunks)) * stored
    per_pixel = stored + recipe.method.definition.bytes_per_pixel * precision + 10 * image.dtype.itemsize
    if len(image.pipeline.stages) > 1:
        per_pixel += 16 * precision
    scoring = 0
    if image.reference:
        scoring = (
            6
            * image.reference.dtype.itemsize
            * haloed(*((1, 1) if image.reference.windowed else grid.counts()))
        )
    exporting = (
        0 if recipe.outputs.format == "zarr" else 8 * image.dtype.itemsize * min(grid.pixels, SMALL_PIXELS)
    )
    return reading + haloed(1, 1) * per_pixel + scoring + exporting
