"""Stages that change nothing, and take note of what passes. They are for a pipeline in this process."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Witness(Stage):
    """Notes checksums of the input. With these, a copy of it can be told from a change."""

    windows: Sequence[Window]
    checksums: dict[tuple[int, Window], int] = field(default_factory=dict)  # by frame and window

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        for window in filter(wanted.holds, self.windows):
            for frame in _frames(block):
                self.checksums[frame.frame, window] = checksum_of(frame, window)
        return block.pixels


@dataclass(frozen=True)
class FlawWitness(Stage):
    """Keeps the flaws of the result's tiles until they are counted."""

    windows: Sequence[Window]
    flawed: dict[tuple[int, Window], np.ndarray] = field(default_factory=dict)  # by frame and window

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        for frame in () if block.flaws is None else _frames(block):
            flaws = frame._replace(pixels=np.asarray(frame.flaws))
            self.flawed.update(
                {(frame.frame, one): flaws.part(one) for one in self.windows if wanted.holds(one)}
            )
        return block.pixels


def checksum_of(block: Block, window: Window) -> int:
    """Of a window of one frame, and of its masters."""
    total = checksum(block.part(window))
    for role in sorted(block.masters):
        total = checksum(block.masters[role].part(window), total)
    return total


def _frames(block: Block) -> Iterator[Block]:
    for count, at in enumerate(np.ndindex(block.pixels.shape[: -3 if block.info.channels else -2])):
        flaws = None if block.flaws is None else block.flaws[at]
        yield block._replace(pixels=block.pixels[at], frame=block.frame + count, flaws=flaws)
