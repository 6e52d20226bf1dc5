"""Rectangles of pixels."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def around(cls, windows: Iterable["Window"]) -> "Window":
        tops, lefts, bottoms, rights = zip(*windows, strict=True)
        return cls(min(tops), min(lefts), max(bottoms), max(rights))

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def area(self) -> int:
        height, width = self.shape
        return height * width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def slices_in(self, outer: "Window") -> tuple[slice, slice]:
        """Its slices in an array that holds `outer`."""
        return self.moved(-outer.top, -outer.left).slices

    def moved(self, rows: int, columns: int) -> "Window":
        return Window(self.top + rows, self.left + columns, self.bottom + rows, self.right + columns)

    def grown(self, margin: int) -> "Window":
        return Window(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def within(self, outer: "Window") -> "Window":
        """The part of it that lies in `outer`."""
        top, left = max(self.top, outer.top), max(self.left, outer.left)
        bottom, right = min(self.bottom, outer.bottom), min(self.right, outer.right)
        return Window(top, left, max(bottom, top), max(right, left))

    def aligned(self, step: int) -> "Window":
        """The smallest window around this one whose sides lie on multiples of `step`."""
        top, left, bottom, right = self
        return Window(top - top % step, left - left % step, bottom + -bottom % step, right + -right % step)

    def holds(self, inner: "Window") -> bool:
        return self[0] <= inner[0] and self[1] <= inner[1] and inner[2] <= self[2] and inner[3] <= self[3]

    def edges(self, height: int, width: int) -> tuple[list[int], list[int]]:
        """The rows and the columns at which a grid starting at pixel (0, 0) cuts it, with its own sides."""
        rows = range(self.top - self.top % height + height, self.bottom, height)
        columns = range(self.left - self.left % width + width, self.right, width)
        return [self.top, *rows, self.bottom], [self.left, *columns, self.right]

    def tiles(self, side: int) -> Iterator["Window"]:
        """The parts that a grid starting at pixel (0, 0) cuts it into."""
        grid = self.aligned(side)
        for top in range(grid.top, grid.bottom, side):
            for left in range(grid.left, grid.right, side):
                yield Window(top, left, top + side, left + side).within(self)
