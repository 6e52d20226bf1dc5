"""What a sensor would have recorded of a colour image."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import responses
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.methods.dtypes import to_dtype
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Sample(Stage):
    """The image has a channel for each filter, by name. Or else it is RGB, which each filter mixes."""

    pattern: CFA

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, channels=(), sensor=replace(info.sensor, pattern=self.pattern))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        planes, names, filters = block.pixels, block.info.channels, self.pattern.channels
        mosaic = np.empty((*planes.shape[:-3], *wanted.shape), planes.dtype)
        for rows, columns, channel in self.pattern.sites(wanted.top, wanted.left):
            if filters[channel] in names or self.pattern.is_rgb:
                number = names.index(filters[channel]) if filters[channel] in names else channel
                mosaic[..., rows, columns] = planes[..., number, rows, columns]
            else:
                mosaic[..., rows, columns] = _mixed(
                    planes[..., rows, columns], rgb_responses(self.pattern)[channel]
                )
        return mosaic


def rgb_responses(pattern: CFA) -> np.ndarray:
    """Each channel's response to R, G and B."""
    if (known := responses(pattern.channels)) is None:
        raise DemosaicError(
            f"What the filters of {pattern.name} would record of an RGB image is not known. "
            "Sample an image that has a channel for each with demosaic.mosaic."
        )
    return known


def _mixed(rgb: np.ndarray, response: np.ndarray) -> np.ndarray:
    passed = rgb[..., response > 0, :, :]
    if rgb.dtype == bool:  # a mask
        return np.asarray(passed.any(axis=-3))
    total = sum(np.moveaxis(passed, -3, 0), np.zeros(rgb.shape[:-3] + rgb.shape[-2:]))
    return to_dtype(total / max(1, passed.shape[-3]), rgb.dtype)
