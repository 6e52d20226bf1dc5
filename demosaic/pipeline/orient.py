"""Turning an image of channels the way up that its file says."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.move import Move
from demosaic.core.orientation import UPRIGHT, orient, stored_window
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import moved
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Orient(Stage):
    code: int  # Exif's

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Orient | None":
        code = before.output.sensor.orientation or UPRIGHT
        return cls(code) if options.orient and code != UPRIGHT else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        info = moved(info, Move.turning(info.shape, self.code))
        return replace(info, sensor=replace(info.sensor, orientation=UPRIGHT, default_crop=None))

    def source_of(self, window: Window, info: ImageInfo) -> Window:
        return stored_window(window, info.shape, self.code)

    def flaws(self, block: Block, wanted: Window) -> np.ndarray | None:
        return None if block.flaws is None else orient(block.flaws, self.code)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        return np.ascontiguousarray(orient(block.pixels, self.code))
