"""What a sensor would have recorded of a colour image."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Sample(Stage):
    pattern: CFA

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, channels=(), sensor=replace(info.sensor, pattern=self.pattern))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        planes = block.pixels
        mosaic = np.empty((*planes.shape[:-3], *wanted.shape), planes.dtype)
        for rows, columns, channel in self.pattern.shifted(wanted.top, wanted.left).sites():
            mosaic[..., rows, columns] = planes[..., channel, rows, columns]
        return mosaic
