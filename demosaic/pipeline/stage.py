"""A stage: one thing that is done to an image, written as if the image were never cut up."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window

DEFECTIVE, MISSING = 1, 2  # flaws. Both kinds of sample are filled, but a missing one's pixel stays missing
_STRIP_PIXELS = 1 << 15


def strips(shape: tuple[int, int]) -> list[slice]:
    """Bands of rows that are small enough for NumPy's temporaries to stay in cache."""
    step = max(1, _STRIP_PIXELS // max(1, shape[1]))
    return [slice(top, top + step) for top in range(0, shape[0] if shape[1] else 0, step)]


class Block(NamedTuple):
    """The pixels in one window of an image: (..., y, x) of a mosaic, or else (..., channel, y, x)."""

    pixels: np.ndarray
    window: Window
    info: ImageInfo  # of the whole image
    frame: int = 0  # the first that it holds
    threads: int = 1  # that may work on it
    flaws: np.ndarray | None = None  # 0 or the flaw of each pixel, with or without channels; None for all 0
    masters: Mapping[str, "Block"] = {}  # darks and the like, (y, x), in the input's pixels

    def part(self, window: Window) -> np.ndarray:
        return self.pixels[..., *window.slices_in(self.window)]

    def having(self, flaw: int) -> np.ndarray | None:
        """Where its pixels have this flaw, in their own shape; None if none has."""
        if self.flaws is None or not (found := self.flaws == flaw).any():
            return None
        return np.broadcast_to(
            found if found.ndim == self.pixels.ndim else found[..., None, :, :], self.pixels.shape
        )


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

    def flaws(self, block: Block, wanted: Window) -> np.ndarray | None:
        """The flaws of the result. A stage that turns or merges pixels does the same to these."""
        if block.flaws is None:
            return None
        return block.flaws[..., *self.source_of(wanted, block.info).slices_in(block.window)]

    @abstractmethod
    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        """The result over `wanted`. The block ends where the halo or the image does. Do not change it."""


class Finder(Stage):
    """A stage that changes no sample, and finds flaws. A sample keeps the first flaw that is found in it."""

    flaw: ClassVar[int]

    @abstractmethod
    def find(self, block: Block, wanted: Window) -> np.ndarray | None:
        """Which samples of `wanted` have the flaw. It may leave out the axes of frames."""

    def flaws(self, block: Block, wanted: Window) -> np.ndarray | None:
        earlier, found = super().flaws(block, wanted), self.find(block, wanted)
        if found is None or not found.any():
            return earlier
        flaws = np.broadcast_to(found * np.uint8(self.flaw), block.part(wanted).shape)
        return flaws if earlier is None else np.where(earlier, earlier, flaws)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        return np.ma.getdata(block.part(wanted))
