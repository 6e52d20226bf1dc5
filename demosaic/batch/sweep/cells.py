"""What a worker does: read a reference, mosaic it, demosaic it and score the results."""

import contextlib
import functools
import itertools
import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from demosaic.api.arrays import mosaic
from demosaic.batch.sweep.noise import BLOCK, Noise
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.references import Reader, Reference
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.methods import Method
from demosaic.metrics.catalogue import reductions_for, scored_area
from demosaic.metrics.reduction import Reduction, Tile
from demosaic.storage.location import redact

WARM_UP_SHAPE = (16, 16)
_this_thread = threading.local()


class Cell(NamedTuple):
    place: tuple[int, int, int]  # along variant, pattern and noise
    method: Method
    pattern: str
    noise: Noise


@dataclass
class Tally:
    """One cell's sums over some of its tiles, or why it failed."""

    sums: dict[str, np.ndarray] = field(default_factory=dict)  # by reduction
    seconds: float = 0.0
    error: str = ""

    def add(self, other: "Tally") -> None:
        for name, sums in other.sums.items():
            self.sums[name] = self.sums.get(name, 0) + sums
        self.seconds += other.seconds
        self.error = self.error or other.error

    def finish(self, metrics: Sequence[str], peak: float) -> list[float] | str:
        """The value of each metric, or the reason for having none."""
        if self.error:
            return self.error
        values = {"seconds": self.seconds}
        for reduction in reductions_for(metrics):
            values |= reduction.finish(self.sums[reduction.name], peak)
        if undefined := [name for name in metrics if math.isnan(values[name])]:
            return f"{', '.join(undefined)} came out as NaN. Check the reference's values, and --peak."
        return [values[name] for name in metrics]


def reason(error: BaseException) -> str:
    return redact(str(error) if isinstance(error, DemosaicError) else f"{type(error).__name__}: {error}")


class Scene:
    """The pixels around one region of a reference, from which any cell's result there can be made."""

    def __init__(self, reader: Reader, region: Window, halo: int) -> None:
        self.reference, self.protocol, self.region = reader.reference, reader.protocol, region
        self.place = self._with_halo(halo).aligned(BLOCK).within(self.reference.bounds)
        self.pixels = reader.read(self.place)
        # Cells come sorted, so that those which share a mosaic follow one another.
        self._sampled: tuple[str, Noise] | None = None
        self._mosaic = np.empty(0)

    def truth(self, window: Window) -> np.ndarray:
        return self.pixels[window.slices_in(self.place)]

    def result(self, method: Method, pattern: str, noise: Noise, window: Window) -> tuple[np.ndarray, float]:
        """The method's result over `window`, which lies in the region, and its kernel's seconds."""
        if self._sampled != (pattern, noise):
            self._mosaic, self._sampled = self._sample(pattern, noise), (pattern, noise)
        covered = self._with_halo(method.halo)
        cfa = self._mosaic[covered.slices_in(self.place)]
        if self.protocol.edge == "repeat":
            cfa, covered = np.pad(cfa, method.halo, "symmetric"), covered.grown(method.halo)
        protocol, peak = self.protocol, self.reference.peak
        is_integer = cfa.dtype.kind != "f"
        dtype: Any = np.dtype("f4") if is_integer and not (protocol.rounding and protocol.clip) else cfa.dtype
        apply = functools.partial(method.apply, pattern=pattern, white_level=peak, dtype=dtype)
        _warm_up(apply, method, cfa.dtype, dtype)
        started = time.perf_counter()
        rgb = apply(cfa)
        seconds = time.perf_counter() - started
        rgb = rgb[window.slices_in(covered)]
        if dtype.kind == "f" and not np.isfinite(rgb).all():
            raise DemosaicError(f"{method.name} gave NaN or infinite values. Try other parameters.")
        if is_integer and dtype.kind == "f" and protocol.rounding:
            rgb = np.floor(rgb + 0.5)
        if protocol.clip and not (dtype.kind == "u" and peak == np.iinfo(dtype).max):
            rgb = rgb.clip(dtype.type(0), dtype.type(peak))
        return rgb, seconds

    def _with_halo(self, halo: int) -> Window:
        # Never less than a cell of the pattern, which a last tile one pixel wide would be.
        return self.region.grown(max(halo, 2)).aligned(2).within(self.reference.bounds)

    def _sample(self, pattern: str, noise: Noise) -> np.ndarray:
        clean, peak = mosaic(self.pixels, pattern), self.reference.peak
        if not noise:
            return clean
        noisy = noise.add(clean, self.place, peak, self.reference.noise_seed)
        if self.protocol.clip:
            noisy = noisy.clip(0, peak)
        if clean.dtype.kind != "f":
            noisy = np.rint(noisy).clip(np.iinfo(clean.dtype).min, np.iinfo(clean.dtype).max)
        return noisy.astype(clean.dtype)


def _warm_up(apply: functools.partial, method: Method, given: np.dtype, wanted: np.dtype) -> None:
    """Have the kernel compiled and loaded in this thread before it is timed."""
    warm = vars(_this_thread).setdefault("warm", set())
    # Only a float parameter is sure not to change the compiled code.
    shaping = (value for value in method.params.values() if not isinstance(value, float))
    kernel = (method.name, given, wanted, *map(str, shaping))
    if kernel not in warm:
        # Another package's method may fail on a blank image and still work on the real one.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            apply(np.zeros(WARM_UP_SHAPE, given))
        warm.add(kernel)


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
    metrics: Sequence[str]
    tile: int

    def __call__(self) -> list[list[Tally | list[float] | str]]:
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
        halo = max(cell.method.halo for cell in piece.cells)
        scored = scored_area(reference.bounds.shape, protocol.border, reductions)
        reader = Reader(reference, protocol)
        tallies = [Tally() for _ in piece.cells]
        for region in piece.tiles(self.tile):
            core = region.within(scored)
            if not core.area:
                continue
            try:
                scene = Scene(reader, region.grown(reach), halo)
            except Exception as error:
                return [Tally(error=reason(error)) for _ in piece.cells]
            window = core.grown(reach).within(scored)
            tile = Tile(scene.truth(window), core, window, scored, reference.peak, protocol.display)
            for cell, tally in zip(piece.cells, tallies, strict=True):
                if not tally.error:
                    tally.add(_score(scene, tile, cell, reductions))
        return tallies


def _score(scene: Scene, tile: Tile, cell: Cell, reductions: Sequence[Reduction]) -> Tally:
    try:
        result, seconds = scene.result(cell.method, cell.pattern, cell.noise, tile.window)
        return Tally({reduction.name: reduction.sums(tile, result) for reduction in reductions}, seconds)
    except Exception as error:  # a method may be anyone's, and its fault must cost only its own cell
        return Tally(error=reason(error))
