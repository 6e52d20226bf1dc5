"""From the channels of other filters, such as C, M, Y and G, to red, green and blue."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import nominal_matrix
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage, strips


@dataclass(frozen=True)
class Primaries(Stage):
    """Linear sRGB, by the sensor's matrix, or else by what the filters' names imply."""

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Primaries | None":
        image = before.output
        if not options.space or image.channels == tuple(CHANNELS):
            return None
        if _matrix_of(image) is None:
            raise DemosaicError(
                f"Nothing says how the channels {', '.join(image.channels)} make red, green and blue. Give "
                f"--matrix, as three rows of {len(image.channels)} numbers, or leave out the colour space."
            )
        return cls()

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, channels=tuple(CHANNELS), sensor=replace(info.sensor, camera_to_srgb=None))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        return mixed(block.pixels, _matrix_of(block.info))


def mixed(planes: np.ndarray, matrix: Any) -> np.ndarray:
    """Of floats (..., channel, y, x). A product of matrices might round by a pixel's place in its block."""
    result = np.zeros((*planes.shape[:-3], len(matrix), *planes.shape[-2:]), planes.dtype)
    for rows in strips(planes.shape[-2:]):
        for (made, given), weight in np.ndenumerate(np.asarray(matrix, planes.dtype)):
            if weight:
                result[..., made, rows, :] += weight * planes[..., given, rows, :]
    return result


def _matrix_of(image: ImageInfo) -> Any:
    return image.sensor.camera_to_srgb or nominal_matrix(image.channels)
