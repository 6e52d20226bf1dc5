"""Keeping an image between black and white, which methods overshoot at edges."""

import math
from dataclasses import dataclass

import numpy as np

from demosaic.core.fits_values import Revaluing
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.methods.dtypes import limits
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import revalued
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Clip(Stage):
    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Clip | None":
        return cls() if options.clip else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        return revalued(info, Revaluing(most=info.sensor.white_level))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, dtype = block.info.sensor, block.info.dtype
        assert sensor.white_level
        black, white = min(sensor.black_level or [0.0]), sensor.white_level
        if dtype.kind != "f":
            least, most = limits(dtype)
            black, white = min(max(math.ceil(black), least), most), min(math.floor(white), most)
        return block.pixels.clip(black, white)
