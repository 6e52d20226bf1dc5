"""The output's exposure, colour space and depth, in one pass."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.colour_spaces import SPACES, SRGB, Curve
from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.methods.dtypes import limits, to_dtype
from demosaic.pipeline.options import CAMERA, FULL, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage, strips


def rescales(options: PixelOptions, stored: np.dtype) -> bool:
    """Unless `scale` decides, samples keep their units until a colour space or another depth is asked for."""
    if options.scale:
        return options.scale == FULL
    wanted = np.dtype(options.dtype or stored)
    other_depth = wanted != stored and not wanted.kind == stored.kind == "f"
    return bool(options.srgb or options.colour_space or other_depth)


def working_dtype(options: PixelOptions, stored: np.dtype) -> np.dtype:
    """Of the image as it is demosaicked: floats if `Colour` follows, so as to round only once."""
    wanted = np.dtype(options.dtype or stored)
    if rescales(options, stored):
        return np.dtype(np.float32)
    return np.result_type(wanted, np.float32) if options.space or options.exposure else wanted


@dataclass(frozen=True)
class Colour(Stage):
    """A sensor with no matrix is taken to have the primaries of sRGB."""

    space: str | None
    dtype: np.dtype
    fills: bool = True  # puts white at the dtype's maximum, or at 1 for floats; otherwise white stays
    gain: float = 1.0  # white stays where it is, so this may lift values beyond it

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Colour | None":
        stored, image = before.input.dtype, before.output
        if not (rescales(options, stored) or options.space or options.exposure):
            return None
        if options.space and len(image.channels) != 3:
            raise DemosaicError(
                f"A colour space needs three channels, but the image has {', '.join(image.channels)}. "
                "Leave out --srgb, --colour-space and --matrix."
            )
        stops = image.sensor.baseline_exposure if options.exposure == CAMERA else options.exposure
        return cls(
            options.space, np.dtype(options.dtype or stored), rescales(options, stored), 2.0 ** (stops or 0)
        )

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor, top = info.sensor, self._top(info.sensor)
        black, white = sensor.black_level, sensor.white_level
        scaled = (
            tuple(level * self.gain / white * top for level in black) if black and white and top else None
        )
        sensor = replace(sensor, black_level=scaled, white_level=top, saturation=None)
        if self.gain != 1:
            sensor = replace(sensor, baseline_exposure=None)
        if self.space is None:
            return replace(info, dtype=self.dtype, sensor=sensor)
        return replace(
            info, dtype=self.dtype, colour_space=self.space, sensor=replace(sensor, camera_to_srgb=None)
        )

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, result = block.info.sensor, np.empty(block.pixels.shape, self.dtype)
        precision, top = np.result_type(block.pixels.dtype, np.float32), self._top(sensor)
        assert sensor.white_level and top
        matrix, curve = self._matrix(sensor), SPACES[self.space].curve if self.space else None
        # Values that keep their units, and need no curve, are not rounded by a trip to the scale of 0 to 1.
        white, top = (sensor.white_level, top) if self.fills or curve else (1.0, 1.0)
        for frame in np.ndindex(result.shape[:-3]):
            for rows in strips(wanted.shape):
                strip = np.divide(block.pixels[frame][:, rows], white / self.gain, dtype=precision, order="C")
                strip = strip if matrix is None else _mixed(matrix, strip)
                result[frame][:, rows] = self._stored(strip, curve, top)
        return result

    def _top(self, sensor: Sensor) -> float | None:
        if not self.fills:
            return sensor.white_level
        return 1.0 if self.dtype.kind == "f" else float(np.iinfo(self.dtype).max)

    def _matrix(self, sensor: Sensor) -> list[list[float]] | None:
        if self.space is None:
            return None
        matrix = SPACES[SRGB].to(SPACES[self.space]) @ (sensor.camera_to_srgb or np.eye(3))
        return None if np.array_equal(matrix, np.eye(3)) else matrix.tolist()

    def _stored(self, strip: np.ndarray, curve: Curve | None, top: float) -> np.ndarray:
        """`strip` is consumed."""
        strip = curve.encode(strip) if curve else strip
        if self.dtype.kind == "f":
            return strip if top == 1 else strip * top
        if self.dtype.itemsize > 2:
            return to_dtype((strip.clip(0, 1) if self.fills else strip).astype(np.float64) * top, self.dtype)
        least, most = limits(self.dtype)
        strip *= top
        np.fmax(strip, 0 if self.fills else least, out=strip)  # which also turns NaN to black
        return np.rint(np.fmin(strip, most, out=strip), out=strip)


def _mixed(matrix: list[list[float]], planes: np.ndarray) -> np.ndarray:
    """Not a matrix product, whose rounding can depend on where a pixel lies in its block."""
    result, term = np.empty_like(planes), np.empty_like(planes[0])
    for weights, mixed in zip(matrix, result, strict=True):
        np.multiply(planes[0], weights[0], out=mixed)
        for weight, plane in zip(weights[1:], planes[1:], strict=True):
            mixed += np.multiply(plane, weight, out=term)
    return result
