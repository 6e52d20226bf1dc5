"""A part of the image. Stages run on no more pixels than count, so little else is read or worked on."""

from dataclasses import dataclass

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.options import CAMERA, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import regridded
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Crop(Stage):
    window: Window

    @classmethod
    def by_the_camera(cls, options: PixelOptions, before: Pipeline) -> "Crop | None":
        """A file gives its crop for the image as it is stored, so this comes before any turn."""
        window = before.output.sensor.default_crop
        return cls(window) if options.crop == CAMERA and window else None

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Crop | None":
        """A region is a part of the finished image, so this comes last."""
        if options.crop in (None, CAMERA):
            return None
        (top, left, height, width), whole = options.crop, before.output.bounds
        window = Window(top, left, top + height, left + width)
        if not whole.holds(window):
            raise DemosaicError(
                f"--crop {top},{left},{height},{width} (Y,X,HEIGHT,WIDTH) reaches beyond the image, which "
                f"has {whole.bottom} rows and {whole.right} columns. Choose a region inside it."
            )
        return cls(window)

    def describe(self, info: ImageInfo) -> ImageInfo:
        return regridded(info, self.window)

    def source_of(self, window: Window, info: ImageInfo) -> Window:
        return window.moved(self.window.top, self.window.left)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        return block.pixels
