"""The part of the black level that varies by row and by column."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.balance import subtracts_black
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Destripe(Stage):
    """Subtracts the sensor's black offsets, which leaves each site with one black level."""

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Destripe | None":
        sensor = before.output.sensor
        return cls() if sensor.black_offsets and subtracts_black(options, sensor) else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor = replace(info.sensor, black_offsets=None)
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, dtype = block.info.sensor, np.result_type(block.info.dtype, np.float32)
        assert sensor.black_offsets and sensor.white_level
        down, across, repeating = (np.array(part, dtype) for part in sensor.black_offsets)
        rows, columns = np.arange(wanted.top, wanted.bottom), np.arange(wanted.left, wanted.right)
        mosaic = np.subtract(block.pixels, down.take(rows, mode="wrap")[:, np.newaxis], dtype=dtype)
        for row, line in enumerate(np.roll(repeating, -wanted.top, 0)):
            offsets = across.take(columns, mode="wrap") + line.take(columns, mode="wrap")
            mosaic[..., row :: len(repeating), :] -= offsets
        # Saturated samples have lost their offsets, and would gain stripes.
        np.copyto(mosaic, block.pixels, where=block.pixels >= sensor.ceiling)
        return mosaic
