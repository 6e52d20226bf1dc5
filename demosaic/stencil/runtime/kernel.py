"""Running a traced graph on images: a table of routine calls, repeated for each tile."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from demosaic.stencil.compiler import schedule
from demosaic.stencil.compiler.graph import Box, Formula, Graph
from demosaic.stencil.compiler.layout import GROUP, ScratchLayout
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.runtime.calls import CallTable, Supplied
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.memory import mirror_table, thread_scratch

_SCRATCH = Supplied("scratch")
_TILE_SIZE = {"columns": Supplied("columns"), "rows": Supplied("rows")}
_TILE_PLACE = {"tile": Supplied("tile"), "tiles_across": Supplied("tiles_across")}
_IMAGE_SIZE = {"height": Supplied("height"), "width": Supplied("width")}
_WIDENED = {"uint8": "int16", "uint16": "int32"}


class Kernel:
    """Its graph reads the phases of numbered input images, and has four outputs for each image it writes."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.scalars = [name for (name,) in graph.operands("scalar")]
        self.radii = sorted({each[-1] for op in ("run", "run_length") for each in graph.operands(op)})
        self._tile_calls = functools.lru_cache(maxsize=256)(functools.partial(_TileCalls, self))

    @functools.cached_property
    def loops(self) -> list[schedule.Loop]:
        return schedule.loops(self.graph)

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        boxes = self.graph.reach(inputs, scalars)
        return [boxes[k : k + len(PHASES)] for k in range(0, len(boxes), len(PHASES))]

    def run(
        self,
        canvas: Canvas,
        inputs: Sequence[np.ndarray],
        scalars: Mapping[str, Any],
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Make whole images, or fill `out` from the canvas's corner.

        `out` is (image, y, x), with contiguous rows or contiguous pixels.
        """
        corner = (0, 0) if out is None else canvas.corner
        if out is None:
            out = np.empty((len(self.graph.outputs) // len(PHASES), *canvas.shape), canvas.precision)
        interleaved = out.strides[2] != out.itemsize
        outputs = [out.transpose(1, 2, 0)] if interleaved else [image[..., np.newaxis] for image in out]
        calls = self._tile_calls(
            radii=tuple(scalars[name] for name in self.radii),
            origin=((canvas.origin[0] + corner[0]) % 2, (canvas.origin[1] + corner[1]) % 2),
            precision=canvas.precision,
            inputs=tuple(image.dtype for image in inputs),
            dtype=out.dtype,
            channels=outputs[0].shape[2],
        )
        _, height, width = out.shape
        tiles_down, rows = _split(height, calls.layout.rows, 1)
        tiles_across, columns = _split(width, calls.layout.columns, GROUP)
        supplied = {
            "tiles_across": tiles_across,
            "rows": rows,
            "columns": columns,
            "height": height,
            "width": width,
            "first_y": corner[0],
            "first_x": corner[1],
            "mirror_y": calls.mirror(canvas.shape[0], covered=corner[0] + 2 * tiles_down * rows),
            "mirror_x": calls.mirror(canvas.shape[1], covered=corner[1] + 2 * tiles_across * columns),
            **{f"input {k}": image for k, image in enumerate(inputs)},
            **{f"output {k}": image for k, image in enumerate(outputs)},
            **{f"scalar {name}": scalars[name] for name in self.scalars},
        }

        def work(start: int, stop: int) -> None:
            scratch = thread_scratch(calls.layout.size, calls.scratch)
            calls.table.run({**supplied, "scratch": scratch}, start, stop)

        canvas.share(tiles_down * tiles_across, work)
        return out


class _TileCalls:
    """The calls that make one tile: load each input, run each loop, and store each output."""

    def __init__(
        self,
        kernel: Kernel,
        radii: tuple[int, ...],
        origin: tuple[int, int],
        precision: np.dtype,
        inputs: tuple[np.dtype, ...],
        dtype: np.dtype,
        channels: int,
    ) -> None:
        from demosaic.stencil.compiler.codegen import lanes
        from demosaic.stencil.compiler.routines import LoadPhases

        graph, self._origin = kernel.graph, origin
        in_one_step = inputs == (dtype,) and dtype.name in _WIDENED and graph.is_one_step
        self.scratch = np.dtype(_WIDENED[dtype.name]) if in_one_step else precision
        named_radii, loops = dict(zip(kernel.radii, radii, strict=True)), [] if in_one_step else kernel.loops
        self.layout = layout = ScratchLayout(graph, loops, named_radii, min(lanes(self.scratch.name), GROUP))
        self._pad = 2 * (max(map(abs, layout.whole)) + 2 * GROUP)
        self.table = CallTable(counter="tile")

        for number, kind in enumerate(inputs):
            phases = [graph.inputs.get((number, p.row, p.column)) for p in PHASES]
            if read := [subplane for subplane in phases if subplane is not None]:
                region = layout.region(read)
                self.table.add(
                    LoadPhases(kind.name, self.scratch.name, layout.stride),
                    image=Supplied(f"input {number}"),
                    mirror_y=Supplied("mirror_y"),
                    mirror_x=Supplied("mirror_x"),
                    pad=self._pad,
                    first_y=Supplied("first_y"),
                    first_x=Supplied("first_x"),
                    **_TILE_PLACE,
                    **_TILE_SIZE,
                    **self._margin(region),
                    top=2 * region.top - origin[0],
                    left=2 * region.left - origin[1],
                    starts=[layout.address(subplane, region.top, region.left) for subplane in phases],
                    out=_SCRATCH,
                )
        (self._add_one_step if in_one_step else self._add_loops)(kernel, dtype.name, channels)

    def _add_loops(self, kernel: Kernel, dtype: str, channels: int) -> None:
        from demosaic.stencil.compiler.routines import EvaluateFormula, StorePhases

        graph, layout, real = kernel.graph, self.layout, self.scratch.name
        for loop in kernel.loops:
            region = layout.region(loop.subplanes)
            self.table.add(
                EvaluateFormula(loop.formula, len(loop.integers), len(loop.reals), real, layout.stride),
                scratch=_SCRATCH,
                **_TILE_SIZE,
                **self._margin(region),
                integers=[layout.integer(blank, region) for blank in loop.integers],
                reals=[Supplied(f"scalar {name}") for name in loop.reals],
                out=_SCRATCH,
            )
        each = len(PHASES) * channels
        for number in range(len(graph.outputs) // each):
            self.table.add(
                StorePhases(dtype, channels, real, layout.stride),
                scratch=_SCRATCH,
                **_TILE_PLACE,
                **_TILE_SIZE,
                **_IMAGE_SIZE,
                starts=self._starts(graph.outputs[number * each :][:each]),
                out=Supplied(f"output {number}"),
            )

    def _add_one_step(self, kernel: Kernel, dtype: str, channels: int) -> None:
        from demosaic.stencil.compiler.one_step import EvaluateAndStoreRows

        graph, layout, (top, left) = kernel.graph, self.layout, self._origin
        phases = [graph.inputs.get((0, p.row, p.column)) for p in PHASES]

        def formula(channel: int, row: int, column: int) -> Formula:
            """With the numbers of phases and scalars, and with reads from the tile's own cells."""
            output = graph.outputs[len(PHASES) * channel + 2 * (row % 2) + column % 2]
            steps = (("read", output, 0, 0),) if output in phases else graph.subplanes[output]
            return tuple(
                (op, phases.index(given[0]), given[1], given[2] + column // 2)
                if op == "read"
                else (op, kernel.scalars.index(given[0]))
                if op == "scalar"
                else (op, *given)
                for op, *given in steps
            )

        for first, row in itertools.product(range(0, len(graph.outputs) // len(PHASES), channels), (0, 1)):
            formulas = tuple(
                (formula(channel, top + row, left), formula(channel, top + row, left + 1))
                for channel in range(first, first + channels)
            )
            self.table.add(
                EvaluateAndStoreRows(formulas, len(kernel.scalars), dtype, self.scratch.name, layout.stride),
                scratch=_SCRATCH,
                **_TILE_PLACE,
                **_TILE_SIZE,
                **_IMAGE_SIZE,
                first_row=row,
                starts=[layout.address(phase, (top + row) // 2, 0) for phase in phases],
                reals=[Supplied(f"scalar {name}") for name in kernel.scalars],
                out=Supplied(f"output {first // channels}"),
            )

    def mirror(self, length: int, covered: int) -> np.ndarray:
        """The mirror table of an axis of this length, whose tiles end at `covered`."""
        return mirror_table(length, self._pad, max(covered - length, 0) + self._pad)

    def _margin(self, region: Box) -> dict[str, int]:
        # Off the RGGB grid, a tile of pixels touches one more cell.
        return {
            "more_columns": region.right - region.left + self._origin[1],
            "more_rows": region.bottom - region.top + self._origin[0],
        }

    def _starts(self, outputs: Sequence[int]) -> list[int]:
        """Where the tile's first four pixels lie in scratch memory, for each four subplanes of a channel."""
        on_grid = [(p.row + self._origin[0], p.column + self._origin[1]) for p in PHASES]
        return [
            self.layout.address(outputs[first + 2 * (row % 2) + column % 2], row // 2, column // 2)
            for first in range(0, len(outputs), len(PHASES))
            for row, column in on_grid
        ]


def _split(pixels: int, most: int, multiple: int) -> tuple[int, int]:
    """The number and the size in cells of equal tiles that cover an axis."""
    cells = math.ceil(pixels / 2)
    size = math.ceil(cells / math.ceil(cells / most) / multiple) * multiple
    return math.ceil(cells / size), size
