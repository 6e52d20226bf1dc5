"""The output's exposure, colour space and depth, in one pass."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.colour_spaces import SPACES, SRGB
from demosaic.core.errors import DemosaicError
from demosaic.core.fits_values import Revaluing
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.methods.dtypes import limits
from demosaic.pipeline.options import CAMERA, FULL, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import revalued
from demosaic.pipeline.stage import Block, Stage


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

    @property
    def revisions(self) -> dict[str, int]:
        return {"Colour": 2 if self.space else 1}  # scaling alone still has its first bits

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor, top = info.sensor, self._top(info.sensor)
        black, white = sensor.black_level, sensor.white_level
        scaled = (
            tuple(level * self.gain / white * top for level in black) if black and white and top else None
        )
        sensor = replace(sensor, black_level=scaled, white_level=top, saturation=None)
        if self.gain != 1:
            sensor = replace(sensor, baseline_exposure=None)
        if white and top:
            most = None if self.dtype.kind == "f" else limits(self.dtype)[1]
            linear = Revaluing(None, self.gain * top / white, most)
            info = revalued(info, Revaluing(None, None, top) if self.space else linear)
        if self.space is None:
            return replace(info, dtype=self.dtype, sensor=sensor)
        return replace(
            info, dtype=self.dtype, colour_space=self.space, sensor=replace(sensor, camera_to_srgb=None)
        )

    def working_bytes(self, info: ImageInfo) -> int:
        return 4 * 8 if self.dtype.kind != "f" and self.dtype.itemsize > 2 else 0  # through planes of doubles

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        from demosaic.pipeline.encoding import encode  # which imports Halide

        sensor, result = block.info.sensor, np.empty(block.pixels.shape, self.dtype)
        matrix, top = self._matrix(sensor), self._top(sensor)
        assert sensor.white_level and top
        curve = SPACES[self.space].curve if self.space else None
        # Values that keep their units, and need no curve, are not rounded by a trip to the scale of 0 to 1.
        white, top = (sensor.white_level, top) if self.fills or curve else (1.0, 1.0)
        least = 0 if self.fills else limits(self.dtype)[0]
        for frame in np.ndindex(result.shape[:-3]):
            encode(result[frame], block.pixels[frame], matrix, white / self.gain, curve, top, least)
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
