"""A stage that changes nothing, and notes checksums of the pixels that pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Witness(Stage):
    """For blocks of one frame, in this process. With these, a copy of an input can be told from a change."""

    windows: Sequence[Window]
    checksums: dict[tuple[int, Window], int] = field(default_factory=dict)  # by frame and window

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        for window in filter(wanted.holds, self.windows):
            self.checksums[block.frame, window] = checksum(block.part(window))
        return block.pixels
