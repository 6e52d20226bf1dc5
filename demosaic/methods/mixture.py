"""A mixture of Gaussians over colour patches, for any pattern of red, green and blue.

Each class is a covariance C of 8×8 patches: an edge at some angle, say, or a texture. With A the sampling and
Q a basis of what is left of a patch z once each channel's mean is taken out,

    Qᵀ A C Aᵀ Q = U diag(λ) Uᵀ,   y = (QU)ᵀ z

At a contrast s and a variance σ² of noise, a class costs Σ [y²/(sλ + σ²) + ln(sλ + σ²)] − 2 ln share.
Each patch takes the likeliest classes' best linear estimates, and overlapping patches are averaged.

The classes were fitted to balanced photographs. So each patch is balanced by the contrast that each channel
has around it, and that is undone afterwards. Those gains depend on no tile, and on no black level.
Nothing is padded, and nothing is clipped.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.methods.any_pattern import SampleNoise, tabled_method
from demosaic.methods.definition import Fidelity
from demosaic.methods.linear import covering_side, linear
from demosaic.methods.mixture_model import PATCH, VALUES, shipped_model
from demosaic.stencil.runtime.memory import aligned_zeros
from demosaic.stencil.runtime.patches import STEP, PhaseTables, apply_mixture
from demosaic.stencil.runtime.periodic import PeriodicMosaic
from demosaic.stencil.runtime.tables import prepared_once

_RIDGE = 0.0002
_SIGNAL_TO_NOISE = 4.0 ** np.arange(-3, 9)  # s/σ². Tables for these ratios serve every strength of noise
_BALANCE_REACH = 6  # steps of the grid
_BALANCED_ENOUGH = 1.1  # a ratio of contrasts that is more likely the scene's than the sensor's
_MOST_GAIN, _NO_CONTRAST = 8.0, 1e-30
_SAMPLES = PATCH**2


@dataclass(frozen=True)
class Effort:
    """How finely the classes are weighed when there is noise."""

    directions: int = (
        _SAMPLES - 3
    )  # the strongest of a class, which keep their own λ in its cost. The rest share one
    least_share: float = 0.3  # noise leaves many classes nearly as likely as the best, and each costs time


@dataclass(frozen=True)
class _BalancedMixture:
    noise: SampleNoise
    effort: Effort
    balance_reach = _BALANCE_REACH

    @property
    def sharpness(self) -> float:
        """The model's own is 0.5. Without noise it is surer of itself than it should be."""
        return 0.5 if self.noise else 0.3

    @property
    def least_share(self) -> float:
        return self.effort.least_share if self.noise else 0.15

    def tables(self, own: tuple[int, ...]) -> PhaseTables:
        return _phase_tables(own, bool(self.noise), self.effort.directions)

    def variances(self, means: np.ndarray) -> np.ndarray:
        return self.noise.variances(means)

    def balance(self, spreads: np.ndarray) -> np.ndarray:
        contrast = (
            _summed_around(_summed_around(np.where(np.isnan(spreads), 0, spreads)).mT).mT + _NO_CONTRAST
        )
        ratios = (contrast[1] / contrast).clip(1 / _MOST_GAIN, _MOST_GAIN)
        return np.clip(1, ratios / _BALANCED_ENOUGH, ratios * _BALANCED_ENOUGH)


def _summed_around(planes: np.ndarray) -> np.ndarray:
    """Over the rows within reach, in an order that is the same for every row."""
    padded = np.pad(planes, [(0, 0), (_BALANCE_REACH, _BALANCE_REACH), (0, 0)])
    total = np.zeros(planes.shape, planes.dtype)
    for first in range(2 * _BALANCE_REACH + 1):
        total += padded[:, first : first + planes.shape[1]]
    return total


@prepared_once
def _phase_tables(own: tuple[int, ...], is_noisy: bool, directions: int) -> PhaseTables:
    model, channels = shipped_model(), np.array(own)
    sampled, members = channels * _SAMPLES + np.arange(_SAMPLES), np.equal.outer(channels, range(3))
    to_samples = (model.covariances + _RIDGE * np.eye(VALUES))[:, :, sampled]  # C Aᵀ
    free = np.linalg.qr(members.astype(float), "complete").Q[:, 3:]
    variances, turns = np.linalg.eigh(free.T @ to_samples[:, sampled] @ free)
    bases = free @ turns
    means = (members / members.sum(axis=0)).T @ to_samples[:, sampled]
    filters = (to_samples - means.repeat(_SAMPLES, axis=1)) @ (bases / variances[:, np.newaxis])
    rarity = -2 * np.log(model.shares)

    if not is_noisy:
        lacking = np.arange(2)[:, np.newaxis] + (np.arange(2)[:, np.newaxis] >= channels)
        filters = filters[:, (lacking * _SAMPLES + np.arange(_SAMPLES)).ravel()] @ bases.mT
        # Any basis gives the same sum of squares once it is white, so a triangular one is taken.
        triangular: Any = np.linalg.qr(bases.mT / np.sqrt(variances)[..., np.newaxis], "r")
        costs = np.log(variances).sum(axis=1) + rarity
        return PhaseTables(*_in_pairs(triangular, 2**-8), _packed(costs[np.newaxis]), _by_slot(filters))

    signal = _SIGNAL_TO_NOISE[:, np.newaxis] * variances[:, np.newaxis]  # (class, level, direction)
    # What the weakest directions hold together is the patch's whole energy less that of the others.
    weakest = variances.shape[1] - directions
    pooled = signal[..., :weakest].sum(axis=2, keepdims=True) / max(weakest, 1)
    apart, rest = signal[..., weakest:], (weakest > 0) / (pooled + 1)
    filled = [(0, 0), (0, 0), (0, 3)]
    return PhaseTables(
        *_in_pairs(bases.mT[:, weakest:], 2**-14),
        _packed((np.log1p(apart).sum(axis=2) + weakest * np.log1p(pooled[..., 0])).T + rarity),
        _by_slot(np.pad(filters, filled)),
        weights=_packed(_abreast(np.concatenate([1 / (apart + 1) - rest, rest], axis=2))),
        projections=_packed(np.pad(bases, filled)),
        gains=_packed(np.pad(signal / (signal + 1), filled)),
    )


def _abreast(table: np.ndarray) -> np.ndarray:
    """With its classes in groups, and those of a group innermost."""
    from demosaic.stencil.compiler.mixture_routines import classes_abreast

    return np.moveaxis(table.reshape(-1, classes_abreast(), *table.shape[1:]), 1, -1)


def _in_pairs(bases: np.ndarray, unit: float) -> tuple[np.ndarray, np.float32]:
    """As multiples of `unit`. The ridge bounds white bases by 71, and the others are of length 1."""
    pairs = _abreast(np.rint(bases / unit).reshape(*bases.shape[:2], -1, 2)).mT
    return _packed(pairs.reshape(*pairs.shape[:3], -1), "int16"), np.float32(unit)


def _by_slot(filters: np.ndarray) -> np.ndarray:
    return _packed(filters.reshape(len(filters), -1, _SAMPLES, _SAMPLES).mT.reshape(filters.shape))


def _packed(table: np.ndarray, dtype: str = "float32") -> np.ndarray:
    packed = aligned_zeros(table.size, np.dtype(dtype)).reshape(table.shape)
    packed[...] = table
    return packed


def _takes(pattern: CFA) -> bool:
    return pattern.is_rgb and covering_side(pattern) <= PATCH


@tabled_method(
    "mixture",
    citation="This project; fitted to photographs from CID22 (Cloudinary) and CLIC 2025",
    fidelity=Fidelity("original", "no paper to match; it was fitted on neither Kodak nor McMaster"),
    seconds_per_megapixel=0.14,
    bytes_per_pixel=8,
    reach=lambda pattern: PATCH - 1 + STEP * _BALANCE_REACH,
    patterns=f"patterns of R, G and B with all three in every {PATCH}×{PATCH} pixels",
    takes=_takes,
)
def mixture(mosaic: PeriodicMosaic, noise: SampleNoise) -> None:
    """A mixture of Gaussians over patches, for any pattern of red, green and blue."""
    fill_by_mixture(mosaic, noise, Effort())


def fill_by_mixture(mosaic: PeriodicMosaic, noise: SampleNoise, effort: Effort) -> None:
    if min(mosaic.pixels.shape) < PATCH:
        linear(mosaic, noise)
    else:
        apply_mixture(_BalancedMixture(noise, effort), mosaic)
