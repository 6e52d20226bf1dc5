"""The non-local step of LDI-NAT. It sorts and takes eigenvectors, which no stencil can, so it is NumPy.

No sum runs across pixels and every tie has one outcome, so a pixel's bits do not depend on its batch.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from demosaic.stencil import Plane, Site
from demosaic.stencil.compiler.graph import Box
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.passes import run_as_pass
from demosaic.stencil.runtime.canvas import Canvas

PATCH = 5
REACH = 15  # the radius of the block that is searched
SIMILAR = 100  # patches kept
NOISE_SHARE = 0.03
GUARD = 0.01

_CENTRE = PATCH**2 // 2
_SHIFTS = 2 * REACH + 2 - PATCH  # along each axis
_INDEX_BITS = (_SHIFTS**2).bit_length()
_BATCH = 24  # pixels along each side; a batch needs about 30 MB


def thresholded(f: Plane, keep: str) -> Plane:
    """`f`, which a pass returned, thresholded except at the sites of the colour `keep`."""
    return run_as_pass(_Thresholding(keep), [f], outputs=1)[0]


@dataclass(frozen=True)
class _Thresholding:
    keep: str

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        def of(p: Site) -> Box | None:
            radius = 0 if p.colour == self.keep else REACH
            found = None
            for row, column in itertools.product(
                *(range(k - radius, k + radius + 1) for k in (p.row, p.column))
            ):
                if box := inputs[0][2 * (row % 2) + column % 2]:
                    found = box.grown(Box(*2 * (row // 2, column // 2)), 2).joined(found)
            return found

        return [[of(p) for p in PHASES]]

    def run(self, canvas: Canvas, inputs: Sequence[np.ndarray], scalars: Mapping[str, Any]) -> np.ndarray:
        out = inputs[0].copy()
        padded = np.pad(inputs[0], REACH, mode="reflect")
        wanted = [
            p
            for p in PHASES
            if Site(p.row + canvas.origin[0], p.column + canvas.origin[1]).colour != self.keep
        ]
        corners = list(itertools.product(*(range(0, n, _BATCH) for n in canvas.shape)))

        def work(start: int, stop: int) -> None:
            for top, left in corners[start:stop]:
                part = out[top : top + _BATCH, left : left + _BATCH]
                chosen = np.zeros(part.shape, bool)
                for p in wanted:
                    chosen[p.row :: 2, p.column :: 2] = True
                around = padded[top : top + _BATCH + 2 * REACH, left : left + _BATCH + 2 * REACH]
                with np.errstate(over="ignore", invalid="ignore"):
                    part[chosen] = _rebuilt(_similar_patches(around, *np.nonzero(chosen)))

        canvas.share(len(corners), work)
        return out[np.newaxis]


def _similar_patches(around: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(pixel, patch, position), each pixel's own patch first. It is NaN if a distance is not finite."""
    margin = REACH - PATCH // 2
    own = around[margin:-margin, margin:-margin]
    squares = (sliding_window_view(around, (_SHIFTS, _SHIFTS)) - own[..., np.newaxis, np.newaxis]) ** 2
    squares = squares.reshape(*own.shape, -1)
    for axis in (0, 1):
        squares = sum(np.moveaxis(sliding_window_view(squares, PATCH, axis), -1, 0))
    distances = squares[rows, columns]

    # Positive floats sort as their bits do. The index in the low bits settles ties.
    keys = distances.astype(np.float32).view(np.int32).astype(np.int64) << _INDEX_BITS | np.arange(_SHIFTS**2)
    keys[:, _SHIFTS**2 // 2] -= 1 << _INDEX_BITS
    down, right = np.divmod(np.sort(keys)[:, :SIMILAR] % (1 << _INDEX_BITS), _SHIFTS)
    patches = sliding_window_view(around, (PATCH, PATCH))[rows[:, None] + down, columns[:, None] + right]
    patches[~np.isfinite(distances).all(axis=1), 0] = np.nan
    return patches.reshape(len(rows), SIMILAR, PATCH**2).astype(np.float64)


def _rebuilt(patches: np.ndarray) -> np.ndarray:
    """The centre of each pixel's own patch, with its principal components shrunk."""
    mean = patches.mean(axis=1)
    deviations = patches - mean[:, np.newaxis]
    covariance = deviations.transpose(0, 2, 1) @ deviations / SIMILAR
    usable = np.isfinite(covariance).all(axis=(1, 2))  # LAPACK fails on the rest
    mean, own, covariance = mean[usable], deviations[usable, 0], covariance[usable]

    # The mean square of (value − its patch's centre), from the moments.
    variances = covariance.diagonal(axis1=1, axis2=2)
    spread = (
        variances + variances[:, [_CENTRE]] - 2 * covariance[:, _CENTRE] + (mean - mean[:, [_CENTRE]]) ** 2
    )
    noise = NOISE_SHARE * spread.sum(axis=1, keepdims=True) / (PATCH**2 - 1)

    power, components = np.linalg.eigh(covariance)
    power = power.clip(0) + GUARD
    amounts = (own[:, :, np.newaxis] * components).sum(axis=1) * (power - noise).clip(0) / power
    result = np.full(len(patches), np.nan)
    result[usable] = mean[:, _CENTRE] + (amounts * components[:, _CENTRE]).sum(axis=1)
    return result
