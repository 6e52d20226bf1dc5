"""The black level and the white balance, on the mosaic."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.fits_values import Revaluing
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.options import FLAT, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import revalued
from demosaic.pipeline.stage import Block, Stage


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
        sensor, subtracted = info.sensor, max(info.sensor.black_level or [0.0])
        white, saturation = (
            one and self._lowest(sensor, one) for one in (sensor.white_level, sensor.saturation)
        )
        black = (0.0,) * len(self._sites(sensor))
        sensor = replace(sensor, black_level=black, white_level=white, saturation=saturation, plateau=None)
        sensor = replace(sensor, white_balance=None) if self.gains else sensor
        is_uneven = self.gains and len(set(info.sensor.white_balance or [1])) > 1
        info = revalued(info, Revaluing(subtracted, None, white) if is_uneven else Revaluing(subtracted))
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, (top, left), width = block.info.sensor, wanted[:2], wanted.shape[1]
        assert sensor.pattern
        mosaic = block.pixels.astype(np.result_type(block.info.dtype, np.float32))
        cell = np.array(self._sites(sensor), mosaic.dtype).reshape(*sensor.pattern.period, 2)
        for row, sites in enumerate(np.roll(cell, (-top, -left), (0, 1))):
            rows = mosaic[..., row :: len(cell), :]
            rows -= np.resize(sites[:, 0], width)
            rows *= np.resize(sites[:, 1], width)
        if self.gains and sensor.white_balance:
            np.minimum(mosaic, self._lowest(sensor, sensor.ceiling), out=mosaic)
        return mosaic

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
