"""Running a traced graph on images: a table of routine calls, repeated for each tile."""

import ctypes
import functools
import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from demosaic.stencil.compiler import schedule
from demosaic.stencil.compiler.graph import Box, Graph
from demosaic.stencil.compiler.layout import GROUP, ScratchLayout
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.runtime import native
from demosaic.stencil.runtime.canvas import Canvas

_ALIGNMENT = 64
_thread = threading.local()


class Kernel:
    """Its graph reads the phases of numbered input images, and has four outputs for each image it writes."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.scalars = [name for (name,) in graph.operands("scalar")]
        self.radii = sorted({each[-1] for op in ("run", "run_length") for each in graph.operands(op)})
        self._table = functools.lru_cache(maxsize=256)(functools.partial(_Table, self))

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
        table = self._table(
            tuple(scalars[name] for name in self.radii),
            ((canvas.origin[0] + corner[0]) % 2, (canvas.origin[1] + corner[1]) % 2),
            canvas.precision,
            tuple(image.dtype for image in inputs),
            out.dtype,
            outputs[0].shape[2],
        )
        (per_column, rows), (per_row, columns) = table.tiling(out.shape[1:])
        covered = (corner[0] + 2 * per_column * rows, corner[1] + 2 * per_row * columns)
        mirrors = [_mirror(n, table.pad, end) for n, end in zip(canvas.shape, covered, strict=True)]
        buffers = [native.buffer(array) for array in (*mirrors, *inputs, *outputs)]
        reals = np.array([scalars[name] for name in self.scalars], canvas.precision)
        sizes = (0, per_row, columns, rows, *out.shape[1:], *corner)
        canvas.share(per_row * per_column, lambda start, stop: table.run(buffers, sizes, reals, start, stop))
        return out


class _Table:
    """The calls for one tile. Each argument is an offset into one of a few blocks that a run supplies."""

    _INTEGERS, _REALS, _SCRATCH, _MIRROR_Y, _MIRROR_X, _IMAGES = range(6)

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
        from demosaic.stencil.compiler import routines

        graph, self._precision = kernel.graph, precision
        real = precision.name
        layout = ScratchLayout(
            graph, kernel.loops, dict(zip(kernel.radii, radii, strict=True)), routines.lanes(real)
        )
        self._layout = layout
        self.pad = 2 * (max(map(abs, layout.whole)) + 2 * GROUP)
        integers = [0] * 8
        calls: list[tuple[int, int]] = []
        arguments: list[tuple[int, int]] = []

        def add(function: int, *given: tuple[int, int] | int) -> None:
            calls.append((function, 8 * len(arguments)))
            for argument in given:
                if isinstance(argument, int):
                    integers.append(argument)
                    argument = (self._INTEGERS, 4 * (len(integers) - 1))
                arguments.append(argument)

        def extra(region: Box) -> tuple[int, int]:
            # Off the RGGB grid, a tile of pixels touches one more cell.
            return region.right - region.left + origin[1], region.bottom - region.top + origin[0]

        tile, per_row, columns, rows, height, width, *corner = ((self._INTEGERS, 4 * k) for k in range(8))
        scratch = (self._SCRATCH, 0)
        for number, kind in enumerate(inputs):
            subplanes = [graph.inputs.get((number, p.row, p.column)) for p in PHASES]
            if read := [subplane for subplane in subplanes if subplane is not None]:
                region = layout.region(read)
                add(
                    native.routine(routines.load, kind.name, real, layout.stride),
                    *((self._IMAGES + number, 0), (self._MIRROR_Y, 0), (self._MIRROR_X, 0)),
                    *corner,
                    *(tile, per_row, columns, rows),
                    *extra(region),
                    *(2 * region.top - origin[0], 2 * region.left - origin[1], self.pad),
                    *(layout.address(subplane, region.top, region.left) for subplane in subplanes),
                    scratch,
                )
        for loop in kernel.loops:
            region = layout.region(loop.subplanes)
            add(
                native.routine(routines.loop, loop.formula, real, layout.stride),
                *(scratch, columns, rows),
                *extra(region),
                *(layout.integer(blank, region) for blank in loop.integers),
                *((self._REALS, precision.itemsize * kernel.scalars.index(name)) for name in loop.reals),
                scratch,
            )
        on_grid = [(p.row + origin[0], p.column + origin[1]) for p in PHASES]
        starts = [
            layout.address(graph.outputs[first + 2 * (row % 2) + column % 2], row // 2, column // 2)
            for first in range(0, len(graph.outputs), len(PHASES))
            for row, column in on_grid
        ]
        each = len(PHASES) * channels
        for number in range(len(starts) // each):
            add(
                native.routine(routines.store, dtype.name, channels, real, layout.stride),
                *(scratch, tile, per_row, columns, rows, height, width),
                *starts[number * each :][:each],
                (self._IMAGES + len(inputs) + number, 0),
            )
        self._integers = np.array(integers, np.int32)
        self._calls = np.array(calls, np.uint64)
        self._blocks, self._offsets = np.array(arguments, np.intp).T

    def tiling(self, shape: Sequence[int]) -> tuple[tuple[int, int], tuple[int, int]]:
        """The number and the size in cells of equal tiles that cover the image, down and across."""
        return _split(shape[0], self._layout.rows, 1), _split(shape[1], self._layout.columns, GROUP)

    def run(
        self, buffers: list[Any], sizes: tuple[int, ...], reals: np.ndarray, start: int, stop: int
    ) -> None:
        integers = self._integers.copy()
        integers[: len(sizes)] = sizes
        scratch = native.buffer(_scratch(self._layout.size, self._precision))
        blocks = np.array(
            [integers.ctypes.data, reals.ctypes.data, *map(ctypes.addressof, (scratch, *buffers))]
        )
        arguments = blocks[self._blocks] + self._offsets
        calls = self._calls + np.array([0, arguments.ctypes.data], np.uint64)
        native.for_each_tile(calls, integers.ctypes.data, start, stop)


def _split(pixels: int, most: int, multiple: int) -> tuple[int, int]:
    cells = math.ceil(pixels / 2)
    size = math.ceil(cells / math.ceil(cells / most) / multiple) * multiple
    return math.ceil(cells / size), size


@functools.lru_cache(maxsize=64)
def _mirror(length: int, pad: int, covered: int) -> np.ndarray:
    """The index at each position from −pad: reflected about the edge sample, which keeps the Bayer phase."""
    return np.pad(np.arange(length, dtype=np.int32), (pad, max(covered - length, 0) + pad), mode="reflect")


def _scratch(size: int, precision: np.dtype) -> np.ndarray:
    """This thread's scratch memory, kept from run to run."""
    needed = size * precision.itemsize
    if not hasattr(_thread, "memory") or len(_thread.memory) < needed:
        memory = np.zeros(needed + _ALIGNMENT, np.uint8)
        _thread.memory = memory[-memory.ctypes.data % _ALIGNMENT :]
    return _thread.memory[:needed].view(precision)
