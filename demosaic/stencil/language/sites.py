"""Positions and directions on the Bayer grid.

Every method is traced on RGGB. The other patterns are that grid with its origin moved, at run time.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """An offset in pixels."""

    row: int
    column: int

    def __add__(self, other: "Step") -> "Step":
        return Step(self.row + other.row, self.column + other.column)

    def __sub__(self, other: "Step") -> "Step":
        return self + -other

    def __neg__(self) -> "Step":
        return -1 * self

    def __rmul__(self, times: int) -> "Step":
        return Step(times * self.row, times * self.column)

    @property
    def axis(self) -> "Step":
        """Which of H, V, D1 and D2 this unit step runs along."""
        return self if self in (H, V, D1, D2) else -self

    @property
    def across(self) -> "Step":
        """The axis at right angles to this unit step."""
        return {H: V, V: H, D1: D2, D2: D1}[self.axis]


H, V, D1, D2 = Step(0, 1), Step(1, 0), Step(1, 1), Step(1, -1)
AXES = (H, V)
DIAGONALS = (D1, D2)
AXIAL = (H, -H, V, -V)
DIAGONAL = (D1, -D1, D2, -D2)


@dataclass(frozen=True)
class Site:
    """A pixel, counted from the corner of the 2×2 cell being computed. Its colour is known while tracing."""

    row: int
    column: int

    def __add__(self, step: Step) -> "Site":
        return Site(self.row + step.row, self.column + step.column)

    def __sub__(self, step: Step) -> "Site":
        return self + -step

    @property
    def phase(self) -> "Site":
        """The like site of the cell at the origin."""
        return Site(self.row % 2, self.column % 2)

    @property
    def colour(self) -> str:
        return "RGGB"[self.row % 2 * 2 + self.column % 2]

    @property
    def is_green(self) -> bool:
        return self.colour == "G"

    def line_colour(self, axis: Step) -> str:
        """The colour that alternates with green on this site's row (H) or column (V)."""
        return (self + axis).colour if self.is_green else self.colour

    def axis_of(self, colour: str) -> Step:
        """The axis along which the neighbours of this green site hold `colour`."""
        return H if (self + H).colour == colour else V


PHASES = (Site(0, 0), Site(0, 1), Site(1, 0), Site(1, 1))
