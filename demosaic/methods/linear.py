"""The best linear estimate of each channel from the samples in a window, for any pattern.

With C the covariance of all channels in the window, A the sampling, and F each sample's channel as a row,
the weights W of the pixel whose covariances are C₀ solve

    [ A C Aᵀ + σ²I   F ] [ W ]   [ A C₀ ]
    [ Fᵀ             0 ] [ μ ] = [ I    ]

The second row keeps a flat colour flat. C is a formula: channels share most of their detail, and differ
smoothly. Near an edge the window is cut short. Nothing is clipped.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.filters import colours_and_angles, response_of
from demosaic.core.window import Window
from demosaic.methods.any_pattern import SampleNoise, tabled_method
from demosaic.methods.definition import PAPER_WHITE, Fidelity
from demosaic.stencil.runtime.filtering import Span, apply_filters
from demosaic.stencil.runtime.periodic import PeriodicMosaic

# These five were fitted to the training photographs. Lengths are in pixels.
_VARIANCE, _SHARED_LENGTH, _OWN_LENGTH = 1000.0, 1.34, 0.94
_RED_AGAINST_BLUE, _GREEN_AGAINST_BOTH = 0.028, 0.0087
# These were chosen. Like the last two, each is a variance as a share of that which all channels have.
_POLARISED, _UNEXPLAINED, _UNKNOWN_BAND = 0.01, 0.001, 0.02
_LEAST_RADIUS, _MOST_RADIUS = 4, 8
# Rounding a weight to this hides the solver's last bits, and makes sums of weights exact.
_QUANTUM = 2.0**-16
_RUNGS = 4  # filters between black and white, among which shot noise chooses
_ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class _Kriging:
    pattern: CFA
    variance: float  # of the noise, on the 0-255 scale
    keeps_samples: bool

    @property
    def radius(self) -> int:
        return min(max(_LEAST_RADIUS, self.least), _MOST_RADIUS)

    @property
    def least(self) -> int:
        return covering_side(self.pattern)

    def weights(self, rows: Span, columns: Span) -> np.ndarray:
        own = self.pattern.channel_map(*(span.phase + np.arange(span.length) for span in (rows, columns)))
        squared_distances = _squared_distances(own.shape)
        own, centre = own.ravel(), rows.offset * columns.length + columns.offset
        shared, differing = _spatial_covariances(squared_distances)
        colour = _colour_covariance(self.pattern.channels)[own]
        between = shared / 3 + differing * colour[:, own] + self.variance * np.eye(len(own))
        to_centre = shared[:, [centre]] / 3 + differing[:, [centre]] * colour

        present = np.unique(own)
        members = own[:, np.newaxis] == present
        sums = np.eye(colour.shape[1])[present]
        # An image may be too small to hold a filter. That channel is the mean of the others.
        sums[:, ~sums.any(axis=0)] = 1 / len(present)
        system = np.block([[between, members], [members.T, np.zeros((len(present),) * 2)]])
        weights = np.linalg.solve(system, np.vstack([to_centre, sums]))[: len(own)]

        weights = np.rint(weights / _QUANTUM) * _QUANTUM
        nearest = np.where(members, squared_distances[:, [centre]], np.inf).argmin(axis=0)
        weights[nearest] += sums - members.T @ weights
        slots = np.delete(weights, own[centre], axis=1) if self.keeps_samples else weights
        return slots.T.reshape(-1, rows.length, columns.length)


def sample_covariance(pattern: CFA, side: int) -> np.ndarray:
    """A C Aᵀ, of the square of samples at the mosaic's corner."""
    own = pattern.channel_map(range(side), range(side)).ravel()
    shared, differing = _spatial_covariances(_squared_distances((side, side)))
    return shared / 3 + differing * _colour_covariance(pattern.channels)[np.ix_(own, own)]


def _squared_distances(shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.indices(shape).reshape(2, -1)
    return (y[:, np.newaxis] - y) ** 2 + (x[:, np.newaxis] - x) ** 2


def _spatial_covariances(squared_distances: np.ndarray) -> list[np.ndarray]:
    """Of the detail that channels share, and of that in which they differ."""
    return [-_VARIANCE * np.log1p(squared_distances / length**2) for length in (_SHARED_LENGTH, _OWN_LENGTH)]


@functools.lru_cache(maxsize=64)
def covering_side(pattern: CFA) -> int:
    """Of the smallest square that holds every filter wherever it lies."""
    down, across = pattern.period
    block = pattern.channel_map(range(down + max(down, across)), range(across + max(down, across)))
    return next(
        side
        for side in range(1, max(down, across) + 1)
        if all(
            len(np.unique(block[y : y + side, x : x + side])) == block.max() + 1
            for y, x in np.ndindex(down, across)
        )
    )


@functools.lru_cache(maxsize=64)
def _colour_covariance(channels: tuple[str, ...]) -> np.ndarray:
    """Of the part of the detail in which channels differ. The part that they share is a third everywhere."""
    apart = np.eye(len(channels)) - 1 / len(channels)
    known = colours_and_angles(channels)
    if known is None:
        return _UNKNOWN_BAND * apart
    letters, angles = zip(*known, strict=True)
    responses = np.array([response_of(letter) for letter in letters])
    u, v = responses @ (1, 0, -1) / math.sqrt(2), responses @ (1, -2, 1) / math.sqrt(6)
    infrared = np.equal(letters, "I")
    colour = _RED_AGAINST_BLUE * np.outer(u, u) + _GREEN_AGAINST_BOTH * np.outer(v, v)
    colour += _UNKNOWN_BAND * np.outer(infrared, infrared)
    turns = np.array([0 if angle is None else np.exp(2j * math.radians(angle)) for angle in angles])
    polarised = 2 * _POLARISED * np.outer(turns, turns.conj()).real * (colour + 1 / 3)
    # Three primaries explain three channels. Any more have some detail that is theirs alone.
    is_explained = np.linalg.matrix_rank(responses) == len(channels)
    return colour + polarised + (0 if is_explained else _UNEXPLAINED) * apart


def reach(pattern: CFA) -> int:
    filters = _Kriging(pattern, 0, True)
    return max(filters.radius, filters.least - 1)


@tabled_method(
    "linear",
    citation="Kriging: the linear estimate of least variance, with a covariance from this project",
    fidelity=Fidelity(
        "original", "no paper to match; its constants were fitted on neither Kodak nor McMaster"
    ),
    seconds_per_megapixel=0.007,
    keeps_flux=True,
    reach=reach,
    patterns="any pattern",
    takes=lambda pattern: True,
)
def linear(mosaic: PeriodicMosaic, noise: SampleNoise) -> None:
    """The best fixed filter for any pattern, with a channel for each of its filters."""
    if not noise.shot:
        apply_filters(_Kriging(mosaic.pattern, noise.sigma**2, mosaic.keeps_samples), mosaic)
        return
    top, left, bottom, right = mosaic.wanted
    for row in range(top, bottom, _ROWS_AT_ONCE):
        strip = Window(row, left, min(row + _ROWS_AT_ONCE, bottom), right)
        mosaic.store(_by_level(mosaic, noise, strip), strip)


def _by_level(mosaic: PeriodicMosaic, noise: SampleNoise, strip: Window) -> np.ndarray:
    """A blend of the two filters whose noise is nearest to that at each pixel's level."""
    canvas = replace(mosaic.canvas, corner=strip[:2])
    rungs = np.empty((_RUNGS, len(mosaic.out), *strip.shape), canvas.precision)
    for root, planes in zip(np.linspace(0, 1, _RUNGS).tolist(), rungs, strict=True):
        variance = noise.shot * PAPER_WHITE * root**2 + noise.sigma**2
        apply_filters(_Kriging(mosaic.pattern, variance, False), replace(mosaic, canvas=canvas, out=planes))
    level = functools.reduce(np.add, rungs[-1]) / (len(mosaic.out) * PAPER_WHITE * noise.level)
    place = (_RUNGS - 1) * np.sqrt(level.clip(0, 1))
    shares = (planes * (1 - abs(place - rung)).clip(0) for rung, planes in enumerate(rungs))
    return functools.reduce(np.add, shares)
