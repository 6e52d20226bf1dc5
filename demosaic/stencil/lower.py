"""A graph as a Halide pipeline. Halide's axes run (x, y, c)."""

import operator
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.graph import run_span
from demosaic.stencil.kernel import MOSAIC, Kernel, Signature
from demosaic.stencil.native import halide_type
from demosaic.stencil.schedule import Schedule, c, x, y
from demosaic.stencil.sites import MISSING, PHASES


def pipeline(kernel: Kernel, signature: Signature) -> tuple[Any, list[Any]]:
    """The scheduled output, and its arguments in the order that `Kernel` passes them."""
    lowering = _Lowering(kernel, signature)
    arguments = [lowering.mosaic, *lowering.inputs.values(), *lowering.scalars.values()]
    return lowering.schedule.output, arguments


class _Lowering:
    def __init__(self, kernel: Kernel, signature: Signature) -> None:
        self.graph = kernel.graph
        self.signature = signature
        self.real = halide_type(signature.precision)
        self.mosaic = hl.ImageParam(halide_type(signature.mosaic), 2, "mosaic")
        self.inputs = {key: hl.ImageParam(self.real, 2, f"input_{k}") for k, key in enumerate(kernel.inputs)}
        self.scalars = {name: hl.Param(self.real, f"given_{name}") for name in kernel.scalars}
        self.scalars |= {name: hl.Param(hl.Int(32), f"given_{name}") for name in kernel.radii}
        self.schedule = Schedule(self.graph, signature)
        self.mirrors = [self._mirror(self.mosaic.dim(axis)) for axis in (0, 1)]
        self.padded = self._padded()
        self.funcs: dict[int, Any] = {}
        for number in self.schedule.stored_stages:
            self.funcs[number] = self._stored(number)
        outputs = [self._read(number, x, y) for number in self.graph.outputs]
        if signature.rgb:
            self._write_image(outputs, signature.rgb)
        else:
            self.schedule.output[x, y, c] = hl.mux(c, outputs)
            self.schedule.planes()
        self.schedule.finish()

    def _mirror(self, axis: Any) -> Any:
        """Reflection about the edge sample, which keeps the Bayer phase, as a table."""
        last = axis.extent() - 1
        table = hl.Func("mirror")
        table[x] = axis.min() + last - hl.cast(hl.Int(32), hl.abs((x - axis.min()) % (2 * last) - last))
        table.compute_root()
        return table

    def _mirrored(self, axis: int, position: Any) -> Any:
        edges = self.mosaic.dim(axis)
        return hl.clamp(self.mirrors[axis][position], edges.min(), edges.max())

    def _padded(self) -> Any:
        columns, row = self.mosaic.dim(0), self._mirrored(1, y)
        inside = self.mosaic[hl.clamp(hl.likely(x), columns.min(), columns.max()), row]
        outside = self.mosaic[self._mirrored(0, x), row]
        padded = hl.Func("padded")
        padded[x, y] = hl.select((x < columns.min()) | (x > columns.max()), outside, hl.likely(inside))
        self.schedule.padded(padded)
        return padded

    def _input(self, key: tuple[int, int, int], at_x: Any, at_y: Any) -> Any:
        source, row, column = key
        pixel_x, pixel_y = 2 * at_x + column, 2 * at_y + row
        if source == MOSAIC:
            return hl.cast(self.real, self.padded[pixel_x, pixel_y]) * self.scalars["scale"]
        image, columns = self.inputs[key], self.mosaic.dim(0)
        first, last = (columns.min() - column + 1) // 2, (columns.max() - column) // 2
        cell_y = self._mirrored(1, pixel_y) // 2
        inside = image[hl.clamp(hl.likely(at_x), first, last), cell_y]
        outside = image[self._mirrored(0, pixel_x) // 2, cell_y]
        return hl.select((at_x < first) | (at_x > last), outside, hl.likely(inside))

    def _stored(self, number: int) -> Any:
        func = hl.Func(f"stage_{number}")
        func[x, y] = self._evaluate(number, x, y)
        self.schedule.stage(number, func)
        return func

    def _read(self, number: int, at_x: Any, at_y: Any) -> Any:
        if number in self.funcs:
            return hl.Expr(self.funcs[number][at_x, at_y])
        return self._evaluate(number, at_x, at_y)

    def _evaluate(self, number: int, at_x: Any, at_y: Any) -> Any:
        values: list[Any] = []
        for op, *operands in self.graph.stages[number]:
            if op == "constant":
                value = self._constant(operands[0])
            elif op == "scalar":
                value = hl.Expr(self.scalars[operands[0]])
            elif op == "input":
                value = self._input(tuple(operands), at_x, at_y)
            elif op == "read":
                value = self._read(operands[0], at_x + operands[2], at_y + operands[1])
            elif op == "run":
                value = self._run(number, at_x, at_y, *operands)
            elif op == "run_length":
                value = hl.cast(self.real, run_span(hl.Expr(self.scalars[operands[1]]), operands[0])[1])
            else:
                function = getattr(hl, op) if op in _HALIDE_OPS else getattr(operator, op)
                value = function(*(values[k] for k in operands))
            values.append(value)
        return values[-1]

    def _run(self, reader: int, at_x: Any, at_y: Any, source: int, *operands: Any) -> Any:
        row, column, down, right, odd, name, limit = operands
        first, length = run_span(hl.clamp(self.scalars[name], 0, limit), odd)
        k = hl.RDom([(first, length)])
        total = hl.Func("run")
        total[x, y] = self._constant(0)
        total[x, y] += self.funcs[source][x + column + k.x * right, y + row + k.x * down]
        self.schedule.run(reader, total, k.x)
        return hl.Expr(total[at_x, at_y])

    def _constant(self, value: float) -> Any:
        return hl.f64(value) if self.real.bits() == 64 else hl.f32(float(np.float32(value)))

    def _write_image(self, outputs: list[Any], dtype: str) -> None:
        cells = {}
        for (colour, p), value in zip(MISSING, outputs, strict=True):
            cells[colour, p] = self._to_dtype(value * self.scalars["unscale"], dtype)
        for p in PHASES:
            sample = self.padded[2 * x + p.column, 2 * y + p.row]
            same = dtype == self.signature.mosaic
            cells[p.colour, p] = (
                hl.Expr(sample) if same else self._to_dtype(hl.cast(self.real, sample), dtype)
            )
        by_phase = hl.Func("by_phase")
        by_phase[x, y] = hl.Tuple([cells[colour, p] for colour in "RGB" for p in PHASES])
        image = hl.Func("image")
        cell = by_phase[x // 2, y // 2]
        image[x, y, c] = hl.mux(4 * c + 2 * (y % 2) + x % 2, [cell[k] for k in range(12)])
        self.schedule.output[x, y, c] = image[x, y, c]
        self.schedule.image(by_phase, image)

    def _to_dtype(self, value: Any, dtype: str) -> Any:
        kind = halide_type(dtype)
        if kind.is_float():
            return hl.cast(kind, value)
        below_top = hl.min(value + self._constant(0.5), self._constant(np.iinfo(dtype).max))
        return hl.saturating_cast(kind, hl.cast(hl.Int(32), hl.max(below_top, self._constant(0))))


_HALIDE_OPS = ("abs", "exp", "max", "min", "select", "sqrt")
