"""Traced values as a list of subplanes. A subplane is one plane at one Bayer phase: a half-size image."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from demosaic.stencil.language.values import Real, Value

Instruction = tuple[Any, ...]  # an op, then literals, or the indices of earlier instructions
Formula = tuple[Instruction, ...]  # its value is that of the last instruction

LEAVES = ("constant", "scalar", "input", "run_length")


class Box(NamedTuple):
    """An inclusive range of rows and columns."""

    top: int
    left: int
    bottom: int
    right: int

    def grown(self, by: "Box", times: int = 1) -> "Box":
        return Box(
            self[0] + times * by[0], self[1] + times * by[1], self[2] + times * by[2], self[3] + times * by[3]
        )

    def joined(self, other: "Box | None") -> "Box":
        if other is None:
            return self
        return Box(
            min(self[0], other[0]), min(self[1], other[1]), max(self[2], other[2]), max(self[3], other[3])
        )


class Graph:
    """The subplanes that `outputs` need, producers first. Subplanes that are written twice are kept once."""

    def __init__(self, outputs: Sequence[Real], number_input: Callable[[Any], int] = int) -> None:
        self._number_input = number_input
        self._numbers: dict[Formula, int] = {}
        self._traced: dict[Real, int] = {}
        self.outputs = [self._add(_unwrapped(value)) for value in outputs]
        self.subplanes = list(self._numbers)
        # Keyed by (image, phase row, phase column).
        self.inputs = {
            subplane[0][1:]: number for subplane, number in self._numbers.items() if subplane[0][0] == "input"
        }

    def _add(self, root: Real) -> int:
        if root in self._traced:
            return self._traced[root]
        instructions: dict[Instruction, int] = {}
        seen: dict[Real, int] = {}

        def emit(value: Real) -> int:
            if value not in seen:
                if not isinstance(value, Value):
                    instruction: Instruction = ("constant", float(value))
                elif value.op in ("read", "run"):
                    instruction = (value.op, self._add(value.operands[0]), *value.operands[1:])
                elif value.op == "input":
                    instruction = (value.op, self._number_input(value.operands[0]), *value.operands[1:])
                elif value.op in LEAVES:
                    instruction = (value.op, *value.operands)
                elif value.op == "mul" and all(map(_is_read, value.operands)):
                    # In a fixed order, so that f·g and g·f are one subplane.
                    factors = sorted(value.operands, key=lambda read: self._add(read.operands[0]))
                    instruction = (value.op, *map(emit, factors))
                else:
                    instruction = (value.op, *map(emit, value.operands))
                seen[value] = instructions.setdefault(instruction, len(instructions))
            return seen[value]

        emit(root)
        self._traced[root] = self._numbers.setdefault(tuple(instructions), len(self._numbers))
        return self._traced[root]

    def operands(self, op: str) -> list[tuple[Any, ...]]:
        """The distinct operands of every instruction of one kind."""
        return list(
            dict.fromkeys(each[1:] for subplane in self.subplanes for each in subplane if each[0] == op)
        )

    @functools.cached_property
    def is_one_step(self) -> bool:
        """Whether its outputs read nothing but the phases of one input."""
        sources = {source for source, *_ in self.operands("read")}
        images = {image for image, _, _ in self.inputs}
        is_plain = not (self.operands("run") or self.operands("run_length"))
        return is_plain and images == {0} and sources <= {*self.inputs.values()}

    def reads(self, subplane: int, radii: Mapping[str, Any]) -> dict[int, Box]:
        """The subplanes that one reads, and the range of cell offsets at which it reads each."""
        fixed, runs = self._reads[subplane]
        if not runs:
            return fixed
        found = dict(fixed)
        for _, source, row, column, down, right, end, radius in runs:
            first, length = run_span(radii[radius], end)
            for k in (first, first + max(length - 1, 0)):
                found[source] = Box(*2 * (row + k * down, column + k * right)).joined(found.get(source))
        return found

    @functools.cached_property
    def _reads(self) -> list[tuple[dict[int, Box], list[Instruction]]]:
        summaries = []
        for subplane in self.subplanes:
            fixed: dict[int, Box] = {}
            for _, source, *at in (each for each in subplane if each[0] == "read"):
                fixed[source] = Box(*at, *at).joined(fixed.get(source))
            summaries.append((fixed, [each for each in subplane if each[0] == "run"]))
        return summaries

    def reach(self, inputs: Sequence[Sequence[Box | None]], radii: Mapping[str, Any]) -> list[Box | None]:
        """The samples that each output depends on, from its cell's corner, given each input phase's."""
        boxes = {
            number: inputs[image][2 * row + column] for (image, row, column), number in self.inputs.items()
        }
        for number in range(len(self.subplanes)):
            box = boxes.get(number)
            for source, cells in self.reads(number, radii).items():
                if (below := boxes[source]) is not None:
                    box = below.grown(cells, 2).joined(box)
            boxes[number] = box
        return [boxes[output] for output in self.outputs]

    def margins(self, radii: Mapping[str, Any]) -> dict[int, Box]:
        """The cells of each subplane that one output cell needs."""
        needed = dict.fromkeys(self.outputs, Box(0, 0, 0, 0))
        for number in reversed(range(len(self.subplanes))):
            for source, cells in self.reads(number, radii).items():
                needed[source] = needed[number].grown(cells).joined(needed.get(source))
        return needed


def _is_read(value: Real) -> bool:
    return isinstance(value, Value) and value.op == "read"


def _unwrapped(value: Real) -> Real:
    """A subplane itself, in place of a copy of it."""
    return (
        value.operands[0]
        if isinstance(value, Value) and value.op == "read" and value.operands[1:] == (0, 0)
        else value
    )


def run_span(radius: int, end: int) -> tuple[int, int]:
    """The first cell and the number of cells in a run: all of a line sum's pairs, or its `end`, −1 or 1."""
    return (end * (radius // 2), 1) if end else (-(radius // 2), radius)
