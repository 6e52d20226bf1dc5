"""Peak signal-to-noise ratio, of each channel and of all three together (CPSNR)."""

import math

import numpy as np

from demosaic.metrics.reduction import Reduction, ScoredTile


def squared_error(reference: np.ndarray, result: np.ndarray) -> np.ndarray:
    """The float64 sum of squared differences in each channel of two (y, x, 3) arrays."""
    height, width, channels = reference.shape
    error = np.subtract(reference, result, dtype=np.float64).reshape(height, width * channels)
    # Down the columns first, since NumPy is slow over an innermost axis of three.
    return np.einsum("ij,ij->j", error, error).reshape(width, channels).sum(axis=0)


def decibels(squared_error: float, samples: float, peak: float) -> float:
    """The PSNR of a sum of squared errors: infinite if it is zero, and NaN without samples."""
    if not samples or not math.isfinite(squared_error):
        return math.nan
    return 10 * math.log10(float(peak) ** 2 * samples / squared_error) if squared_error else math.inf


def psnr_from_sums(squared_errors: np.ndarray, pixels: float, peak: float) -> dict[str, float]:
    """`cpsnr`, `psnr_r`, `psnr_g` and `psnr_b` from each channel's sum over `pixels` pixels."""
    red, green, blue = (float(total) for total in squared_errors)
    return {
        "cpsnr": decibels(red + green + blue, 3 * pixels, peak),
        "psnr_r": decibels(red, pixels, peak),
        "psnr_g": decibels(green, pixels, peak),
        "psnr_b": decibels(blue, pixels, peak),
    }


def _sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    inner = tile.inner()
    return np.array([*squared_error(tile.reference[inner], result[inner]), tile.core.area])


def _finish(sums: np.ndarray, peak: float) -> dict[str, float]:
    return psnr_from_sums(sums[:3], float(sums[3]), peak)


PSNR = Reduction("psnr", _sums, _finish)
