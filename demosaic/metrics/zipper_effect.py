"""The share of pixels that show a zipper (Lu and Tan 2003).

A pixel counts if its colour distance to one neighbour, the most similar of eight in the reference, changes by
a visible amount. `zipper` is their definition, in CIELAB. `zipper_rgb` counts only growth, in RGB on 0-255:
it is no published metric, but a stand-in that comes near the level of wang2018's Table 4.
"""

from functools import partial

import numpy as np

from demosaic.metrics.colour import (
    D65,
    SRGB_TO_XYZ,
    distance,
    lab_from_xyz,
    linear_from_srgb,
    mix,
    unit_planes,
)
from demosaic.metrics.reduction import Reduction, ScoredTile, mean_named

VISIBLE = 2.3
NEIGHBOURS = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]  # the first wins a tie


def _lab(tile: ScoredTile, image: np.ndarray) -> np.ndarray:
    return lab_from_xyz(mix(SRGB_TO_XYZ, linear_from_srgb(unit_planes(image, tile.peak))), D65)


def _rgb(tile: ScoredTile, image: np.ndarray) -> np.ndarray:
    # In the file's own levels, where whole numbers tie exactly.
    return unit_planes(image, 1)


def _nearest(tile: ScoredTile, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's most similar neighbour, as an index into the flattened window, and the distance to it."""
    rows, columns = tile.inner(1)
    index = np.arange(tile.window.area).reshape(tile.window.shape)
    neighbour = index[rows, columns].copy()
    least = np.full(neighbour.shape, np.inf)
    for y, x in NEIGHBOURS if neighbour.size else ():
        moved = slice(rows.start + y, rows.stop + y), slice(columns.start + x, columns.stop + x)
        apart = distance(planes[:, rows, columns], planes[:, *moved])
        np.copyto(neighbour, index[moved], where=apart < least)
        np.minimum(least, apart, out=least)
    return neighbour, least


def _nearest_in_lab(tile: ScoredTile, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _nearest(tile, _lab(tile, image))


def _nearest_in_rgb(tile: ScoredTile, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _nearest(tile, _rgb(tile, image))


def _growth(tile: ScoredTile, planes: np.ndarray, neighbour: np.ndarray, before: np.ndarray) -> np.ndarray:
    return distance(planes[:, *tile.inner(1)], planes.reshape(3, -1).take(neighbour, axis=1)) - before


def _count_above(change: np.ndarray, threshold: float) -> np.ndarray:
    # A comparison would take a NaN pixel for a faultless one.
    flagged = np.nan if np.isnan(change).any() else np.count_nonzero(change > threshold)
    return np.array([flagged, change.size], np.float64)


def _lab_sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    growth = _growth(tile, _lab(tile, result), *tile.of_reference(_nearest_in_lab))
    return _count_above(np.abs(growth), VISIBLE)


def _rgb_sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    growth = _growth(tile, _rgb(tile, result), *tile.of_reference(_nearest_in_rgb))
    return _count_above(growth, VISIBLE * tile.peak / 255)


ZIPPER = Reduction("zipper", _lab_sums, partial(mean_named, "zipper"), reach=1, least_side=3)
ZIPPER_RGB = Reduction("zipper_rgb", _rgb_sums, partial(mean_named, "zipper_rgb"), reach=1, least_side=3)
