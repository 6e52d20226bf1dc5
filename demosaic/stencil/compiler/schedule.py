"""One schedule for every kernel: cache-sized tiles, and in each tile a sequence of vector loops.

Loops that differ only in where they read and write share one compiled routine, within a method and between
methods. As a single Halide pipeline, MLRI's 400 subplanes take a minute to compile, for each dtype.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from demosaic.stencil.compiler.fusion import fuse
from demosaic.stencil.compiler.graph import LEAVES, Formula, Graph, Instruction

_MOST_ADDRESSES = 16  # with many more than there are registers, fetching them would slow a loop


class Loop(NamedTuple):
    """StoredPlane subplanes, as a formula that names no subplane or scalar, and what fills its blanks."""

    subplanes: Sequence[int]
    formula: Formula
    integers: list[tuple[Any, ...]]  # ("address", subplane, row, column), ("first" | "step" | "length", ...)
    reals: list[str]

    @property
    def sources(self) -> set[int]:
        return {blank[1] for blank in self.integers if blank[0] in ("address", "first")} - {*self.subplanes}


def loops(graph: Graph) -> list[Loop]:
    """In running order. Inputs have none: they are loaded."""
    ready = {*graph.inputs.values()}
    made = []
    for subplanes in fuse(graph):
        loop = _loop(graph, subplanes, ready, fixed_offsets=False)
        fits = len(loop.integers) <= _MOST_ADDRESSES
        made.append(loop if fits else _loop(graph, subplanes, ready, fixed_offsets=True))
        ready.update(subplanes)
    return made


def _loop(graph: Graph, subplanes: Sequence[int], ready: set[int], fixed_offsets: bool) -> Loop:
    """An address for each read lets more loops share a formula; `fixed_offsets` gives one to each source."""
    formula: dict[Instruction, int] = {}
    integers: dict[tuple[Any, ...], int] = {}
    reals: dict[str, int] = {}
    first_read: dict[int, tuple[int, int]] = {}

    def blank(*meaning: Any) -> int:
        return integers.setdefault(meaning, len(integers))

    def expand(number: int, row: int, column: int) -> int:
        places: list[int] = []
        for op, *operands in graph.subplanes[number]:
            if op == "read":
                source, at = operands[0], (row + operands[1], column + operands[2])
                if source not in ready:
                    places.append(expand(source, *at))
                    continue
                origin = first_read.setdefault(source, at) if fixed_offsets else at
                operands = [blank("address", source, *origin), at[0] - origin[0], at[1] - origin[1]]
            elif op == "run":
                source, down, right, *step, end, radius = operands
                first = blank("first", source, row + down, column + right, *step, end, radius)
                if end:
                    op, operands = "read", [first, 0, 0]
                else:
                    operands = [first, blank("step", *step), blank("length", radius)]
            elif op == "run_length":
                operands = [blank("length", *operands)]
            elif op == "scalar":
                operands = [reals.setdefault(operands[0], len(reals))]
            elif op not in LEAVES:
                operands = [places[k] for k in operands]
            places.append(formula.setdefault((op, *operands), len(formula)))
        return places[-1]

    writes = [("write", expand(subplane, 0, 0), blank("address", subplane, 0, 0)) for subplane in subplanes]
    return Loop(subplanes, (*formula, *writes), list(integers), list(reals))
