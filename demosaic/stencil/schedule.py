"""One schedule for every kernel: cache-sized output tiles, each stage computed per tile along vectors.

No stage has a scalar tail, so every pixel passes through the same instructions wherever a tile starts.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil import native
from demosaic.stencil.graph import Box, Graph
from demosaic.stencil.kernel import MOSAIC, Signature

x, y, c = hl.Var("x"), hl.Var("y"), hl.Var("c")
_tile_x, _tile_y, _lane, _odd_x, _odd_y = map(hl.Var, ("tile_x", "tile_y", "lane", "odd_x", "odd_y"))
_OUTPUT = -1
_SUMS_AT_ONCE = 4  # independent vectors, to hide the latency of an addition


class Schedule:
    def __init__(self, graph: Graph, signature: Signature) -> None:
        self.graph = graph
        self.signature = signature
        self.output = hl.Func("output")
        self.lanes = native.target().natural_vector_size(native.halide_type(signature.precision))
        self.margins = graph.margins()
        self.stored_stages = _worth_storing(graph, bool(signature.rgb))
        self.whole = Box(0, 0, 0, 0)
        for margin in self.margins.values():
            self.whole = self.whole.joined(margin)
        import os

        self.rows, self.columns = eval(os.environ.get("TILE", "0")) or (
            (8, 256) if self.whole.bottom <= 1 else (48, 128)
        )
        self._runs: dict[int, list[tuple[Any, Any]]] = defaultdict(list)
        self._deferred: list[Callable[[], Any]] = []

    def _per_tile(self, func: Any, margin: Box, pixels_per_cell: int = 1) -> None:
        """Scratch of a fixed size, so that it lives on the stack and its strides are constants."""
        slack = 2 * _SUMS_AT_ONCE * self.lanes if self._has_runs else 4 * self.lanes
        columns = self.columns + margin.right - margin.left + slack
        rows = self.rows + 1 + margin.bottom - margin.top
        func.compute_at(self.output, _tile_x).store_in(hl.MemoryType.Stack)
        func.bound_storage(x, pixels_per_cell * (columns - columns % self.lanes))
        func.bound_storage(y, pixels_per_cell * rows)

    @property
    def _has_runs(self) -> bool:
        return bool(self.graph.operands("run"))

    def padded(self, func: Any) -> None:
        self._per_tile(func, self.whole, 2)
        func.vectorize(x, 2 * self.lanes, hl.TailStrategy.RoundUp).never_partition([y])

    def run(self, reader: int, func: Any, term: Any) -> None:
        self._runs[reader].append((func, term))

    def stage(self, number: int, func: Any) -> None:
        self._per_tile(func, self.margins[number])
        runs = self._runs[number]
        width = self.lanes * (_SUMS_AT_ONCE if runs else 1)
        func.split(x, x, _lane, width, hl.TailStrategy.RoundUp).vectorize(_lane).never_partition([y])
        for total, _ in runs:
            total.compute_at(func, x).store_in(hl.MemoryType.Register).vectorize(x)
            total.update().vectorize(x)

    def planes(self) -> None:
        out = self.output.bound(c, 0, len(self.graph.outputs))
        out.tile(x, y, _tile_x, _tile_y, x, y, self.columns, self.rows, hl.TailStrategy.GuardWithIf)
        out.reorder(x, y, c, _tile_x, _tile_y).unroll(c).vectorize(x, self.lanes, hl.TailStrategy.GuardWithIf)

    def image(self, by_phase: Any, image: Any) -> None:
        """The image is made on the RGGB grid, and copied out at the pattern's offset."""
        self._per_tile(image, Box(0, 0, 0, 0), 2)
        image.align_bounds(x, 2).align_bounds(y, 2).bound(c, 0, 3)
        image.split(y, y, _odd_y, 2, hl.TailStrategy.RoundUp)
        image.split(x, x, _lane, 2 * self.lanes, hl.TailStrategy.RoundUp).split(_lane, _lane, _odd_x, 2)
        image.reorder(_lane, _odd_x, _odd_y, c, x, y).vectorize(_lane).unroll(_odd_x).unroll(_odd_y).unroll(c)
        by_phase.compute_at(image, x).store_in(hl.MemoryType.Register).vectorize(x)

        out = self.output.bound(c, 0, 3)
        out.tile(x, y, _tile_x, _tile_y, x, y, 2 * self.columns, 2 * self.rows, hl.TailStrategy.GuardWithIf)
        lanes = native.target().natural_vector_size(native.halide_type(str(self.signature.rgb)))
        if self.signature.channel_last:
            out.output_buffer().dim(0).set_stride(3).dim(2).set_stride(1).set_bounds(0, 3)
            out.reorder(c, x, y, _tile_x, _tile_y).unroll(c)
        else:
            out.reorder(x, y, c, _tile_x, _tile_y)
        out.vectorize(x, lanes, hl.TailStrategy.GuardWithIf)

    def finish(self) -> None:
        self.output.never_partition([_tile_x, _tile_y, y])


def _worth_storing(graph: Graph, fused_outputs: bool) -> list[int]:
    """The stages that are needed in more than one place. The rest are computed where they are read."""
    places: dict[int, set[tuple[int, Box]]] = defaultdict(set)
    here = Box(0, 0, 0, 0)
    for number in graph.outputs:
        places[number].add((_OUTPUT, here))
    summed = {run[0] for run in graph.operands("run")}
    stored = []
    for number, stage in reversed(list(enumerate(graph.stages))):
        mirrors = stage[0][0] == "input" and stage[0][1] != MOSAIC
        sums = any(instruction[0] == "run" for instruction in stage)
        copied_out = not fused_outputs and (_OUTPUT, here) in places[number]
        if len(places[number]) > 1 or number in summed or mirrors or sums or copied_out:
            stored.append(number)
            places[number] = {(number, here)}
        for source, cells in graph.reads(number):
            places[source] |= {(root, offset.grown(cells)) for root, offset in places[number]}
    return stored[::-1]
