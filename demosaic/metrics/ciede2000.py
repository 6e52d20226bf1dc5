"""The mean CIEDE2000 colour difference of sRGB images, with all three weights at 1.

The equations are those of Sharma, Wu and Dalal 2005, The CIEDE2000 color-difference formula.
"""

import functools

import numpy as np

from demosaic.metrics.colour import D65, SRGB_TO_XYZ, lab_from_xyz, linear_from_srgb, mix, unit_planes
from demosaic.metrics.reduction import Reduction, ScoredTile, mean_named


def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """ΔE00 at each pixel of two sets of CIELAB planes."""
    lightness, a, b = np.stack([first, second], axis=1)
    a = a * (1.5 - 0.5 * _vividness(np.hypot(a, b).mean(axis=0)))
    chroma, hue = np.hypot(a, b), np.degrees(np.arctan2(b, a)) % 360
    turn = hue[1] - hue[0]
    wraps = np.abs(turn) > 180
    turn -= np.where(wraps, np.copysign(360, turn), 0)
    # A grey's hue means nothing, but the difference of hues is then zero whatever its weight.
    middle = (hue.mean(axis=0) + 180 * wraps) % 360

    def wave(times: int, degrees: float) -> np.ndarray:
        return np.cos(np.radians(times * middle + degrees))

    hue_weight = 1 - 0.17 * wave(1, -30) + 0.24 * wave(2, 0) + 0.32 * wave(3, 6) - 0.20 * wave(4, -63)
    from_grey, mean_chroma = (lightness.mean(axis=0) - 50) ** 2, chroma.mean(axis=0)
    in_lightness = (lightness[1] - lightness[0]) / (1 + 0.015 * from_grey / np.sqrt(20 + from_grey))
    in_chroma = (chroma[1] - chroma[0]) / (1 + 0.045 * mean_chroma)
    in_hue = 2 * np.sqrt(chroma[0] * chroma[1]) * np.sin(np.radians(turn / 2))
    in_hue /= 1 + 0.015 * mean_chroma * hue_weight
    rotation = -2 * _vividness(mean_chroma) * np.sin(np.radians(60 * np.exp(-(((middle - 275) / 25) ** 2))))
    return np.sqrt(in_lightness**2 + in_chroma**2 + in_hue**2 + rotation * in_chroma * in_hue)


def _vividness(chroma: np.ndarray) -> np.ndarray:
    return np.sqrt(chroma**7 / (chroma**7 + 25.0**7))


def _lab(tile: ScoredTile, image: np.ndarray) -> np.ndarray:
    return lab_from_xyz(mix(SRGB_TO_XYZ, linear_from_srgb(unit_planes(image[tile.inner()], tile.peak))), D65)


def _sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    return np.array([difference(tile.of_reference(_lab), _lab(tile, result)).sum(), tile.core.area])


CIEDE2000 = Reduction("ciede2000", _sums, functools.partial(mean_named, "ciede2000"))
