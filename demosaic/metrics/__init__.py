"""Image quality metrics, each computed tile by tile.

Every function compares two (y, x, 3) images: NumPy, dask, xarray, zarr or anything else that can be sliced.
`peak` is the value of white, which a dtype cannot tell. `border` pixels are left out on every side.
Neither image is rounded or clipped.
"""

import math
import numbers
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError, unknown
from demosaic.metrics.catalogue import reductions_for, scored_area
from demosaic.metrics.reduction import ScoredTile
from demosaic.metrics.spatial_cielab import DISPLAYS

__all__ = [
    "ciede2000",
    "cpsnr",
    "fsim",
    "fsimc",
    "psnr_b",
    "psnr_g",
    "psnr_r",
    "scielab",
    "ssim",
    "zipper",
    "zipper_rgb",
]

TILE = 1024


def cpsnr(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """PSNR in dB, from one mean squared error over all three channels. Infinite for equal images."""
    return _measure("cpsnr", reference, result, peak, border)


def psnr_r(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """PSNR of the red channel, in dB."""
    return _measure("psnr_r", reference, result, peak, border)


def psnr_g(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """PSNR of the green channel, in dB."""
    return _measure("psnr_g", reference, result, peak, border)


def psnr_b(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """PSNR of the blue channel, in dB."""
    return _measure("psnr_b", reference, result, peak, border)


def ssim(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """Structural similarity with an 11×11 Gaussian window, averaged over the channels. 1 is best."""
    return _measure("ssim", reference, result, peak, border)


def scielab(reference: Any, result: Any, *, peak: float, border: int = 0, display: str = "srgb") -> float:
    """The mean S-CIELAB ΔE on the display `srgb` or `crt1996`. 0 is best."""
    if display not in DISPLAYS:
        raise unknown("display", display, DISPLAYS)
    return _measure("scielab", reference, result, peak, border, display)


def ciede2000(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """The mean CIEDE2000 colour difference of two sRGB images. 0 is best."""
    return _measure("ciede2000", reference, result, peak, border)


def fsim(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """Feature similarity of the luminance. 1 is best."""
    return _measure("fsim", reference, result, peak, border)


def fsimc(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """Feature similarity with colour. 1 is best."""
    return _measure("fsimc", reference, result, peak, border)


def zipper(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """The share of pixels with a zipper, by Lu and Tan's definition. 0 is best."""
    return _measure("zipper", reference, result, peak, border)


def zipper_rgb(reference: Any, result: Any, *, peak: float, border: int = 0) -> float:
    """A stand-in for the zipper figure of Wang and others (2018), which is not defined. 0 is best."""
    return _measure("zipper_rgb", reference, result, peak, border)


def _measure(
    name: str, reference: Any, result: Any, peak: float, border: int, display: str = "srgb"
) -> float:
    reference, result = (one if hasattr(one, "shape") else np.asarray(one) for one in (reference, result))
    if len(reference.shape) != 3 or reference.shape[2] != 3 or tuple(reference.shape) != tuple(result.shape):
        raise DemosaicError(
            f"The reference has shape {reference.shape} and the result {result.shape}. "
            "Give two images of the same shape (y, x, 3)."
        )
    if not (isinstance(peak, numbers.Real) and 0 < float(peak) < math.inf):
        raise DemosaicError(f"peak is {peak!r}. Give the value of white, such as 255, 4095 or 1.0.")
    if not isinstance(border, int | np.integer) or border < 0:
        raise DemosaicError(f"border is {border!r}. Give a whole number of pixels, 0 or more.")
    (reduction,) = reductions_for([name])
    border = int(border)
    scored = scored_area(reference.shape[:2], (border, border, border, border), [reduction])
    total: Any = 0.0
    for core in scored.tiles(TILE):
        window = core.grown(reduction.reach).within(scored)
        tile = ScoredTile(np.asarray(reference[window.slices]), core, window, scored, float(peak), display)
        total += reduction.sums(tile, np.asarray(result[window.slices]))
    return reduction.finish(total, float(peak))[name]
