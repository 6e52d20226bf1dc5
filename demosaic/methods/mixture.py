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

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.methods.any_pattern import SampleNoise, tabled_method
from demosaic.methods.definition import Fidelity
from demosaic.methods.linear import covering_side, linear
from demosaic.methods.mixture_model import PATCH
from demosaic.methods.mixture_tables import DIRECTIONS, phase_tables
from demosaic.stencil.runtime.patches import STEP, PhaseTables, apply_mixture
from demosaic.stencil.runtime.periodic import PeriodicMosaic

_BALANCE_REACH = 6  # steps of the grid
_BALANCED_ENOUGH = 1.1  # a ratio of contrasts that is more likely the scene's than the sensor's
_MOST_GAIN, _NO_CONTRAST = 8.0, 1e-30


@dataclass(frozen=True)
class Effort:
    """How finely the classes are weighed. Only a class's strongest `directions` keep their own λ in its cost.

    A class is dropped below `least_share` of the best. That is doubled with noise, which leaves many classes
    nearly as likely as the best, since each costs time.
    """

    directions: int = DIRECTIONS
    least_share: float = 0.15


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
        return self.effort.least_share * (2 if self.noise else 1)

    def tables(self, own: tuple[int, ...]) -> PhaseTables:
        return phase_tables(own, bool(self.noise), self.effort.directions)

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


def _takes(pattern: CFA) -> bool:
    return pattern.is_rgb and covering_side(pattern) <= PATCH


@tabled_method(
    "mixture",
    citation="This project; fitted to photographs from CID22 (Cloudinary) and CLIC 2025",
    fidelity=Fidelity("original", "no paper to match; it was fitted on neither Kodak nor McMaster"),
    revision=2,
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
