"""How an image and its pyramid are cut into tiles, and tiles grouped into windows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from demosaic.core.window import Window

_TOP_OF_PYRAMID = 256  # the longest side of the smallest level
_MOST_HALVINGS = 3  # in one task; more would store tiny chunks


class Tile(NamedTuple):
    """One task's share of one level. It also writes the next few levels of its area."""

    level: int
    frame: int
    row: int
    column: int


@dataclass(frozen=True)
class Grid:
    frames: int
    shape: tuple[int, int]
    tile: int  # even
    pyramid: bool

    @property
    def levels(self) -> int:
        return 1 + max(1, math.ceil(math.log2(max(self.shape) / _TOP_OF_PYRAMID))) if self.pyramid else 1

    @property
    def pixels(self) -> int:
        return self.frames * math.prod(self.shape)

    @property
    def _halvings(self) -> int:
        """How often a tile can be halved with no block of 2×2 straddling two tiles."""
        if max(self.shape) <= self.tile:
            return self.levels
        return min(_MOST_HALVINGS, (self.tile & -self.tile).bit_length() - 1)

    @property
    def bases(self) -> range:
        """The levels that are cut into tiles, each once the one before is finished."""
        return range(0, max(1, self.levels - 1), self._halvings)

    def written_by(self, tile: Tile) -> range:
        return range(tile.level + bool(tile.level), min(tile.level + self._halvings + 1, self.levels))

    def level_shape(self, level: int) -> tuple[int, int]:
        return -(-self.shape[0] >> level), -(-self.shape[1] >> level)

    def chunk_shape(self, level: int) -> tuple[int, int]:
        """A chunk is what one tile writes, so each has one writer."""
        side = -(-self.tile >> (level and (level - 1) % self._halvings + 1))
        height, width = self.level_shape(level)
        return min(side, height), min(side, width)

    def counts(self, level: int = 0) -> tuple[int, int]:
        height, width = self.level_shape(level)
        return math.ceil(height / self.tile), math.ceil(width / self.tile)

    @property
    def tile_count(self) -> int:
        return self.frames * math.prod(self.counts())

    def window(self, tile: Tile) -> Window:
        top, left = tile.row * self.tile, tile.column * self.tile
        whole = Window(0, 0, *self.level_shape(tile.level))
        return Window(top, left, top + self.tile, left + self.tile).within(whole)

    def groups(self, level: int, rows: int, columns: int) -> Iterator[list[Tile]]:
        """The tiles of a level, in rectangles of at most this many."""
        down, across = self.counts(level)
        for frame in range(self.frames):
            for top, left in itertools.product(range(0, down, rows), range(0, across, columns)):
                places = itertools.product(
                    range(top, min(top + rows, down)), range(left, min(left + columns, across))
                )
                yield [Tile(level, frame, *place) for place in places]
