"""How an image and its pyramid are cut into tiles. Every level has tiles of the same size."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from demosaic.core.window import Window

_TOP_OF_PYRAMID = 256  # the longest side of the smallest level


class Tile(NamedTuple):
    """What is stored as one object, by one writer."""

    level: int
    frame: int
    row: int
    column: int


@dataclass(frozen=True)
class Grid:
    frames: int
    shape: tuple[int, int]
    side: int  # of a tile; even, so that no block of 2×2 straddles two
    levels: int = 1

    def level_shape(self, level: int) -> tuple[int, int]:
        return -(-self.shape[0] >> level), -(-self.shape[1] >> level)

    def counts(self, level: int = 0) -> tuple[int, int]:
        height, width = self.level_shape(level)
        return math.ceil(height / self.side), math.ceil(width / self.side)

    @property
    def tile_count(self) -> int:
        """At full resolution."""
        return self.frames * math.prod(self.counts())

    def tiles(self, level: int = 0, frames: range | None = None) -> Iterator[Tile]:
        down, across = self.counts(level)
        for frame in frames or range(self.frames):
            yield from (Tile(level, frame, row, column) for row in range(down) for column in range(across))

    def number(self, tile: Tile) -> int:
        """Its place among the tiles of its level."""
        down, across = self.counts(tile.level)
        return (tile.frame * down + tile.row) * across + tile.column

    def window(self, tile: Tile) -> Window:
        top, left = tile.row * self.side, tile.column * self.side
        whole = Window(0, 0, *self.level_shape(tile.level))
        return Window(top, left, top + self.side, left + self.side).within(whole)

    def parent(self, tile: Tile) -> Tile | None:
        """The tile of the next coarser level that covers it."""
        if tile.level + 1 == self.levels:
            return None
        return Tile(tile.level + 1, tile.frame, tile.row // 2, tile.column // 2)

    def children(self, tile: Tile) -> list[Tile]:
        spans = zip(tile[2:], self.counts(tile.level - 1), strict=True)
        rows, columns = (range(2 * index, min(2 * index + 2, count)) for index, count in spans)
        return [Tile(tile.level - 1, tile.frame, *place) for place in itertools.product(rows, columns)]


def pyramid_levels(shape: tuple[int, int]) -> int:
    return 1 + max(1, math.ceil(math.log2(max(shape) / _TOP_OF_PYRAMID)))
