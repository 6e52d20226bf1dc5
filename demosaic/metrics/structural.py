"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli 2004).

Each channel is scored apart and the three are averaged. The window is an 11×11 Gaussian, variances are the
population's, only windows wholly inside the image count, and nothing is downsampled.
"""

from functools import partial

import numpy as np

from demosaic.metrics.colour import unit_planes
from demosaic.metrics.reduction import Reduction, ScoredTile, mean_named

RADIUS = 5
SIGMA = 1.5
C1, C2 = 0.01**2, 0.03**2  # for a peak of 1


def _local_mean(tile: ScoredTile, planes: np.ndarray) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(planes, SIGMA, radius=RADIUS, axes=(1, 2))[:, *tile.inner(RADIUS)]


def _moments(tile: ScoredTile, image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    planes = unit_planes(image, tile.peak)
    mean = _local_mean(tile, planes)
    return planes, mean, _local_mean(tile, planes * planes) - mean * mean


def _sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    x, mean_x, variance_x = tile.of_reference(_moments)
    y, mean_y, variance_y = _moments(tile, result)
    covariance = _local_mean(tile, x * y) - mean_x * mean_y
    index = (2 * mean_x * mean_y + C1) / (mean_x * mean_x + mean_y * mean_y + C1)
    index *= (2 * covariance + C2) / (variance_x + variance_y + C2)
    return np.array([index.sum(), index.size])


SSIM = Reduction("ssim", _sums, partial(mean_named, "ssim"), reach=RADIUS, least_side=2 * RADIUS + 1)
