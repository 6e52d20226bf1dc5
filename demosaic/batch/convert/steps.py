"""An image from start to finish, as stages of steps. The steps of a stage may run anywhere, in any order.

Each step is harmless to repeat, and returns the entries of the tiles that it finished.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.batch.convert import ledger
from demosaic.batch.convert.earlier import differences
from demosaic.batch.convert.grid import Tile
from demosaic.batch.convert.ledger import Receipt, TileEntry
from demosaic.batch.convert.recipe import Image
from demosaic.batch.convert.sizing import window_in_tiles
from demosaic.batch.convert.tiles import convert_window, reduce_tile
from demosaic.core.errors import JobStopped
from demosaic.read.survey import SMALL_PIXELS
from demosaic.write import export, ome_zarr
from demosaic.write.preview import PREVIEW_SIDE, write_preview

Step = Callable[[], list[TileEntry]]


@dataclass
class Conversion:
    """An image that is under way."""

    image: Image
    entries: dict[Tile, TileEntry] = field(default_factory=dict)

    def add(self, entries: Iterable[TileEntry]) -> None:
        self.entries.update((entry.tile, entry) for entry in entries)

    @property
    def receipt(self) -> Receipt:
        tiles = [self.entries[tile] for tile in sorted(self.entries) if tile.level == 0]
        return Receipt(self.image.name, self.image.record, tiles)

    def stages(self, task_pixels: int) -> Iterator[Iterator[Step]]:
        """Ask for a stage only once the entries of the one before have been added."""
        image, grid = self.image, self.image.grid
        for level in grid.bases:
            groups = grid.groups(level, *(window_in_tiles(image, task_pixels) if level == 0 else (1, 1)))
            windows = filter(None, ([tile for tile in group if tile not in self.entries] for group in groups))
            yield (
                functools.partial(_write_tiles, image, batch) for batch in self._batched(windows, task_pixels)
            )
        yield iter([functools.partial(_verify, image, list(self.entries.values()), self.receipt)])
        if image.recipe.outputs.format != "zarr":
            yield (functools.partial(_export, image, frames) for frames in self._exports(task_pixels))
        yield iter([functools.partial(_finish, image)])

    def run_here(self, task_pixels: int) -> Receipt:
        for stage in self.stages(task_pixels):
            for step in stage:
                self.add(step())
        return self.receipt

    def _batched(self, windows: Iterable[list[Tile]], task_pixels: int) -> Iterator[list[list[Tile]]]:
        batch: list[list[Tile]] = []
        for window in windows:
            batch.append(window)
            if sum(map(len, batch)) * max(math.prod(self.image.grid.chunk_shape(0)), 2**16) * 2 > task_pixels:
                yield batch
                batch = []
        yield from [batch] if batch else []

    def _exports(self, task_pixels: int) -> Iterator[range]:
        frames = self.image.grid.frames if self.image.recipe.outputs.format == "png" else 1
        step = max(1, task_pixels // math.prod(self.image.grid.shape))
        return (range(start, min(start + step, frames)) for start in range(0, frames, step))


def begin(image: Image) -> Conversion:
    """Keep the finished tiles of an equal request, or else clear the way."""
    image.recipe.check_claim()
    conversion, record = Conversion(image), image.record
    earlier = ome_zarr.read_record(image.store.location)
    image.recipe.outputs.receipt(image.name).remove()
    if earlier and not (image.recipe.start_over or earlier["complete"]) and _same_work(earlier, record):
        conversion.add(ledger.finished_tiles(image))
    else:
        ome_zarr.clear(image.store.location)
        image.store.begin(record)
    return conversion


def fits_in_memory(image: Image) -> bool:
    """Whether it can be exported at once, without storing its tiles first."""
    grid = image.grid
    slow = grid.pixels * image.recipe.seconds_per_pixel > 10  # too much to lose
    return (
        image.recipe.outputs.format != "zarr"
        and grid.pixels <= SMALL_PIXELS
        and len(grid.bases) == 1
        and not slow
    )


def export_directly(image: Image) -> Receipt:
    grid, conversion = image.grid, Conversion(image)
    levels = [np.empty(level.shape, image.dtype) for level in image.store.levels]

    def write(level: int, tile: Tile, planes: np.ndarray) -> int:
        rows, columns = grid.chunk_shape(level)
        levels[level][tile.frame, :, tile.row * rows :, tile.column * columns :][:, :rows, :columns] = planes
        return 0

    for window in grid.groups(0, *window_in_tiles(image, SMALL_PIXELS)):
        convert_window(image, window, write, lambda entry: conversion.add([entry]))
    _export(image, range(grid.frames if image.recipe.outputs.format == "png" else 1), levels)
    _preview(image, levels)
    conversion.receipt.write(image.recipe.outputs.receipt(image.name))
    return conversion.receipt


def _same_work(earlier: dict[str, Any], record: dict[str, Any]) -> bool:
    facts = [
        {key: value for key, value in each["mosaic"].items() if key != "origins"}
        for each in (earlier, record)
    ]
    return facts[0] == facts[1] and not any(differences(earlier, record))


def _write_tiles(image: Image, windows: Sequence[Sequence[Tile]]) -> list[TileEntry]:
    entries: list[TileEntry] = []

    def write(level: int, tile: Tile, planes: np.ndarray) -> int:
        return image.store.levels[level].write(*tile[1:], planes)

    def record(entry: TileEntry) -> None:
        if not _is_one_step(image):
            ledger.record_tile(image, entry)
        entries.append(entry)

    for tiles in windows:
        if tiles[0].level == 0:
            convert_window(image, tiles, write, record)
        else:
            record(reduce_tile(image, tiles[0], write))
    return entries


def _is_one_step(image: Image) -> bool:
    """Such an image has nothing to resume from, so it keeps no ledger."""
    return image.grid.tile_count == 1


def _verify(image: Image, entries: list[TileEntry], receipt: Receipt) -> list[TileEntry]:
    """The last look before the image is declared whole."""
    image.recipe.check_claim()
    if not _is_one_step(image):
        lost = len(entries) - len(ledger.intact(image, entries, image.store.stored_sizes()))
        if lost:
            raise JobStopped(
                f"{lost} finished tiles are missing from {image.store.location}. Check that every "
                "worker sees the same storage; the same command then writes them again."
            )
    _preview(image, image.store.levels)
    receipt.write(image.recipe.outputs.receipt(image.name))
    return []


def _preview(image: Image, levels: Sequence[Any]) -> None:
    if image.recipe.options.preview:
        level = next((each for each in reversed(levels) if max(each.shape[2:]) >= PREVIEW_SIDE), levels[0])
        location = image.recipe.outputs.preview(image.name)
        write_preview(location, _FirstFrame(level), image.white, encoded=image.recipe.options.srgb)


class _FirstFrame:
    def __init__(self, level: Any) -> None:
        self._level, self.shape = level, level.shape[1:]

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return self._level[0, *index, :]


def _export(image: Image, frames: range, levels: Sequence[Any] | None = None) -> list[TileEntry]:
    recipe, outputs = image.recipe, image.recipe.outputs
    file_per_frame = outputs.format == "png" and image.grid.frames > 1
    for frame in frames:
        recipe.check_claim()
        contents = export.Exportable(
            levels or image.store.levels,
            recipe.options.codec,
            image.pipeline.output.fits_cards,
            image.record,
            frame,
            image.pipeline.output.fits_geometry,
        )
        location = outputs.frame(image.name, frame) if file_per_frame else outputs.image(image.name)
        export.export(outputs.format, location, contents, threads=recipe.threads)
    return []


def _finish(image: Image) -> list[TileEntry]:
    image.recipe.check_claim()
    if image.recipe.outputs.format == "zarr":
        image.store.finish(image.record, image.name, image.white)
        (image.store.location / ledger.FOLDER).remove()
    else:
        image.store.location.remove()
    return []
