"""The optional steps around demosaicking: black level, white balance, sRGB, depth and orientation.

Every step works on one pixel at a time, so a tile gets the same bits as the whole image. In a tile task:

    mosaic, white = development.before(block, sensor)
    planes = method.apply(mosaic, pattern, white_level=white, channel_axis=0,
                          dtype=development.kernel_dtype(block.dtype))
    planes = orient(development.after(planes, sensor, block.dtype), development.orientation(sensor))
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from demosaic.core.cfa import CHANNELS, Sensor
from demosaic.core.errors import DemosaicError

_STRIP_PIXELS = 1 << 15  # so that the temporaries stay in cache
# By Exif code: whether the stored rows run backwards, whether the columns do, and whether the two then swap.
_TURNS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}


@dataclass(frozen=True)
class Development:
    """What to do besides demosaicking. By default nothing, and at no cost.

    `sensor` is always a settled one, and `stored` the mosaic's dtype. Samples keep their units unless sRGB
    or another depth is asked for; white then becomes the dtype's maximum, or 1 for floats.
    """

    subtract_black: bool = False
    white_balance: bool = False  # by the sensor's gains; implies subtract_black where black is known
    srgb: bool = False  # implies the two above where the sensor has them; with no matrix, only the curve
    orient: bool = False
    dtype: DTypeLike | None = None

    def check(self, sensor: Sensor, name: object) -> None:
        """Refuse a step that was asked for outright and that the file called `name` cannot support."""
        if self.subtract_black and sensor.black_level is None:
            raise DemosaicError(f"{name} states no black level to subtract. Give --black-level.")
        if self.white_balance and sensor.white_balance is None:
            raise DemosaicError(f"{name} states no white balance. Use grey-world, or give three gains.")

    def output_dtype(self, stored: DTypeLike) -> np.dtype:
        return np.dtype(stored if self.dtype is None else self.dtype)

    def kernel_dtype(self, stored: DTypeLike) -> np.dtype:
        """What the method should return for `after`: floats if arithmetic follows, so as to round once."""
        return np.dtype(np.float32) if self._rescales(stored) else self.output_dtype(stored)

    def output_white(self, sensor: Sensor, stored: DTypeLike) -> float:
        """The value of white in the output."""
        if not self._rescales(stored):
            return self._balanced_white(sensor)
        dtype = self.output_dtype(stored)
        return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)

    def orientation(self, sensor: Sensor) -> int:
        """The Exif code to apply."""
        return (sensor.orientation or 1) if self.orient else 1

    def before(
        self, block: np.ndarray, sensor: Sensor, origin: tuple[int, int] = (0, 0)
    ) -> tuple[np.ndarray, float]:
        """The mosaic to demosaic and its white level. `origin` is the block's first row and column.

        Samples below black stay negative, since clamping them would bias dark areas. After white balance,
        all colours are cut off where the first one saturates: otherwise clipped highlights turn pink.
        """
        white = self._balanced_white(sensor)
        if not self._balances():
            return block, white
        black, gains = (np.roll(np.reshape(cell, (2, 2)), origin, (0, 1)) for cell in self._cell(sensor))
        mosaic = block.astype(np.result_type(block.dtype, np.float32))
        for parity in (0, 1):
            rows = mosaic[parity::2]
            rows -= np.resize(black[parity], block.shape[1]).astype(mosaic.dtype)
            rows *= np.resize(gains[parity], block.shape[1]).astype(mosaic.dtype)
        if self._gains(sensor):
            np.minimum(mosaic, white, out=mosaic)
        return mosaic, white

    def after(self, planes: np.ndarray, sensor: Sensor, stored: DTypeLike) -> np.ndarray:
        """The method's (3, y, x) result in the output's colour space and depth."""
        if not self._rescales(stored):
            return planes
        result = np.empty(planes.shape, self.output_dtype(stored))
        white, top = self._balanced_white(sensor), self.output_white(sensor, stored)
        step = max(1, _STRIP_PIXELS // planes.shape[2])
        for start in range(0, planes.shape[1], step):
            strip = planes[:, start : start + step].astype(np.float32, order="C")
            strip /= white
            if self.srgb:
                if sensor.camera_to_srgb:
                    red, green, blue = strip
                    strip = np.stack([r * red + g * green + b * blue for r, g, b in sensor.camera_to_srgb])
                strip = srgb_curve(strip)
            result[:, start : start + step] = strip if result.dtype.kind == "f" else _rounded(strip, top)
        return result

    def _balances(self) -> bool:
        return self.subtract_black or self.white_balance or self.srgb

    def _rescales(self, stored: DTypeLike) -> bool:
        before, after = np.dtype(stored), self.output_dtype(stored)
        return self.srgb or (before != after and not before.kind == after.kind == "f")

    def _gains(self, sensor: Sensor) -> tuple[float, float, float] | None:
        return sensor.white_balance if self.white_balance or self.srgb else None

    def _cell(self, sensor: Sensor) -> tuple[list[float], list[float]]:
        """The black level and the gain at each position of the 2×2 cell."""
        assert sensor.pattern
        gains = self._gains(sensor) or (1.0, 1.0, 1.0)
        return list(sensor.black_level or (0.0,) * 4), [gains[CHANNELS.index(one)] for one in sensor.pattern]

    def _balanced_white(self, sensor: Sensor) -> float:
        assert sensor.white_level
        if not self._balances():
            return sensor.white_level
        return min(
            (sensor.white_level - black) * gain for black, gain in zip(*self._cell(sensor), strict=True)
        )


def _rounded(unit: np.ndarray, top: float) -> np.ndarray:
    exact = unit if top < 1 << 24 else unit.astype(np.float64)
    return np.rint(np.fmin(np.fmax(exact, 0), 1) * top)  # fmax also turns NaN to black


def srgb_curve(linear: np.ndarray) -> np.ndarray:
    """IEC 61966-2-1's encoding of values with white at 1, continued beyond both ends."""
    knee = 0.0031308
    return np.where(linear <= knee, 12.92 * linear, 1.055 * np.maximum(linear, knee) ** (1 / 2.4) - 0.055)


def orient(planes: np.ndarray, code: int) -> np.ndarray:
    """A view of (..., y, x) as the Exif `code` says to show it."""
    upward, leftward, swapped = _TURNS[code]
    view = planes[..., :: -1 if upward else 1, :: -1 if leftward else 1]
    return view.swapaxes(-1, -2) if swapped else view


def oriented_shape(shape: tuple[int, int], code: int) -> tuple[int, int]:
    return (shape[1], shape[0]) if _TURNS[code][2] else shape


def source_window(rows: slice, columns: slice, shape: tuple[int, int], code: int) -> tuple[slice, slice]:
    """The window of a stored image of `shape` that `orient` turns into this window of the oriented one.

    It may start on an odd row or column even if the given one does not.
    """
    upward, leftward, swapped = _TURNS[code]
    if swapped:
        rows, columns = columns, rows
    return (
        slice(shape[0] - rows.stop, shape[0] - rows.start) if upward else rows,
        slice(shape[1] - columns.stop, shape[1] - columns.start) if leftward else columns,
    )
