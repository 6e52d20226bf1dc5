"""The mixture's tables for the patches of one phase, in the form that its routines read. See mixture.py."""

from typing import Any, NamedTuple

import numpy as np

from demosaic.methods.mixture_model import PATCH, VALUES, shipped_model
from demosaic.stencil.runtime.memory import aligned_zeros
from demosaic.stencil.runtime.patches import PhaseTables
from demosaic.stencil.runtime.tables import prepared_once

_RIDGE = 0.0002
_SIGNAL_TO_NOISE = 4.0 ** np.arange(-3, 9)  # s/σ². Tables for these ratios serve every strength of noise
_SAMPLES = PATCH**2
DIRECTIONS = _SAMPLES - 3  # in which a patch can differ from a flat colour


class _Classes(NamedTuple):
    """Each array starts with the class. Directions run from the weakest to the strongest."""

    bases: np.ndarray  # (class, sample, direction)
    variances: np.ndarray
    filters: np.ndarray  # (class, value, direction)
    rarity: np.ndarray
    pooled: int  # the weakest directions, which share one variance in a class's cost

    @property
    def costed(self) -> np.ndarray:
        """With those pooled. Their energy is the patch's whole energy less that of the others."""
        mean = self.variances[:, : self.pooled].sum(axis=1, keepdims=True) / max(self.pooled, 1)
        return np.hstack([mean.repeat(self.pooled, axis=1), self.variances[:, self.pooled :]])


@prepared_once
def phase_tables(own: tuple[int, ...], is_noisy: bool, directions: int) -> PhaseTables:
    """For samples of the channels `own`. All but a class's strongest `directions` are pooled."""
    model, channels = shipped_model(), np.array(own)
    sampled, members = channels * _SAMPLES + np.arange(_SAMPLES), np.equal.outer(channels, range(3))
    to_samples = (model.covariances + _RIDGE * np.eye(VALUES))[:, :, sampled]  # C Aᵀ
    free = np.linalg.qr(members.astype(float), "complete").Q[:, 3:]
    variances, turns = np.linalg.eigh(free.T @ to_samples[:, sampled] @ free)
    bases = free @ turns
    means = (members / members.sum(axis=0)).T @ to_samples[:, sampled]
    filters = (to_samples - means.repeat(_SAMPLES, axis=1)) @ (bases / variances[:, np.newaxis])
    classes = _Classes(bases, variances, filters, -2 * np.log(model.shares), DIRECTIONS - directions)
    return _with_noise(classes) if is_noisy else _without_noise(classes, channels)


def _without_noise(classes: _Classes, channels: np.ndarray) -> PhaseTables:
    pooled, costed = classes.pooled, classes.costed
    rest = (pooled > 0) / costed[:, :1]
    white = classes.bases.mT[:, pooled:] * np.sqrt(abs(1 / costed[:, pooled:] - rest))[..., np.newaxis]
    if not pooled:
        # A patch has no flat colour left. But without these rows, last bits would choose the basis below.
        flat = np.equal.outer(range(3), channels) / PATCH
        white = np.concatenate([white, np.tile(flat, (len(white), 1, 1))], axis=1)
    # Any basis gives the same sum of squares once it is white, so a triangular one is taken.
    triangular: Any = np.linalg.qr(white, "r")
    lacking = np.arange(2)[:, np.newaxis] + (np.arange(2)[:, np.newaxis] >= channels)
    return PhaseTables(
        *_in_pairs(triangular, 2**-8),
        _packed(np.log(costed).sum(axis=1)[np.newaxis] + classes.rarity),
        _by_slot(classes.filters[:, (lacking * _SAMPLES + np.arange(_SAMPLES)).ravel()] @ classes.bases.mT),
        weights=_packed(_abreast(-rest[:, np.newaxis])),
    )


def _with_noise(classes: _Classes) -> PhaseTables:
    pooled, ratios = classes.pooled, _SIGNAL_TO_NOISE[:, np.newaxis]
    # These are (class, level, direction).
    signal, costed = (ratios * each[:, np.newaxis] for each in (classes.variances, classes.costed))
    rest, filled = (pooled > 0) / (costed[..., :1] + 1), [(0, 0), (0, 0), (0, 3)]
    return PhaseTables(
        *_in_pairs(classes.bases.mT[:, pooled:], 2**-14),
        _packed(np.log1p(costed).sum(axis=2).T + classes.rarity),
        _by_slot(np.pad(classes.filters, filled)),
        weights=_packed(_abreast(np.concatenate([1 / (costed[..., pooled:] + 1) - rest, rest], axis=2))),
        projections=_packed(np.pad(classes.bases, filled)),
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
