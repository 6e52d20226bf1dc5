"""A stage: one thing that is done to an image, written as if the image were never cut up."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window


class Block(NamedTuple):
    """The pixels in one window of an image: (..., y, x) of a mosaic, or else (..., channel, y, x)."""

    pixels: np.ndarray
    window: Window
    info: ImageInfo  # of the whole image
    frame: int = 0  # the first that it holds
    threads: int = 1  # that may work on it

    def part(self, window: Window) -> np.ndarray:
        return self.pixels[..., *window.slices_in(self.window)]


class Stage(ABC):
    """It is small, immutable and picklable, and a pixel's result does not depend on the block it came in."""

    revision: ClassVar[int] = 1  # raise it when the stage's bits change, so that stored tiles are not reused

    @property
    def halo(self) -> int:
        """How far beyond `source_of(window)` it reads to make `window`."""
        return 0

    @property
    def revisions(self) -> dict[str, int]:
        return {type(self).__name__: self.revision}

    def describe(self, info: ImageInfo) -> ImageInfo:
        """What becomes of an image's description."""
        return info

    def source_of(self, window: Window, info: ImageInfo) -> Window:
        """Where a window of the result lies in the image `info`, for a stage that moves pixels."""
        return window

    def working_bytes(self, info: ImageInfo) -> int:
        """The memory that it takes for each pixel of a block of `info`, besides that block and the result."""
        return 0

    @abstractmethod
    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        """The result over `wanted`. The block ends where the halo or the image does. Do not change it."""
