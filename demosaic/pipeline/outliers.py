"""Single samples that stand far out from their neighbours, as hot and dead pixels do.

A sample's excess is how far it lies from the mean of the four nearest at its own site of the cell. Slopes
have none, and noise and texture give every sample some. So it is judged against the excesses around it.
"""

import numpy as np

_RADIUS = 3  # of the square of excesses that it is judged against
_ONE_DEVIATION = 0.68  # the quantile of their sizes. Unlike a mean, it is deaf to other outliers nearby
_CLEAR = 7.0  # deviations
_QUANTISED, _ROUNDED = 0.5, 1e-6  # of a step, and of the sample: the least that a deviation is taken to be
_WORTH_A_LOOK = 4.0  # times the mean size of the eight excesses beside it, which few samples of noise reach
_SPILT = 0.14  # of its excess. A star 1.5 pixels wide gives the pixels beside it more, even in other colours
_DOUBT = 1.5  # deviations that noise may have taken from that
_SAMPLES_AT_ONCE = 1 << 14
_AROUND = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)])


def outlier_reach(period: tuple[int, int]) -> int:
    return max(period) + max(_RADIUS, *period)


def isolated_outliers(
    mosaic: np.ndarray,
    period: tuple[int, int],
    step: float,
    spares_stars: bool = False,
    least_share: float = 0,
) -> np.ndarray:
    """Of one frame, in which NaN is no sample. `step` lies between two values that the sensor can give.

    An outlier also differs from its neighbours by more than `least_share` of their mean.
    """
    (height, width), (down, across) = mosaic.shape, period
    padded = _continued(mosaic, period)
    samples = padded[down:-down, across:-across]
    beside = [padded[down + y :, across + x :][:height, :width] for y, x in _AROUND * period]
    with np.errstate(all="ignore"):
        excess = (beside[0] + beside[1] + beside[2] + beside[3]) * np.float32(-0.25) + samples
    excess[~np.isfinite(excess)] = 0
    squares = np.lib.stride_tricks.sliding_window_view(
        np.pad(excess, _RADIUS, "reflect"), (2 * _RADIUS + 1,) * 2
    )

    found, places = np.zeros(mosaic.shape, bool), _worth_a_look(excess)
    for start in range(0, len(places), _SAMPLES_AT_ONCE):
        at = np.divmod(places[start : start + _SAMPLES_AT_ONCE], width)
        own, size, sign, square = samples[at], np.abs(excess[at]), np.sign(excess[at]), squares[at]
        sizes = np.sort(np.abs(square).reshape(len(own), -1))
        least = np.maximum(_QUANTISED * step, _ROUNDED * np.abs(own))
        deviation = np.maximum(sizes[:, int(_ONE_DEVIATION * sizes.shape[1])], least)
        kept = size > np.maximum(_CLEAR * deviation, least_share * np.abs(own - excess[at]))
        # An outlier gives its neighbours an excess too, but each differs from only one of its own.
        kept &= np.sort([sign * (own - one[at]) for one in beside], axis=0)[1] > size / 2
        if spares_stars:
            spilt = np.sort(sign[:, np.newaxis] * square[:, *(_AROUND + _RADIUS).T])
            kept &= (spilt[:, 1] + spilt[:, 2]) / 2 + _DOUBT * deviation < _SPILT * size
        found[at] = kept
    return found


def _continued(mosaic: np.ndarray, period: tuple[int, int]) -> np.ndarray:
    """With a rim of one period, in which a neighbour beyond the edge is the one on the other side."""
    down, across = period
    padded = np.empty((mosaic.shape[0] + 2 * down, mosaic.shape[1] + 2 * across), np.float32)
    padded[down:-down, across:-across] = mosaic
    for view, length in ((padded, down), (padded.T, across)):
        view[:length], view[-length:] = view[2 * length : 3 * length], view[-3 * length : -2 * length]
    return padded


def _worth_a_look(excess: np.ndarray) -> np.ndarray:
    """Their flat indices."""
    sizes = np.pad(np.abs(excess), 1)
    rows = sizes[:-2] + sizes[1:-1] + sizes[2:]
    nine = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
    return np.flatnonzero(sizes[1:-1, 1:-1] * np.float32(1 + 8 / _WORTH_A_LOOK) > nine)
