"""What the network of `joint` sees. Training makes its examples with the same code.

Its start is the mixture's estimate. It sees that less its local mean, and how some quick methods, which keep
the samples and their noise, differ from it. All are in units of the noise around their pixel.

Where cells differ in their colours, it also sees the samples alone, each in its colour's plane. A filter on
those planes then weighs each kind of cell in its own way.
"""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA, parse_pattern
from demosaic.core.window import Window
from demosaic.methods import fan2016, kiku2014  # noqa: F401 (they register advisers)
from demosaic.methods.any_pattern import SampleNoise
from demosaic.methods.definition import DEFINITIONS, PAPER_WHITE, SampleRange
from demosaic.methods.dtypes import limits
from demosaic.methods.mixture import Effort, fill_by_mixture
from demosaic.stencil.runtime.network import NO_NOISE
from demosaic.stencil.runtime.periodic import PeriodicMosaic

_LEAST_DEVIATION = 1e-3  # on the 0-255 scale


@dataclass(frozen=True)
class Layout:
    """A pattern in the one phase that its networks know."""

    name: str
    pattern: CFA
    advisers: tuple[str, ...]
    effort: Effort  # less than the mixture's own, since the network makes up for nearly all that is lost

    def offset(self, pattern: CFA) -> tuple[int, int] | None:
        """Where a mosaic of that pattern starts in this one, if it is a phase of it."""
        places = np.ndindex(self.pattern.period) if pattern.period == self.pattern.period else ()
        return next(((y, x) for y, x in places if self.pattern.shifted(y, x) == pattern), None)

    @property
    def cells(self) -> tuple[int, int]:
        """Its period in 2×2 cells."""
        return self.pattern.period[0] // 2, self.pattern.period[1] // 2


LAYOUTS = {
    name: Layout(name, parse_pattern(pattern), advisers, Effort(directions, least_share=0.35))
    for name, pattern, advisers, directions in [
        ("bayer", "RGGB", ("fde", "mlri"), 20),
        ("xtrans", "xtrans", ("linear",), 32),
        ("quad", "quad-RGGB", ("linear",), 32),
    ]
}


@dataclass(frozen=True)
class Features:
    """Each array is (plane, y, x), over whole cells."""

    start: np.ndarray
    centred: np.ndarray
    advice: list[np.ndarray]  # each adviser's estimate less the start
    samples: list[np.ndarray]  # centred, with zero at other colours' sites. Bayer's cells need none
    unit: np.ndarray | float  # of all but the start, and of the network's answer, in the samples' units

    @property
    def planes(self) -> list[np.ndarray]:
        return [plane for rgb in (self.centred, *self.advice, *self.samples) for plane in rgb]


def mean_reach(is_noisy: bool) -> int:
    """In cells. What noise the mixture leaves is in blotches, which a narrow mean would hide."""
    return 3 if is_noisy else 1


def quiet(is_noisy: bool) -> float:
    """The size of the noise in the features."""
    return 1.0 if is_noisy else NO_NOISE


def features(layout: Layout, mosaic: PeriodicMosaic, noise: SampleNoise, window: Window) -> Features:
    """Of the cells that cover `window`. The mosaic has the layout's own pattern."""
    placed = window.moved(*mosaic.canvas.origin)
    padding = [(0, 0), (placed.top % 2, placed.bottom % 2), (placed.left % 2, placed.right % 2)]

    def in_whole_cells(rgb: np.ndarray) -> np.ndarray:
        return np.pad(rgb, padding, "reflect") if np.any(padding) else rgb

    start = np.empty((3, *window.shape), mosaic.canvas.precision)
    part = replace(mosaic, canvas=replace(mosaic.canvas, corner=window[:2], threads=1), out=start)
    fill_by_mixture(part, noise, layout.effort)
    start = in_whole_cells(start)
    advice = [in_whole_cells(_advice(name, mosaic, noise, window)) for name in layout.advisers]
    means = _local_means(start, mean_reach(bool(noise)))
    unit = _unit(means, noise)
    centred = np.subtract(start, means, out=means)
    centred /= unit
    for rgb in advice:
        rgb -= start
        rgb /= unit
    samples = [] if layout.cells == (1, 1) else [np.zeros_like(start)]
    for sparse in samples:
        for rows, columns, channel in layout.pattern.sites(*placed.aligned(2)[:2]):
            sparse[channel, rows, columns] = (
                centred[channel, rows, columns] + advice[0][channel, rows, columns]
            )
    return Features(start, centred, advice, samples, unit)


def _advice(name: str, mosaic: PeriodicMosaic, noise: SampleNoise, window: Window) -> np.ndarray:
    adviser, pattern, canvas = DEFINITIONS[name], mosaic.pattern, mosaic.canvas
    params = {key: parameter.default for key, parameter in adviser.parameters.items()}
    read = window.grown(adviser.radius(params, pattern)).within(Window(0, 0, *canvas.shape))
    origin = adviser.placed(pattern, read.moved(*canvas.origin)[:2])
    corner = window.top - read.top, window.left - read.left
    part = replace(canvas, shape=read.shape, origin=origin, corner=corner, threads=1)
    sample_range = SampleRange(noise.level * PAPER_WHITE, *limits(mosaic.pixels.dtype))
    rgb = np.empty((3, *window.shape), canvas.precision)
    adviser.fill(part, mosaic.pixels[read.slices], pattern, params, sample_range, rgb)
    return rgb


def _unit(means: np.ndarray, noise: SampleNoise) -> np.ndarray | float:
    """The deviation of the noise at the local level.

    One for each colour or pixel would bend the likeness of the colours at an edge, which matters more.
    """
    if not noise.shot:
        return noise.level * (max(noise.sigma, _LEAST_DEVIATION) if noise else 1)
    # Even black is uncertain by half an electron.
    floored = replace(noise, sigma=max(noise.sigma, noise.shot / 2, _LEAST_DEVIATION))
    return np.sqrt(floored.variances(abs(means).sum(0) / 3))


def _local_means(rgb: np.ndarray, reach: int) -> np.ndarray:
    """Each colour's mean over the cells around, summed in the same order everywhere."""
    rows = rgb[:, ::2] + rgb[:, 1::2]
    sums = np.pad(rows[..., ::2] + rows[..., 1::2], [(0, 0), (reach, reach), (reach, reach)], "reflect")
    side = 2 * reach + 1
    for _ in range(2):
        length = sums.shape[1] - side + 1
        sums = sum((sums[:, k : k + length] for k in range(1, side)), sums[:, :length]).mT
    return (sums / (4 * side**2)).repeat(2, axis=2).repeat(2, axis=1)
