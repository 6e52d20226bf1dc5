"""Which diagonal of a Bayer cell the pixels show to hold the greens."""

from collections.abc import Sequence

import numpy as np

_BLOCK_CELLS = 4  # averaged each way, to quieten noise
_CLEAR_RATIO = 3.0


def patterns_seen(patches: Sequence[np.ndarray]) -> Sequence[str]:
    """The two patterns whose greens lie where the patches' do; none if the pixels leave it open.

    The two greens of a cell see the same light, while its red and blue mostly do not.
    """
    main = other = 0.0
    for top_left, top_right, bottom_left, bottom_right in map(_sites, patches):
        main += _mismatch(top_left, bottom_right)
        other += _mismatch(top_right[:, ::-1], bottom_left[:, ::-1])
    if main > _CLEAR_RATIO * other:
        return ("RGGB", "BGGR")
    return ("GRBG", "GBRG") if other > _CLEAR_RATIO * main else ()


def _sites(window: np.ndarray) -> list[np.ndarray]:
    height, width = window.shape[0] & ~1, window.shape[1] & ~1
    return [window[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)]


def _mismatch(first: np.ndarray, second: np.ndarray) -> float:
    """How far `second`, half a cell down and right, is from the four of `first` around it, block by block."""
    with np.errstate(all="ignore"):
        pairs = first[1:] + first[:-1]
        error = (pairs[:, 1:] + pairs[:, :-1]) / 4 - second[:-1, :-1]
        down, across = (length // _BLOCK_CELLS * _BLOCK_CELLS for length in error.shape)
        rows = error[:down, :across].reshape(-1, _BLOCK_CELLS, across).sum(axis=1)
        blocks = np.abs(sum(rows[:, column::_BLOCK_CELLS] for column in range(_BLOCK_CELLS)))
    return float(blocks.sum(where=np.isfinite(blocks)))
