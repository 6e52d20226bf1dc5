"""How an image's pixels lie in the one that it was made from, after cropping, merging or turning."""

from typing import NamedTuple, TypeVar

from demosaic.core.orientation import turn_of

T = TypeVar("T")
ROWS, COLUMNS = 0, 1


class Move(NamedTuple):
    """Places are measured from the image's corner, so the first pixel's centre lies at 0.5.

    `start` and `step` are given for the old image's rows and columns: the new place `n` lies at
    `start + step * n`. A negative step is a flip.
    """

    before: tuple[int, int]  # the old shape
    after: tuple[int, int]
    start: tuple[float, float] = (0, 0)
    step: tuple[float, float] = (1, 1)
    swapped: bool = False  # whether the old rows become the columns

    @classmethod
    def turning(cls, shape: tuple[int, int], orientation: int) -> "Move":
        upward, leftward, swapped = turn_of(orientation)
        start, step = (shape[0] * upward, shape[1] * leftward), (1 - 2 * upward, 1 - 2 * leftward)
        return cls(shape, shape[::-1] if swapped else shape, start, step, swapped)

    @property
    def changes_nothing(self) -> bool:
        return self == Move(self.before, self.before)

    @property
    def extent(self) -> tuple[float, float]:
        """How many of the old rows and columns the new image covers."""
        rows, columns = self.ordered(*self.after)
        return abs(rows * self.step[ROWS]), abs(columns * self.step[COLUMNS])

    def ordered(self, first: T, second: T) -> tuple[T, T]:
        """A value for each old axis, in the order of the new ones; or the reverse."""
        return (second, first) if self.swapped else (first, second)

    def along(self, axis: int, place: float) -> float:
        """Where a place along one old axis now lies."""
        return (place - self.start[axis]) / self.step[axis]

    def point(self, x: float, y: float) -> tuple[float, float]:
        """The new x and y of an old point."""
        return self.ordered(self.along(COLUMNS, x), self.along(ROWS, y))
