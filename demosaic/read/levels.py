"""What samples show of a sensor's range: a white level that holds them, and a ceiling at which they pile up.

Windows may be floats with NaN for missing samples, whatever the mosaic's dtype.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.sensor import Sensor, Triple
from demosaic.pipeline.excess import peak_of

_OVERSHOOT = 1.1  # that calibration or resampling may leave in floats whose white is 1
_STRAY_SHARE = 1e-3  # of samples that may go further still, as hot pixels do
_BAND = 0.02  # of the sensor's range: saturated samples scatter by less
_FEWEST_CELLS, _PILE_RATIO, _MOST_SATURATED = 16, 4, 0.9
_OUTLYING_SHARE = 0.1  # of a plateau's cells, which lie on its rim
_TINT = 1.02  # of one colour over another
_GREEN = CHANNELS.index("G")


class Guess(NamedTuple):
    white: float
    peak: float  # the largest sample


def guess_white(windows: Iterable[np.ndarray], dtype: np.dtype, floor: float = 0) -> Guess:
    """The least 2ⁿ − 1 above `floor` that holds the samples: from 255 for integers, and from 1 for floats."""
    peak, strays, count = 0.0, 0, 0
    for window in windows:
        own = peak_of(window)
        peak, count = max(peak, own), count + window.size
        if dtype.kind == "f" and own > _OVERSHOOT:
            strays += int(np.count_nonzero((window > _OVERSHOOT) & (window < math.inf)))
    if dtype.kind == "f" and floor < 1 and peak < 255 and strays <= max(1, _STRAY_SHARE * count):
        return Guess(1.0, peak)
    least = max(1 if dtype.kind == "f" else 255, math.ceil(peak), math.floor(floor) + 1)
    most = 2**1023 if dtype.kind == "f" else np.iinfo(dtype).max
    return Guess(float(min(2 ** least.bit_length() - 1, most)), peak)


def plateau_of(windows: Iterable[np.ndarray], sensor: Sensor) -> Triple | None:
    """The level below white at which green piles up with none above it, and what red and blue reach there.

    It may be saturation, or only an even patch. `saturation_of` tells which, once the gains are known.
    """
    if sensor.pattern is None or sensor.pattern.channels != tuple(CHANNELS):
        return None
    tops = [_top_of(window, sensor) for window in windows]
    near = max(top for top, _ in tops) - _BAND * sensor.span
    return max((pile for top, pile in tops if pile and top >= near), key=sum, default=None)


def saturation_of(sensor: Sensor) -> float | None:
    """The level of the sensor's plateau, if white balance would tint it as it does blown highlights."""
    if not (sensor.plateau and sensor.white_balance and sensor.plateau[_GREEN] < sensor.ceiling):
        return None
    black, level = sensor.highest_black, sensor.plateau[_GREEN]
    red, green, blue = balanced = np.subtract(sensor.plateau, black) * sensor.white_balance
    all_stop = np.ptp(sensor.plateau) < _BAND * sensor.span
    return (
        level
        if min(red, blue) > _TINT * green or (all_stop and max(balanced) > _TINT * min(balanced))
        else None
    )


def _top_of(window: np.ndarray, sensor: Sensor) -> tuple[float, Triple | None]:
    assert sensor.pattern and sensor.white_level
    height, width = (
        side - side % period for side, period in zip(window.shape, sensor.pattern.period, strict=True)
    )
    sites: list[list[np.ndarray]] = [[], [], []]
    for rows, columns, channel in sensor.pattern.sites():
        sites[channel].append(window[:height, :width][rows, columns])
    # The lesser of two greens, so that a hot pixel does not hide the plateau.
    cells, band = np.minimum(sites[_GREEN][0], sites[_GREEN][-1]), _BAND * sensor.span
    top = peak_of(cells)
    if top < sensor.white_level - sensor.span / 2:
        return top, None
    piled = cells > top - band
    count = np.count_nonzero(piled)
    if not _FEWEST_CELLS <= count <= _MOST_SATURATED * cells.size:
        return top, None
    level = float(np.quantile(cells[piled], _OUTLYING_SHARE, method="lower"))
    below = np.count_nonzero(cells > top - 2 * band) - count
    if count < _PILE_RATIO * below or level > sensor.white_level - band / 4:
        return top, None
    red, blue = (np.quantile(np.nan_to_num(own[0][piled]), 1 - _OUTLYING_SHARE) for own in sites[::2])
    return top, (float(red), level, float(blue))
