"""Cut a sweep's missing cells into tasks of about equal length, lazily."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from demosaic.batch.sweep.cells import Cell, Piece, ScoreTask, count_tiles
from demosaic.batch.sweep.references import Reference
from demosaic.batch.sweep.scoreboard import Scoreboard
from demosaic.core.window import Window
from demosaic.methods import Method
from demosaic.metrics.catalogue import reductions_for
from demosaic.metrics.feature_similarity import FSIM, reduced_shape
from demosaic.pipeline.add_noise import PATCH

# Rough costs on one core. They only decide how work is grouped.
CELL_SECONDS = 3e-4
DECODE_SECONDS_PER_MEGAPIXEL = 0.03
METRIC_SECONDS_PER_MEGAPIXEL = {"psnr": 0.01, "fsim": 0.5}
OTHER_METRIC_SECONDS_PER_MEGAPIXEL = 0.3

TASK_SECONDS = 1.0  # long beside the scheduler's cost, and little to lose
TASKS_PER_SLOT = 4
WORK_PER_DECODE = 10
MOST_FSIM_CELLS = 16  # each holds two reduced images until it is finished, or another tool's image
WORKING_BYTES_PER_PIXEL = 350  # for the metrics' float64 planes
FSIM_BYTES_PER_PIXEL = 700 + 48 * MOST_FSIM_CELLS  # of the reduced image


@dataclass(frozen=True)
class Workload:
    """The missing cells of the images that could be opened."""

    board: Scoreboard
    references: Mapping[int, Reference]  # by position along `image`
    tile: int

    @property
    def seconds(self) -> float:
        """A rough estimate for one core."""
        rates, missing = np.array(self._rates()), self.board.missing.sum(axis=(2, 3))
        return sum(
            float(missing[image] @ (rates * reference.bounds.area / 1e6 + CELL_SECONDS))
            for image, reference in self.references.items()
        )

    @property
    def task_memory(self) -> int:
        """The bytes that the largest task needs."""
        margin = max(variant.method.halo for variant in self.board.variants) + PATCH
        per_pixel = WORKING_BYTES_PER_PIXEL + max(
            one.method.definition.bytes_per_pixel if isinstance(one.method, Method) else 0
            for one in self.board.variants
        )
        region = Window(0, 0, self.tile + 2 * margin, self.tile + 2 * margin)

        def needed(reference: Reference) -> int:
            box = region.within(reference.bounds)
            decoded = reference.decoded_with(reference.stored(box)).area * 3 * reference.source.dtype.itemsize
            reduced = math.prod(reduced_shape(reference.bounds.shape)) if self._has_fsim else 0
            return 2 * decoded + box.area * per_pixel + reduced * FSIM_BYTES_PER_PIXEL

        return max(map(needed, self.references.values()), default=0)

    def tasks(self, slots: int) -> Iterator[ScoreTask]:
        budget = min(TASK_SECONDS, self.seconds / (TASKS_PER_SLOT * slots))
        rates = self._rates()
        pieces: list[Piece] = []
        length = 0.0
        for image in self.references:
            for piece, seconds in self._pieces(image, rates, budget, slots):
                if pieces and length + seconds > budget:
                    yield ScoreTask(pieces, self.board.protocol, self.board.metrics, self.tile)
                    pieces, length = [], 0.0
                pieces.append(piece)
                length += seconds
        if pieces:
            yield ScoreTask(pieces, self.board.protocol, self.board.metrics, self.tile)

    @property
    def _has_fsim(self) -> bool:
        return FSIM in reductions_for(self.board.metrics)

    def _rates(self) -> list[float]:
        """Seconds per megapixel to demosaic and score, by variant."""
        scoring = sum(
            METRIC_SECONDS_PER_MEGAPIXEL.get(reduction.name, OTHER_METRIC_SECONDS_PER_MEGAPIXEL)
            for reduction in reductions_for(self.board.metrics)
        )
        return [variant.method.seconds_per_megapixel + scoring for variant in self.board.variants]

    def _pieces(
        self, image: int, rates: list[float], budget: float, slots: int
    ) -> Iterator[tuple[Piece, float]]:
        """Groups of cells that share a decoding. A large image is also split by its tiles, if it can be."""
        reference = self.references[image]
        divisible = count_tiles(reference.bounds, self.tile) if reference.source.windowed else 1
        megapixels = reference.bounds.area / 1e6
        decoding = megapixels * DECODE_SECONDS_PER_MEGAPIXEL
        for cells, seconds in self._groups(image, rates, max(budget, WORK_PER_DECODE * decoding)):
            parts = min(divisible, math.ceil(seconds / budget), TASKS_PER_SLOT * slots)
            for part in range(parts):
                yield Piece(image, reference, cells, part, parts), (seconds + decoding) / parts

    def _groups(self, image: int, rates: list[float], budget: float) -> Iterator[tuple[list[Cell], float]]:
        megapixels = self.references[image].bounds.area / 1e6
        most = MOST_FSIM_CELLS if self._has_fsim or self.board.supplied else math.inf
        cells: list[Cell] = []
        length = 0.0
        for cell in self.board.cells_missing(image):
            seconds = rates[cell.place[0]] * megapixels + CELL_SECONDS
            if cells and (length + seconds > budget or len(cells) >= most):
                yield cells, length
                cells, length = [], 0.0
            cells.append(cell)
            length += seconds
        if cells:
            yield cells, length


def halves(task: ScoreTask) -> list[ScoreTask]:
    """Two tasks that share the cells of `task`, or none if it has only one."""
    first, second = task.pieces[: len(task.pieces) // 2], task.pieces[len(task.pieces) // 2 :]
    if not first:
        (piece,) = second
        middle = len(piece.cells) // 2
        if not middle:
            return []
        first, second = (
            [replace(piece, cells=piece.cells[:middle])],
            [replace(piece, cells=piece.cells[middle:])],
        )
    return [replace(task, pieces=first), replace(task, pieces=second)]
