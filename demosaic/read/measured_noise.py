"""The noise that a fixed sample of a mosaic shows.

A patch is split into the directions in which photographs have much detail, and those in which they have
almost none. White noise has the same variance in each, and is independent between them. So patches can be
chosen for having the least in the first kind, and what they have in the second is still a fair measure of it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from demosaic.core.cfa import CFA
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.sensor import Sensor
from demosaic.methods.linear import covering_side, sample_covariance
from demosaic.read import sampling
from demosaic.read.source import Source

REVISION = 1  # raise it when the measurement changes, so that a sweep scores its cells again
_MOST_FRAMES, _MOST_SAMPLES = 3, 1 << 21  # the second of each window
_LEAST_SIDE, _LEAST_STEP = 8, 4
_MOST_CLIPPED = 0.05  # of a patch's samples
# These three were chosen on the training photographs.
_MOST_BINS, _QUIET_SHARE, _DISTRUST = 24, 0.03, 4
_FEWEST_QUIET, _FEWEST_IN_A_BIN, _FEWEST_BINS_FOR_SHOT = 8, 100, 6
_CLEARLY_BETTER = 0.5  # of a simpler line's misfit
_DIGITS = 3  # more would differ between machines, and a job would not resume on another


class _FittedLine(NamedTuple):
    misfit: float
    profile: NoiseProfile


class QuietPatches(NamedTuple):
    """The means of the quietest patches at each of several levels."""

    levels: np.ndarray  # above black
    variances: np.ndarray
    trust: np.ndarray  # 1 where they hold nothing but noise, and less where there is detail too
    least_sigma: float  # that of rounding, if the samples are integers

    def profile(self, knows_black: bool) -> NoiseProfile:
        """The line through them with the least relative error, or a simpler one that is not clearly worse.

        The simplest is level. The next rises from black. The last rises from the darkest patches, as it must
        where the samples have a black level that nobody has stated.
        """
        best = self._line(0.0, True, False)
        if len(self.levels) >= _FEWEST_BINS_FOR_SHOT:
            for pedestal in [0.0] if knows_black else [0.0, max(self.levels.min(), 0.0)]:
                rising = min(self._line(pedestal, True, True), self._line(pedestal, False, True))
                best = rising if rising.misfit < _CLEARLY_BETTER * best.misfit else best
        found = best.profile._replace(sigma=max(best.profile.sigma, self.least_sigma))
        return NoiseProfile(*(float(f"{one:.{_DIGITS}g}") for one in found))

    def _line(self, pedestal: float, has_sigma: bool, has_shot: bool) -> _FittedLine:
        terms = np.stack([np.ones_like(self.levels), (self.levels - pedestal).clip(0)], axis=1)
        terms *= np.outer(self.trust / self.variances, [has_sigma, has_shot])
        line = np.linalg.lstsq(terms, self.trust)[0] * [has_sigma, has_shot]
        misfit = float(np.square(terms @ line - self.trust).sum()) if line.min() >= 0 else math.inf
        return _FittedLine(misfit, NoiseProfile(math.sqrt(abs(line[0])), abs(line[1]), pedestal))


def quiet_patches(source: Source) -> QuietPatches | None:
    """None if the mosaic is too small, or is all clipped or blank. Its white level must be known."""
    measures = np.hstack([_measures(one, source.sensor) for one in sampling.sample(source, _MOST_FRAMES)])
    levels, _, details = measures
    if len(levels) < _FEWEST_QUIET:
        return None
    means = []
    for alike in _bins(levels):
        count = max(_FEWEST_QUIET, int(_QUIET_SHARE * len(alike)))
        means.append(measures[:, alike[np.argsort(details[alike], kind="stable")[:count]]].mean(axis=1))
    levels, variances, details = np.transpose(means)
    trust = (variances / np.maximum(details, variances)) ** _DISTRUST
    return QuietPatches(levels, variances, trust, 0.0 if source.dtype.kind == "f" else math.sqrt(1 / 12))


def _bins(levels: np.ndarray) -> list[np.ndarray]:
    """The indices of equal shares by level. The last is halved while it can be, to find a planet on black."""
    count = min(max(1, len(levels) // _FEWEST_IN_A_BIN), _MOST_BINS)
    bins = np.array_split(np.argsort(levels, kind="stable"), count)
    while len(bins[-1]) >= 2 * _FEWEST_IN_A_BIN:
        bins[-1:] = np.array_split(bins[-1], 2)
    return bins


def _measures(window: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Three rows: each usable patch's level, and its variances in the weak and the strong directions."""
    pattern = sensor.pattern
    assert pattern
    side = max(_LEAST_SIDE, 2 * covering_side(pattern))
    if min(window.shape) < side:
        return np.empty((3, 0))
    least = max(_LEAST_STEP, math.ceil(side * math.sqrt(window.size / _MOST_SAMPLES)))
    down, across = (least + -least % period for period in pattern.period)
    patches = sliding_window_view(window, (side, side))[::down, ::across].reshape(-1, side**2)

    # Clipping hides noise. So does a blank margin, in which each site has one value.
    clipped = (patches == 0) | (patches >= sampling.NEAR_WHITE * sensor.ceiling)
    patches = patches[np.isfinite(patches).all(axis=1) & (clipped.mean(axis=1) <= _MOST_CLIPPED)]
    black = np.resize(sensor.black_level or 0.0, pattern.period)
    patches = patches - np.tile(black, (side, side))[:side, :side].ravel()
    weak, strong = _directions(pattern, side)
    measures = np.array(
        [
            patches @ np.square(weak).mean(axis=1),
            *(np.square(patches @ one).mean(axis=1) for one in (weak, strong)),
        ]
    )
    return measures[:, measures[1] > np.square(np.finfo(np.float32).eps * sensor.ceiling)]


@functools.lru_cache(maxsize=8)
def _directions(pattern: CFA, side: int) -> list[np.ndarray]:
    """Orthonormal columns in which a flat colour has nothing: the weakest third of them, and the rest."""
    own = pattern.channel_map(range(side), range(side)).ravel()
    members = np.equal.outer(own, range(len(pattern.channels)))
    free = np.linalg.qr(members.astype(float), "complete").Q[:, members.shape[1] :]
    directions = free @ np.linalg.eigh(free.T @ sample_covariance(pattern, side) @ free).eigenvectors
    return np.hsplit(directions, [free.shape[1] // 3])
