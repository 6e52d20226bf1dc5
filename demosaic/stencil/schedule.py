"""One schedule for every kernel: cache-sized tiles, and in each tile one vector loop per stored stage.

Stages that differ only in where they read share one compiled routine, within a method and between methods.
As a single Halide pipeline, MLRI's 400 stages take a minute to compile, for each dtype.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from demosaic.stencil.graph import LEAVES, Box, Graph, Instruction, Stage, run_span

_HERE = Box(0, 0, 0, 0)


class Loop(NamedTuple):
    """A stored stage, as a formula that names no stage or scalar, and what fills its blanks."""

    stage: int
    formula: Stage
    integers: list[tuple[Any, ...]]  # ("address", stage, row, column), ("first" | "step" | "length", ...)
    reals: list[str]

    @property
    def sources(self) -> set[int]:
        return {blank[1] for blank in self.integers if blank[0] in ("address", "first")}


def loops(graph: Graph) -> list[Loop]:
    """In running order. Inputs have none: they are loaded."""
    stored = _worth_storing(graph)
    return [
        _loop(graph, number, stored) for number in sorted(stored) if graph.stages[number][0][0] != "input"
    ]


def _worth_storing(graph: Graph) -> set[int]:
    """The stages that are needed in more than one place. The rest are computed where they are read."""
    stored = {*graph.outputs, *(run[0] for run in graph.operands("run"))}
    places: dict[int, set[tuple[int, int, int]]] = defaultdict(set)
    for number, stage in reversed(list(enumerate(graph.stages))):
        if number in stored or len(places[number]) > 1 or stage[0][0] == "input":
            stored.add(number)
            places[number] = {(number, 0, 0)}
        for _, source, down, right in (each for each in stage if each[0] == "read"):
            places[source] |= {(root, row + down, column + right) for root, row, column in places[number]}
    return stored


def _loop(graph: Graph, root: int, stored: set[int]) -> Loop:
    formula: dict[Instruction, int] = {}
    integers: dict[tuple[Any, ...], int] = {}
    reals: dict[str, int] = {}
    first_read: dict[int, tuple[int, int]] = {}

    def blank(*meaning: Any) -> int:
        return integers.setdefault(meaning, len(integers))

    def expand(number: int, row: int, column: int) -> int:
        places: list[int] = []
        for op, *operands in graph.stages[number]:
            if op == "read":
                source, at = operands[0], (row + operands[1], column + operands[2])
                if source not in stored:
                    places.append(expand(source, *at))
                    continue
                origin = first_read.setdefault(source, at)
                operands = [blank("address", source, *origin), at[0] - origin[0], at[1] - origin[1]]
            elif op == "run":
                source, down, right, *step, odd, radius = operands
                first = blank("first", source, row + down, column + right, *step, odd, radius)
                operands = [first, blank("step", *step), blank("length", odd, radius)]
            elif op == "run_length":
                operands = [blank("length", *operands)]
            elif op == "scalar":
                operands = [reals.setdefault(operands[0], len(reals))]
            elif op not in LEAVES:
                operands = [places[k] for k in operands]
            places.append(formula.setdefault((op, *operands), len(formula)))
        return places[-1]

    expand(root, 0, 0)
    return Loop(root, tuple(formula), list(integers), list(reals))


class Layout:
    """Where in scratch memory each stored stage lives, for given radii. Dead stages' slots are reused."""

    def __init__(self, graph: Graph, order: list[Loop], radii: Mapping[str, int], lanes: int) -> None:
        import os

        self.radii = radii
        self.margins = graph.margins(radii)
        self.whole = _HERE
        for margin in self.margins.values():
            self.whole = self.whole.joined(margin)
        self._lanes = lanes
        spread = self.whole.right - self.whole.left
        self.stride, self.rows = eval(os.environ.get("TILE", "0")) or ((528, 8) if spread <= 2 else (176, 48))
        while self.stride < 3 * spread:
            self.stride, self.rows = 2 * self.stride - 16, 2 * self.rows
        self.columns = (
            (self.stride - spread - 1) // 16 * 16
        )  # of the largest tile; one more cell may be needed
        self._slot_size = self.stride * (self.rows + 2 + self.whole.bottom - self.whole.top) + 48

        self.slots = {number: k for k, number in enumerate(graph.inputs.values())}
        last_reader = {source: loop.stage for loop in order for source in loop.sources}
        free: list[int] = []
        count = len(self.slots)
        for loop in order:
            if not free:
                free, count = [count], count + 1
            self.slots[loop.stage] = free.pop()
            free += [
                self.slots[s] for s in loop.sources if last_reader[s] == loop.stage and s not in graph.outputs
            ]
        self.spare_slot = count  # for the phases of an input that nothing reads
        self.size = (count + 3) * self._slot_size

    def address(self, stage: int | None, row: int, column: int) -> int:
        """Of the cell at this offset from the tile's corner."""
        slot = self.spare_slot if stage is None else self.slots[stage]
        return (slot + 1) * self._slot_size + (row - self.whole.top) * self.stride + column - self.whole.left

    def region(self, stage: int) -> Box:
        """A stage's margin, widened so that its rows start on a vector boundary."""
        margin = self.margins[stage]
        return margin._replace(left=margin.left - (margin.left - self.whole.left) % self._lanes)

    def integer(self, blank: tuple[Any, ...], region: Box) -> int:
        """The value of one of a loop's blanks."""
        match blank:
            case ("address", stage, row, column):
                return self.address(stage, region.top + row, region.left + column)
            case ("first", stage, row, column, down, right, odd, radius):
                k, _ = run_span(self.radii[radius], odd)
                return self.address(stage, region.top + row + k * down, region.left + column + k * right)
            case ("step", down, right):
                return down * self.stride + right
        _, odd, radius = blank
        return run_span(self.radii[radius], odd)[1]
