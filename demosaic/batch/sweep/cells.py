"""A sweep's task: the results of some cells over the tiles of a reference, reduced to metric sums."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from demosaic.batch.sweep.conditions import Condition
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Reference
from demosaic.batch.sweep.scene import Scene
from demosaic.batch.sweep.supplied import Tool
from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, with_traceback
from demosaic.core.window import Window
from demosaic.methods import Method
from demosaic.metrics.catalogue import reductions_for, scored_area
from demosaic.metrics.own import OwnMetric
from demosaic.metrics.reduction import Reduction, ScoredTile
from demosaic.storage.credentials import redact
from demosaic.storage.retries import is_transient

Place = tuple[int, int, int]  # along variant, pattern and condition


class Cell(NamedTuple):
    place: Place
    method: Method | Tool
    pattern: str
    condition: Condition


class Score(NamedTuple):
    values: list[float]  # by metric
    read: int  # the sum of the digests of the image's tiles


@dataclass
class Tally:
    """One cell's sums over some of its tiles, or why it failed."""

    sums: dict[str, np.ndarray] = field(default_factory=dict)  # by reduction
    seconds: float = 0.0
    error: str = ""
    read: int = 0  # the sum of those tiles' digests

    def add(self, other: "Tally") -> None:
        for name, sums in other.sums.items():
            self.sums[name] = self.sums.get(name, 0) + sums
        self.seconds += other.seconds
        self.read += other.read
        self.error = self.error or other.error

    def finish(self, metrics: Sequence[str | OwnMetric], peak: float) -> Score | str:
        """The value of each metric, or the reason for having none."""
        if self.error:
            return self.error
        values = {"seconds": self.seconds}
        for reduction in reductions_for(metrics):
            values |= reduction.finish(self.sums[reduction.name], peak)
        if undefined := [name for name in map(str, metrics) if math.isnan(values[name])]:
            return f"{', '.join(undefined)} came out as NaN. Check the reference's values, and --peak."
        return Score([values[str(one)] for one in metrics], self.read)


def reason(error: BaseException) -> str:
    kind = "" if isinstance(error, DemosaicError) else f"{type(error).__name__}: "
    return redact(kind + with_traceback(error))


@dataclass(frozen=True)
class Piece:
    """Some cells of one image, over one of `parts` equal runs of its tiles."""

    image: int
    reference: Reference
    cells: Sequence[Cell]
    part: int = 0
    parts: int = 1

    def tiles(self, side: int) -> Iterator[Window]:
        count = count_tiles(self.reference.bounds, side)
        start, stop = (count * part // self.parts for part in (self.part, self.part + 1))
        return itertools.islice(self.reference.bounds.tiles(side), start, stop)


def count_tiles(bounds: Window, side: int) -> int:
    return bounds.aligned(side).area // side**2


@dataclass(frozen=True)
class ScoreTask:
    """Gives, for each cell of each piece, its finished values, or its tally if it has other parts."""

    pieces: Sequence[Piece]
    protocol: Protocol
    metrics: Sequence[str | OwnMetric]
    tile: int

    def __call__(self) -> list[list[Tally | Score | str]]:
        return [
            [
                tally.finish(self.metrics, piece.reference.peak) if piece.parts == 1 else tally
                for tally in self._tallies(piece)
            ]
            for piece in self.pieces
        ]

    def _tallies(self, piece: Piece) -> list[Tally]:
        protocol, reference = self.protocol, piece.reference
        reductions = reductions_for(self.metrics)
        reach = max((reduction.reach for reduction in reductions), default=0)
        halo = max(cell.method.halo_on(CFA(cell.pattern)) for cell in piece.cells)
        scored = scored_area(reference.bounds.shape, protocol.border, reductions)
        reader = ReferenceReader(reference, protocol)
        tallies = [Tally() for _ in piece.cells]
        read = 0
        for region in piece.tiles(self.tile):
            core = region.within(scored)
            try:
                scene = Scene(reader, region.grown(reach), halo) if core.area else None
                read += reader.digest(region)
            except Exception as error:
                return _all_failed(piece, error)
            if scene is None:
                continue
            window = core.grown(reach).within(scored)
            tile = ScoredTile(scene.truth(window), core, window, scored, reference.peak, protocol.display)
            for cell, tally in zip(piece.cells, tallies, strict=True):
                if not tally.error:
                    tally.add(_score(scene, tile, cell, reductions))
        try:
            reference.confirm()
        except DemosaicError as error:
            return _all_failed(piece, error)
        for tally in tallies:
            tally.read = read
        return tallies


def _all_failed(piece: Piece, error: Exception) -> list[Tally]:
    if is_transient(error):  # the other images would follow
        raise error
    return [Tally(error=reason(error)) for _ in piece.cells]


def _score(scene: Scene, tile: ScoredTile, cell: Cell, reductions: Sequence[Reduction]) -> Tally:
    try:
        result, seconds = scene.result(cell.method, cell.pattern, cell.condition, tile.window)
        return Tally({reduction.name: reduction.sums(tile, result) for reduction in reductions}, seconds)
    except Exception as error:  # a method may be anyone's, and its fault must cost only its own cell
        return Tally(error=reason(error))
