"""White highlights from a sensor that saturates below its white level."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.methods.dtypes import to_dtype
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage, strips

_FROM, _TO = 0.97, 0.995  # shares of saturation, between which a pixel is raised gradually


@dataclass(frozen=True)
class Highlights(Stage):
    """`Balance` has left blown pixels grey, at the level of saturation. This raises them to white.

    Taking that level for white would too, but would brighten just those frames of a series that show it.
    """

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Highlights | None":
        return cls() if before.output.sensor.saturation and options.balances else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, sensor=replace(info.sensor, saturation=None))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, planes = block.info.sensor, block.pixels
        assert sensor.white_level and sensor.saturation
        for rows in strips(wanted.shape):
            least = block.pixels[..., rows, :].min(axis=-3, keepdims=True)
            if least.max() > _FROM * sensor.saturation:
                share = ((least / np.float32(sensor.saturation) - _FROM) / (_TO - _FROM)).clip(0, 1)
                planes = planes.copy() if planes is block.pixels else planes
                raised = planes[..., rows, :] + share * (sensor.white_level - sensor.saturation)
                planes[..., rows, :] = to_dtype(raised, planes.dtype)
        return planes
