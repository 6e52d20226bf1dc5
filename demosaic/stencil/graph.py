"""Traced values as a list of stages, each a half-size image: one plane at one Bayer phase."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from demosaic.stencil.values import Real, Value

Instruction = tuple[Any, ...]  # an op, then literals, or the indices of earlier instructions
Stage = tuple[Instruction, ...]  # its value is that of the last instruction

LEAVES = ("constant", "scalar", "input", "run_length")


class Box(NamedTuple):
    """An inclusive range of rows and columns."""

    top: int
    left: int
    bottom: int
    right: int

    def grown(self, by: "Box", times: int = 1) -> "Box":
        return Box(*(mine + times * other for mine, other in zip(self, by, strict=True)))

    def joined(self, other: "Box | None") -> "Box":
        if other is None:
            return self
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))  # type: ignore[call-arg]


class Graph:
    """The stages that `outputs` need, producers first. Stages that are written twice are kept once."""

    def __init__(self, outputs: Sequence[Real]) -> None:
        self._numbers: dict[Stage, int] = {}
        self._traced: dict[Real, int] = {}
        self.outputs = [self._add(value) for value in outputs]
        self.stages = list(self._numbers)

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
                elif value.op in LEAVES:
                    instruction = (value.op, *value.operands)
                else:
                    instruction = (value.op, *map(emit, value.operands))
                seen[value] = instructions.setdefault(instruction, len(instructions))
            return seen[value]

        emit(root)
        self._traced[root] = self._numbers.setdefault(tuple(instructions), len(self._numbers))
        return self._traced[root]

    def operands(self, op: str) -> list[tuple[Any, ...]]:
        """The distinct operands of every instruction of one kind."""
        return list(dict.fromkeys(each[1:] for stage in self.stages for each in stage if each[0] == op))

    def reads(self, stage: int, radii: Mapping[str, Any] | None = None) -> Iterator[tuple[int, Box]]:
        """The stages that one reads, and at which cell offsets. Radii not given are at their limits."""
        for op, *operands in self.stages[stage]:
            if op == "read":
                source, row, column = operands
                yield source, Box(row, column, row, column)
            elif op == "run":
                source, row, column, down, right, odd, name, limit = operands
                first, length = run_span(radii[name] if radii else limit, odd)
                for k in (first, first + length - 1) if length else ():
                    yield source, Box(*2 * (row + k * down, column + k * right))

    def reach(self, inputs: Mapping[tuple[Any, ...], Box], radii: Mapping[str, Any]) -> list[Box | None]:
        """The mosaic pixels that each output depends on, from its cell's corner, given each input's."""
        boxes: list[Box | None] = []
        for number, stage in enumerate(self.stages):
            box = inputs[stage[0][1:]] if stage[0][0] == "input" else None
            for source, cells in self.reads(number, radii):
                if (below := boxes[source]) is not None:
                    box = below.grown(cells, 2).joined(box)
            boxes.append(box)
        return [boxes[output] for output in self.outputs]

    def margins(self) -> dict[int, Box]:
        """The cells of each stage that one output cell needs."""
        needed = dict.fromkeys(self.outputs, Box(0, 0, 0, 0))
        for number in reversed(range(len(self.stages))):
            for source, cells in self.reads(number):
                needed[source] = needed[number].grown(cells).joined(needed.get(source))
        return needed


def run_span(radius: Any, odd: int) -> tuple[Any, Any]:
    """The first cell and the number of cells that hold a line's terms at even or odd distances."""
    half = (radius + odd) // 2
    return -half, 2 * half + 1 - odd
