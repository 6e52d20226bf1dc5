"""The output's colour space and depth."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage

_STRIP_PIXELS = 1 << 15  # so that the temporaries stay in cache


def rescales(options: PixelOptions, stored: np.dtype) -> bool:
    """Samples keep their units unless sRGB or another depth is asked for."""
    wanted = np.dtype(options.dtype or stored)
    return options.srgb or (wanted != stored and not wanted.kind == stored.kind == "f")


@dataclass(frozen=True)
class Colour(Stage):
    """Puts white at the dtype's maximum, or at 1 for floats. `srgb` without a matrix is only the curve."""

    srgb: bool
    dtype: np.dtype

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Colour | None":
        stored = before.input.dtype
        return cls(options.srgb, np.dtype(options.dtype or stored)) if rescales(options, stored) else None

    @property
    def _top(self) -> float:
        return 1.0 if self.dtype.kind == "f" else float(np.iinfo(self.dtype).max)

    def describe(self, info: ImageInfo) -> ImageInfo:
        black, white = info.sensor.black_level, info.sensor.white_level
        scaled = tuple(level / white * self._top for level in black) if black and white else None
        info = replace(
            info, dtype=self.dtype, sensor=replace(info.sensor, black_level=scaled, white_level=self._top)
        )
        if not self.srgb:
            return info
        return replace(info, colour_space="srgb", sensor=replace(info.sensor, camera_to_srgb=None))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, result = block.info.sensor, np.empty(block.pixels.shape, self.dtype)
        assert sensor.white_level
        step = max(1, _STRIP_PIXELS // wanted.shape[1])
        for frame in np.ndindex(result.shape[:-3]):
            for start in range(0, wanted.shape[0], step):
                rows = np.s_[:, start : start + step]
                strip = block.pixels[frame][rows].astype(np.float32, order="C")
                strip /= sensor.white_level
                if self.srgb:
                    if sensor.camera_to_srgb:
                        red, green, blue = strip
                        strip = np.stack(
                            [r * red + g * green + b * blue for r, g, b in sensor.camera_to_srgb]
                        )
                    strip = srgb_curve(strip)
                result[frame][rows] = strip if self.dtype.kind == "f" else _rounded(strip, self._top)
        return result


def _rounded(unit: np.ndarray, top: float) -> np.ndarray:
    exact = unit if top < 1 << 24 else unit.astype(np.float64)
    return np.rint(np.fmin(np.fmax(exact, 0), 1) * top)  # fmax also turns NaN to black


def srgb_curve(linear: np.ndarray) -> np.ndarray:
    """IEC 61966-2-1's encoding of values with white at 1, continued beyond both ends."""
    knee = 0.0031308
    return np.where(linear <= knee, 12.92 * linear, 1.055 * np.maximum(linear, knee) ** (1 / 2.4) - 0.055)
