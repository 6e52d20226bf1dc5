"""The form that every metric takes: sums over a tile, added up, then finished once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")


class Box(NamedTuple):
    """A rectangle of pixels, without its bottom row and right column."""

    top: int
    left: int
    bottom: int
    right: int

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

    def grown(self, margin: int) -> "Box":
        return Box(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def aligned(self, step: int) -> "Box":
        """The smallest box around this one whose sides lie on multiples of `step`."""
        top, left, bottom, right = self
        return Box(top - top % step, left - left % step, bottom + -bottom % step, right + -right % step)

    def within(self, outer: "Box") -> "Box":
        top, left = max(self.top, outer.top), max(self.left, outer.left)
        return Box(
            top, left, max(min(self.bottom, outer.bottom), top), max(min(self.right, outer.right), left)
        )

    def relative_to(self, outer: "Box") -> "Box":
        y, x = outer.top, outer.left
        return Box(self.top - y, self.left - x, self.bottom - y, self.right - x)

    def tiles(self, side: int) -> Iterator["Box"]:
        """The parts of this box that a grid starting at pixel (0, 0) cuts it into."""
        grid = self.aligned(side)
        for top in range(grid.top, grid.bottom, side):
            for left in range(grid.left, grid.right, side):
                yield Box(top, left, top + side, left + side).within(self)


@dataclass(frozen=True)
class Tile:
    """Part of a reference. Results are compared with it over `window`, and scored over `core`."""

    reference: np.ndarray  # (y, x, 3)
    core: Box
    window: Box  # the core and the metrics' reach around it, inside `scored`
    scored: Box  # the image without its border
    peak: float
    display: str = "srgb"
    _derived: dict[Callable[..., Any], Any] = field(default_factory=dict, repr=False)

    def inner(self, margin: int = 0) -> tuple[slice, slice]:
        """Where in the window the core lies, less what is within `margin` of the scored area's edge."""
        return self.core.within(self.scored.grown(-margin)).relative_to(self.window).slices

    def of_reference(self, derive: Callable[["Tile", np.ndarray], T]) -> T:
        """`derive(self, reference)`, computed once for all the results that are scored."""
        if derive not in self._derived:
            self._derived[derive] = derive(self, self.reference)
        return self._derived[derive]


@dataclass(frozen=True)
class Reduction:
    """The computation behind one metric, or several that share their sums."""

    name: str
    sums: Callable[[Tile, np.ndarray], np.ndarray]  # float64, to be added over the tiles
    finish: Callable[[np.ndarray, float], dict[str, float]]  # from the total and the peak
    reach: int = 0
    least_side: int = 1


def mean_named(name: str, sums: np.ndarray, peak: float) -> dict[str, float]:
    """Finish a metric whose sums are a total and a count."""
    return {name: float(sums[0] / sums[1])}
