"""Where in scratch memory the subplanes of one tile live."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from demosaic.stencil.compiler.graph import Box, Graph, run_span
from demosaic.stencil.compiler.schedule import Loop

GROUP = 16  # cells; the widest vector, and the unit of every width
# The cells in a row of scratch memory, and the rows in a tile. Long rows suit the shortest stencils.
_FLAT_TILE, _TILE = (1040, 16), (304, 64)


class ScratchLayout:
    """For given radii. Each stored subplane has a slot, which is reused after its last reader."""

    def __init__(self, graph: Graph, order: Sequence[Loop], radii: Mapping[str, int], lanes: int) -> None:
        self._radii, self._lanes = radii, lanes
        self._margins = graph.margins(radii)
        self.whole = functools.reduce(Box.joined, self._margins.values())
        spread = self.whole.right - self.whole.left
        self.stride, self.rows = _FLAT_TILE if spread <= 4 else _TILE
        while self.stride < 3 * spread:
            self.stride, self.rows = 2 * self.stride - GROUP, 2 * self.rows
        self.columns = (self.stride - spread - 1) // GROUP * GROUP  # off the RGGB grid, one more is needed
        self._slot_size = self.stride * (self.rows + 2 + self.whole.bottom - self.whole.top) + 3 * GROUP

        self._slots = {number: k for k, number in enumerate(graph.inputs.values())}
        last_reader = {source: loop for loop in order for source in loop.sources - {*graph.outputs}}
        free: list[int] = []
        count = len(self._slots)
        for loop in order:
            for subplane in loop.subplanes:
                if not free:
                    free, count = [count], count + 1
                self._slots[subplane] = free.pop()
            free += [self._slots[source] for source in loop.sources if last_reader.get(source) is loop]
        self._spare_slot = count  # for the phases of an input that nothing reads
        self.size = (count + 3) * self._slot_size  # a loop may read past either end, for cells nobody uses

    def address(self, subplane: int | None, row: int, column: int) -> int:
        """Of the cell at this offset from the tile's corner."""
        slot = self._spare_slot if subplane is None else self._slots[subplane]
        return (slot + 1) * self._slot_size + (row - self.whole.top) * self.stride + column - self.whole.left

    def region(self, subplanes: Iterable[int]) -> Box:
        """The margin that covers these subplanes, widened so that its rows start on a vector boundary."""
        margin = functools.reduce(Box.joined, (self._margins[subplane] for subplane in subplanes))
        return margin._replace(left=margin.left - (margin.left - self.whole.left) % self._lanes)

    def integer(self, blank: tuple[Any, ...], region: Box) -> int:
        """The value of one of a loop's blanks."""
        match blank:
            case ("address", subplane, row, column):
                return self.address(subplane, region.top + row, region.left + column)
            case ("first", subplane, row, column, down, right, end, radius):
                k, _ = run_span(self._radii[radius], end)
                return self.address(subplane, region.top + row + k * down, region.left + column + k * right)
            case ("step", down, right):
                return down * self.stride + right
        return self._radii[blank[1]]
