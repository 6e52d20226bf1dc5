"""Which layout of filters a mosaic's pixels show, and whether that is the stated one.

A patch is folded into one block of 12×12 sites, which holds whole periods of every common layout. The scene
averages out of it, and leaves a level for each filter. A layout fits if such levels explain the block.
Pixels cannot tell red from blue, so a layout that is seen comes with its twin.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demosaic.core.cfa import CFA, PATTERNS
from demosaic.core.layouts import ANGLES

FOLD = 12
_FEWEST_FOLDS = 4  # along each side of a patch
_VISIBLE = 0.015  # of the level: what a layout leaves unexplained must be more than a sensor's own unevenness
_UNEXPLAINED = 0.2  # and more than this share of all that repeats
_CLEAR_RATIO = 4.0  # and this many times what another layout leaves
_SIMPLER_RATIO = 2.0  # a layout with fewer levels is preferred unless it leaves this many times more
_ALIKE_SHARE = 0.2  # of a patch's standard deviation, within which its sites' means agree
_SWAPPED = str.maketrans("RB", "BR")
# With the fewest levels first. An unpolarised scene shows no more of colour polarisation than of quad Bayer.
_FAMILIES = {
    "RGGB": "a Bayer",
    "polar": "a polarisation",
    "xtrans": "a Fujifilm X-Trans",
    "quad-RGGB": "a quad Bayer or colour polarisation",
    "nona-RGGB": "a nona Bayer",
    "WBWG/BWGW/WGWR/GWRW": "an RGBW",
    "BGRG/GIGI/RGBG/GIGI": "an RGB-IR",
    "GM/YC": "a polarisation or four-colour",  # real polarisers are uneven, so theirs may fit only this
    "polar-RGGB": "a colour polarisation",
    "bands-3x3": "a multispectral",
    "bands-4x4": "a multispectral",
}
_FIVE_BY_FIVE = CFA("bands-5x5")


class Sighting(NamedTuple):
    kind: str  # of sensor, in words
    patterns: tuple[CFA, ...]  # which fit equally well


def layout_seen(patches: Sequence[np.ndarray], stated: CFA | None) -> Sighting | None:
    """A layout that explains the patches clearly better than `stated`, or than no mosaic at all.

    Each patch starts on a multiple of `FOLD`, and of the stated period.
    """
    usable = [one for one in patches if min(one.shape) >= _FEWEST_FOLDS * FOLD and np.isfinite(one).all()]
    if not usable:
        return None
    blocks = np.array([_folded(patch, FOLD).ravel() for patch in usable])
    repeating, least = blocks.std(axis=1), _VISIBLE * np.abs(blocks.mean(axis=1))
    if _shows_five_by_five(usable, np.maximum(_CLEAR_RATIO * repeating, least), stated):
        return Sighting(_FAMILIES["bands-4x4"], (_FIVE_BY_FIVE,))
    left = _left_by(stated, blocks)
    doubted = left > np.maximum(_UNEXPLAINED * repeating, least)
    confirmed = (repeating > least) & (left < _UNEXPLAINED * repeating)

    def is_enough(against: np.ndarray) -> bool:
        return bool(against.sum() > confirmed.sum() and 3 * against.sum() >= len(usable))

    if not is_enough(doubted):
        return None
    fits = []
    for name, kind in _FAMILIES.items():
        rests = {phase: _left_by(phase, blocks) for phase in _phases(name)}
        shares = {phase: np.mean(rest[doubted] / repeating[doubted]) for phase, rest in rests.items()}
        best = min(shares, key=shares.__getitem__)
        if is_enough(doubted & (_CLEAR_RATIO * rests[best] < left)):
            fits.append((shares[best], Sighting(kind, _with_twin(best))))
    closest = min((share for share, _ in fits), default=0)
    return next((seen for share, seen in fits if share <= _SIMPLER_RATIO * closest + _VISIBLE), None)


def shows_no_mosaic(patches: Sequence[np.ndarray], pattern: CFA) -> bool:
    """Whether the sites of the block are alike in every patch."""
    whole = [patch for patch in patches if np.isfinite(patch).all()]
    return bool(whole) and all(
        np.ptp([one[rows, columns].mean() for rows, columns, _ in pattern.sites()])
        <= _ALIKE_SHARE * one.std()
        for one in whole
    )


def _folded(patch: np.ndarray, side: int) -> np.ndarray:
    """Each site's mean, under a window so smooth that slopes and edges favour none."""
    down, across = (_folding(length, side) for length in patch.shape)
    return down @ patch @ across.T


@functools.lru_cache(maxsize=32)
def _folding(length: int, side: int) -> np.ndarray:
    weights = np.hanning(length) * (np.arange(length) % side == np.arange(side)[:, np.newaxis])
    return weights / weights.sum(axis=1, keepdims=True)


def _shows_five_by_five(patches: Sequence[np.ndarray], least: np.ndarray, stated: CFA | None) -> bool:
    """Its period does not divide the block's."""
    if stated and any(side % 5 == 0 for side in stated.period):
        return False
    blocks = np.array([_folded(patch, 5) for patch in patches])
    unlike_stripes = blocks - blocks.mean(axis=1, keepdims=True) - blocks.mean(axis=2, keepdims=True)
    return bool(2 * np.count_nonzero(unlike_stripes.std(axis=(1, 2)) > least) > len(patches))


def _left_by(pattern: CFA | None, blocks: np.ndarray) -> np.ndarray:
    """The RMS of each block that no levels of this pattern's filters explain."""
    basis = _basis(pattern)
    return np.sqrt(np.mean((blocks - blocks @ basis @ basis.T) ** 2, axis=1))


@functools.lru_cache(maxsize=256)
def _basis(pattern: CFA | None) -> np.ndarray:
    """Orthonormal columns, which span the blocks that the pattern can give."""
    if pattern is None:
        return np.full((FOLD**2, 1), 1 / FOLD)
    levels = np.eye(len(pattern.channels))
    if sorted(pattern.channels) == sorted(ANGLES):  # crossed polarisers add up alike, as Bayer's sites do not
        turns = np.radians([2 * int(angle) for angle in pattern.channels])
        levels = np.transpose([np.ones(len(turns)), np.cos(turns), np.sin(turns)])
    down, across = (math.lcm(side, FOLD) for side in pattern.period)
    painted = levels[pattern.channel_map(range(down), range(across))]
    folded = painted.reshape(down // FOLD, FOLD, across // FOLD, FOLD, -1).mean(axis=(0, 2))
    columns, sizes, _ = np.linalg.svd(folded.reshape(FOLD**2, -1), full_matrices=False)
    return columns[:, sizes > 1e-9]


@functools.cache
def _phases(name: str) -> list[CFA]:
    """Any order of bands or of angles fits as well as another."""
    pattern = CFA(name)
    if name.startswith(("bands", "GM")) or name == "polar":
        return [pattern]
    return list(dict.fromkeys(pattern.shifted(*shift) for shift in np.ndindex(pattern.period)))


def _with_twin(pattern: CFA) -> tuple[CFA, ...]:
    if pattern == CFA("GM/YC"):
        return CFA("polar"), pattern
    twin = CFA.of(np.reshape([name.translate(_SWAPPED) for name in pattern.filters], pattern.period))
    both = dict.fromkeys((pattern, twin))
    return tuple(sorted(both, key=lambda one: PATTERNS.index(one) if one.is_bayer else one.name == one))
