"""Turning an image of channels the way up that its file says."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.orientation import UPRIGHT, orient, stored_window, swaps_axes
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Orient(Stage):
    code: int  # Exif's

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Orient | None":
        code = before.output.sensor.orientation or UPRIGHT
        return cls(code) if options.orient and code != UPRIGHT else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        # The header's row order and sky coordinates would now be wrong.
        info = replace(info, sensor=replace(info.sensor, orientation=UPRIGHT), fits_geometry=None)
        if not swaps_axes(self.code):
            return info
        size = info.pixel_size
        return replace(info, shape=info.shape[::-1], pixel_size=size and PixelSize(size.x, size.y, size.unit))

    def source_of(self, window: Window, info: ImageInfo) -> Window:
        return stored_window(window, info.shape, self.code)

    def flaws(self, block: Block, wanted: Window) -> np.ndarray | None:
        return None if block.flaws is None else orient(block.flaws, self.code)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        return np.ascontiguousarray(orient(block.pixels, self.code))
