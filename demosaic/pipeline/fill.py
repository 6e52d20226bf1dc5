"""Values for a mosaic's missing and defective samples, from sound ones of their own colour."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Finder, Stage

_DEPTH = 16  # pixels into a hole. Deeper samples become black, which hardly shows beyond the hole's rim
_SAMPLES_AT_ONCE = 1 << 15
_EVENNESS = 0.5  # of the mean step between opposite neighbours: smaller steps count as equally smooth


@dataclass(frozen=True)
class Fill(Stage):
    """Fills holes from the rim inwards, by one period of the pattern in each pass."""

    reach: int  # of one pass

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Fill | None":
        pattern = before.output.sensor.pattern
        return cls(max(pattern.period)) if pattern and before.has(Finder) else None

    @property
    def halo(self) -> int:
        return self.reach * math.ceil(_DEPTH / self.reach)

    def working_bytes(self, info: ImageInfo) -> int:
        return 4 + 2 * np.dtype(np.intp).itemsize

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        if block.flaws is None:
            return block.part(wanted)
        sensor, reach = block.info.sensor, self.reach
        assert sensor.pattern
        padded, rim = block.window.grown(reach), [(0, 0)] * (block.pixels.ndim - 2) + [(reach, reach)] * 2
        pixels, holes = (np.ascontiguousarray(np.pad(one, rim)) for one in (block.pixels, block.flaws != 0))
        sound = np.ascontiguousarray(np.pad(block.flaws == 0, rim))
        pixels[holes] = min(sensor.black_level or [0])
        for frame in np.ndindex(pixels.shape[:-2]):
            for _ in range(self.halo // reach):
                if not _fill_rim(
                    pixels[frame], holes[frame], sound[frame], sensor.pattern.shifted(*padded[:2])
                ):
                    break
        return pixels[..., *wanted.slices_in(padded)]


def _fill_rim(pixels: np.ndarray, holes: np.ndarray, sound: np.ndarray, pattern: CFA) -> bool:
    """One pass, in place. Whether another would have anything to do."""
    (down, across), width = pattern.period, pixels.shape[1]
    few = np.count_nonzero(holes) <= _SAMPLES_AT_ONCE
    places = np.flatnonzero(holes if few else holes & _near(sound, max(down, across)))
    flat, was_sound = pixels.reshape(-1), sound.flatten()
    for start in range(0, len(places), _SAMPLES_AT_ONCE):
        batch = places[start : start + _SAMPLES_AT_ONCE]
        sites = batch // width % down * across + batch % width % across
        for site, steps in enumerate(_steps_to_own_colour(pattern)):
            own = batch[sites == site]
            around = own + (steps @ (width, 1))[:, np.newaxis]
            usable = was_sound[around]
            reached = usable.any(axis=0)
            values = _estimate(flat[around[:, reached]].astype(np.float64), usable[:, reached], steps)
            flat[own[reached]] = values if flat.dtype.kind == "f" else np.rint(values)
            holes.flat[own[reached]], sound.flat[own[reached]] = False, True
    return bool(len(places) and holes.any())


def _estimate(values: np.ndarray, usable: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """From (neighbour, sample). Opposite neighbours are averaged, the nearer and more alike with more weight.

    That follows slopes and edges. Where no two lie opposite, the nearer neighbours weigh more. Python's `sum`
    keeps the order of additions, which NumPy's would choose by the number of samples.
    """
    nearness = 1 / (steps**2).sum(axis=1, keepdims=True) ** 2
    estimate = sum(usable * nearness * values) / sum(usable * nearness)
    opposite = np.argwhere(np.triu((steps[:, np.newaxis] == -steps).all(axis=2)))
    first, second = opposite.T
    paired = usable[first] & usable[second]
    change = np.abs(values[first] - values[second]) * paired
    with np.errstate(all="ignore"):
        roughness = np.nan_to_num(change / (sum(change) / sum(paired)))
        weights = paired * nearness[first] / (roughness + _EVENNESS) ** 2
        along_pairs = sum(weights * (values[first] + values[second])) / (2 * sum(weights))
    return np.where(paired.any(axis=0), along_pairs, estimate)


@functools.lru_cache(maxsize=64)
def _steps_to_own_colour(pattern: CFA) -> list[np.ndarray]:
    """For each site: the (rows, columns) to the other samples of its colour, within one period."""
    down, across = pattern.period
    steps = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, -1).T
    steps, block = steps[steps.any(axis=1)], np.reshape(pattern.filters, pattern.period)
    return [
        steps[block[(row + steps[:, 0]) % down, (column + steps[:, 1]) % across] == block[row, column]]
        for row, column in np.ndindex(down, across)
    ]


def _near(mask: np.ndarray, reach: int) -> np.ndarray:
    grown = mask.copy()
    for view in (grown, grown.T) * reach:
        view[1:] |= view[:-1]
        view[:-1] |= view[1:]
    return grown
