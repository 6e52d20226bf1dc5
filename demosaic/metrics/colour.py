"""Colour conversions on planes of shape (3, y, x).

scikit-image's are not used: S-CIELAB needs any white point, and negative values that are not clipped.
"""

import numpy as np

SRGB_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
D65 = SRGB_TO_XYZ.sum(axis=1)


def unit_planes(image: np.ndarray, peak: float) -> np.ndarray:
    """A (y, x, 3) image as float64 planes with the peak at 1."""
    return np.divide(np.moveaxis(image, -1, 0), peak, dtype=np.float64, order="C")


def mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    # Not a matrix product, whose rounding can depend on a pixel's position and so break ties.
    return np.stack([a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in matrix])


def linear_from_srgb(planes: np.ndarray) -> np.ndarray:
    return np.where(planes > 0.04045, ((np.abs(planes) + 0.055) / 1.055) ** 2.4, planes / 12.92)


def lab_from_xyz(xyz: np.ndarray, white: np.ndarray) -> np.ndarray:
    relative = xyz / white[:, None, None]
    x, y, z = np.where(relative > 0.008856, np.cbrt(relative), 7.787 * relative + 16 / 116)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Euclidean distance at each pixel: ΔE, for CIELAB planes."""
    a, b, c = first - second
    return np.sqrt(a * a + b * b + c * c)
