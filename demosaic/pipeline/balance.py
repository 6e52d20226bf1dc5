"""The black level and the white balance, on the mosaic."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.core.fits_values import Revaluing
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor, by_site
from demosaic.core.window import Window
from demosaic.methods.dtypes import for_kernel
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.options import FLAT, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import revalued
from demosaic.pipeline.stage import Block, Stage
from demosaic.stencil.compiler.codegen import halide_type, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.runtime.calls import call


def subtracts_black(options: PixelOptions, sensor: Sensor) -> bool:
    """Any gain that differs by colour or by place needs black at 0."""
    shades = FLAT in options.masters or (options.camera_flat and sensor.is_shaded)
    return options.subtract_black or options.balances or shades


@dataclass(frozen=True)
class Balance(Stage):
    """Subtracts the sensor's black level, and with `gains` applies its white balance.

    Samples below black stay negative, since clamping them would bias dark areas. After white balance, all
    colours are cut off where the first one saturates: otherwise clipped highlights turn pink.
    """

    gains: bool

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Balance | None":
        if before.has(Calibrate) and not options.balances:  # which has subtracted black
            return None
        return cls(options.balances) if subtracts_black(options, before.output.sensor) else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor, subtracted = info.sensor, info.sensor.highest_black
        white, saturation = (
            one and self._lowest(sensor, one) for one in (sensor.white_level, sensor.saturation)
        )
        black = (0.0,) * len(self._sites(sensor))
        if sensor.noise_profile:
            gains = (gain for _, gain in self._sites(sensor))
            sensor = replace(sensor, noise_profile=sensor.noise_profile.amplified(*gains))
        sensor = replace(sensor, black_level=black, white_level=white, saturation=saturation, plateau=None)
        sensor = replace(sensor, white_balance=None) if self.gains else sensor
        is_uneven = self.gains and len(set(info.sensor.white_balance or [1])) > 1
        info = revalued(info, Revaluing(subtracted, None, white) if is_uneven else Revaluing(subtracted))
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, result = (
            block.info.sensor,
            np.empty(block.pixels.shape, np.result_type(block.info.dtype, "f4")),
        )
        assert sensor.pattern
        period = sensor.pattern.period
        first_rows = wanted._replace(bottom=wanted.top + period[0])
        black, gain = (
            by_site(one, period, first_rows, result.dtype) for one in zip(*self._sites(sensor), strict=True)
        )
        most = self._lowest(sensor, sensor.ceiling) if self.gains and sensor.white_balance else math.inf
        for frame in np.ndindex(result.shape[:-2]):
            mosaic = for_kernel(block.pixels[frame])
            routine = _BalanceRows(mosaic.dtype.name, result.dtype.name)
            for row in range(min(period[0], wanted.shape[0])):
                rows = slice(row, None, period[0])
                call(
                    routine,
                    mosaic=mosaic[rows],
                    black=black[row],
                    gain=gain[row],
                    most=most,
                    result=result[frame][rows],
                )
        return result

    def _sites(self, sensor: Sensor) -> list[tuple[float, float]]:
        """The black level and the gain at each site of the pattern."""
        assert sensor.pattern
        gains = sensor.white_balance if self.gains else None
        return [
            (sensor.black_level[site] if sensor.black_level else 0.0, gains[channel] if gains else 1.0)
            for site, (_, _, channel) in enumerate(sensor.pattern.sites())
        ]

    def _lowest(self, sensor: Sensor, level: float) -> float:
        """The least that a level becomes at any site."""
        return min((level - black) * gain for black, gain in self._sites(sensor))


@dataclass(frozen=True)
class _BalanceRows(Routine):
    """Of rows that have the same filters."""

    dtype: str
    precision: str

    def arguments(self) -> Arguments:
        return {
            "mosaic": ArrayArgument(self.dtype, 2),
            **dict.fromkeys(("black", "gain"), ArrayArgument(self.precision, 1)),
            "most": NumberArgument(self.precision),
            "result": ArrayArgument(self.precision, 2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        value = (hl.cast(halide_type(self.precision), given.mosaic[x, y]) - given.black[x]) * given.gain[x]
        result = hl.Func("result")
        result[x, y] = hl.select(value > given.most, given.most, value)  # NaN stays NaN
        result.vectorize(x, lanes(self.precision), hl.TailStrategy.GuardWithIf)
        return result
