"""The three routines that a kernel is made of: load a tile, run a loop, store a tile.

They work on scratch memory whose rows are `stride` cells long. Halide's axes run (x, y).
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, constant, halide_type, in_place, lanes, x, y
from demosaic.stencil.compiler.declaration import (
    INTEGER,
    MIRROR,
    Arguments,
    ArrayArgument,
    NumberArgument,
    Routine,
)
from demosaic.stencil.compiler.graph import Formula
from demosaic.stencil.compiler.layout import GROUP

_SUMS_AT_ONCE = 4  # independent vectors, to hide the latency of an addition
_HALIDE_OPS = ("abs", "exp", "log", "max", "min", "select", "sqrt")

TILE_SIZE: Arguments = {"columns": INTEGER, "rows": INTEGER}  # in cells
TILE_PLACE: Arguments = {"tile": INTEGER, "tiles_across": INTEGER}  # tiles are numbered row by row
_MARGIN: Arguments = {"more_columns": INTEGER, "more_rows": INTEGER}  # in cells, both sides together

Place = Callable[[Any, Any], tuple[Any, Any]]  # from a pixel of a tile to one of the image, as (x, y)


@dataclass(frozen=True)
class LoadPhases(Routine):
    """Split a tile of an image, with a margin, into its four phases."""

    dtype: str
    precision: str
    stride: int

    def arguments(self) -> Arguments:
        return {
            "image": ArrayArgument(self.dtype, 2),
            "mirror_y": MIRROR,
            "mirror_x": MIRROR,
            "pad": INTEGER,  # how far before the image the mirrors start
            "first_y": INTEGER,  # the pixel at which tile 0 starts
            "first_x": INTEGER,
            **TILE_PLACE,
            **TILE_SIZE,
            **_MARGIN,
            "top": INTEGER,  # where the margin starts, in pixels from the tile's corner
            "left": INTEGER,
            "starts": NumberArgument("int32", 4),  # of each phase in scratch memory
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        image, starts = given.image, given.starts
        corner_x, corner_y = tile_corner(given)
        last = image.dim(0).extent() - 1
        column = given.first_x + corner_x + given.left + x
        row = given.mirror_y[given.first_y + corner_y + given.top + y + given.pad]
        row = hl.clamp(row, 0, image.dim(1).extent() - 1)
        inside = image[hl.clamp(hl.likely(column), 0, last), row]
        outside = image[hl.clamp(given.mirror_x[column + given.pad], 0, last), row]
        line = hl.Func("line")
        line[x, y] = hl.select((column < 0) | (column > last), outside, hl.likely(inside))

        width = min(lanes(self.precision), GROUP)
        vectors, rows = _with_margin(given, width)
        r = hl.RDom([(0, width), (0, 2), (0, vectors), (0, 2 * rows)])
        cell = r.x + width * r.z
        start = hl.select(r.w % 2 == 0, hl.mux(r.y, starts[:2]), hl.mux(r.y, starts[2:]))
        out = in_place(self.precision, x)
        out[start + cell + self.stride * (r.w // 2)] = hl.cast(
            halide_type(self.precision), line[2 * cell + r.y, r.w]
        )
        out.update().allow_race_conditions().vectorize(r.x).unroll(r.y)
        # This is the stack too, but with no size past which Halide turns to the heap.
        line.compute_at(out, r.w).store_in(hl.MemoryType.Register)
        line.bound_storage(x, 2 * self.stride + 4 * GROUP).vectorize(x, 2 * width, hl.TailStrategy.RoundUp)
        return out


@dataclass(frozen=True)
class EvaluateFormula(Routine):
    """One loop over a tile and a margin. The formula's leaves number the routine's integers and reals."""

    formula: Formula
    integers: int
    reals: int
    precision: str
    stride: int

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.precision, 1),
            **TILE_SIZE,
            **_MARGIN,
            "integers": NumberArgument("int32", self.integers),
            "reals": NumberArgument(self.precision, self.reals),
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        sums: list[Any] = []
        values: list[Any] = []
        starts, results = [], []
        for op, *operands in self.formula:
            if op == "write":
                results.append(hl.Func("result"))
                results[-1][x, y] = values[operands[0]]
                starts.append(given.integers[operands[1]])
            elif op == "run":
                sums.append(self._run_sum(given.scratch, *(given.integers[k] for k in operands)))
                values.append(hl.Expr(sums[-1][x, y]))
            else:
                values.append(self._value(op, operands, values, given))

        width = lanes(self.precision) * (_SUMS_AT_ONCE if sums else 1)
        vectors, rows = _with_margin(given, width)
        r = hl.RDom([(0, width), (0, vectors), (0, rows)])
        out = in_place(self.precision, x)
        cell = r.x + width * r.y
        out[hl.scatter([start + cell + self.stride * r.z for start in starts])] = hl.gather(
            [result[cell, r.z] for result in results]
        )
        out.update().allow_race_conditions().vectorize(r.x)
        for total in sums:
            total.compute_at(out, r.y).store_in(hl.MemoryType.Register).vectorize(x).update().vectorize(x)
        return out

    def _value(self, op: str, operands: list[Any], earlier: list[Any], given: SimpleNamespace) -> Any:
        if op == "constant":
            return constant(operands[0], self.precision)
        if op == "scalar":
            return hl.Expr(given.reals[operands[0]])
        if op == "read":
            source, row, column = operands
            offset = row * self.stride + column
            return given.scratch[given.integers[source] + (x + y * self.stride + offset)]
        if op == "run_length":
            return hl.cast(halide_type(self.precision), given.integers[operands[0]])
        return operation(op, [earlier[k] for k in operands], self.precision)

    def _run_sum(self, scratch: Any, first: Any, step: Any, length: Any) -> Any:
        k = hl.RDom([(0, length)])
        total = hl.Func("total")
        total[x, y] = constant(0, self.precision)
        total[x, y] += scratch[first + k.x * step + (x + y * self.stride)]
        return total


@dataclass(frozen=True)
class StorePhases(Routine):
    """Weave four phases per channel into a tile of an image (y, x, channel), rounding and saturating."""

    dtype: str
    channels: int
    precision: str
    stride: int

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.precision, 1),
            **TILE_PLACE,
            **TILE_SIZE,
            "height": INTEGER,  # of `out`, at which the last tiles are cut off
            "width": INTEGER,
            "starts": NumberArgument("int32", 4 * self.channels),  # of each phase in scratch memory
            "out": ArrayArgument(self.dtype, 3, written=True, contiguous=2),
        }

    def define(self, given: SimpleNamespace) -> Any:
        phases = [[self._phase(given, channel, odd) for odd in (0, 1)] for channel in range(self.channels)]
        corner_x, corner_y = tile_corner(given)
        width = hl.min(2 * given.columns, given.width - corner_x)
        height = hl.min(2 * given.rows, given.height - corner_y)
        return stored(phases, self.dtype, width, height, lambda x, y: (corner_x + x, corner_y + y))

    def _phase(self, given: SimpleNamespace, channel: int, odd: int) -> Any:
        """A channel's even or odd columns, ready to be woven."""
        start = hl.select(y % 2 == 0, given.starts[4 * channel + odd], given.starts[4 * channel + 2 + odd])
        value = given.scratch[start + self.stride * (y // 2) + x]
        phase = hl.Func(f"phase_{channel}_{odd}")
        if halide_type(self.dtype).is_float():
            phase[x, y] = hl.cast(halide_type(self.dtype), value)
        else:
            phase[x, y] = rounded(value, self.dtype, self.precision)
        return phase


def operation(op: str, operands: list[Any], precision: str) -> Any:
    if op == "exp" and precision == "float32":
        return hl.fast_exp(operands[0])  # good to all but the last five bits
    return getattr(hl if op in _HALIDE_OPS else operator, op)(*operands)


def rounded(value: Any, dtype: str, precision: str) -> Any:
    """Half up, and within the range of an unsigned `dtype`."""
    zero, half, top = (constant(k, precision) for k in (0, 0.5, np.iinfo(dtype).max))
    return hl.cast(hl.Int(32), hl.max(hl.min(value + half, top), zero))


def stored(phases: list[list[Any]], dtype: str, width: Any, rows: Any, place: Place) -> Any:
    """An image (channel, x, y) that takes rows at `place`, woven from each channel's even and odd columns."""
    kind, channels, out = halide_type(dtype), len(phases), in_place(dtype, c, x, y)
    out.output_buffer().dim(1).set_stride(channels)
    if kind.is_float():
        planes = [hl.select(x % 2 == 0, even[x // 2, y], odd[x // 2, y]) for even, odd in phases]
    else:
        # Two small integers are woven by a shift, which is cheaper than a shuffle.
        bits = kind.bits()
        pairs = [even[x // 2, y] | odd[x // 2, y] << bits for even, odd in phases]
        planes = [hl.extract_bits(kind, hl.cast(hl.UInt(2 * bits), p), bits * (x % 2)) for p in pairs]
    woven = hl.Func("woven")
    woven[c, x, y] = hl.mux(c, planes)
    by_words = dtype == "uint16" and channels == 3
    groups = width // (2 * GROUP) if by_words else 0
    r = hl.RDom([(0, channels), (2 * GROUP * groups, width - 2 * GROUP * groups), (0, rows)])
    out[r.x, *place(r.y, r.z)] = woven[r.x, r.y, r.z]
    out.update().unroll(r.x)
    if by_words:
        _store_by_words(out, phases, groups, rows, place)
    else:
        out.update().vectorize(r.y, 2 * GROUP, hl.TailStrategy.GuardWithIf)
    return out


def _store_by_words(out: Any, phases: list[list[Any]], groups: Any, rows: Any, place: Place) -> None:
    """Whole groups of cells. Processors weave three 32-bit words far better than three 16-bit ones."""
    values, words = [pair[odd] for odd in (0, 1) for pair in phases], hl.Func("words")
    cell = hl.RDom([(0, 3), (0, GROUP)])
    at = (GROUP * x + cell.y, y)
    words[c, x, y] = hl.undef(hl.UInt(32))
    words[3 * cell.y + cell.x, x, y] = hl.u32(
        hl.mux(cell.x, [values[k][at] | values[k + 1][at] << 16 for k in (0, 2, 4)])
    )
    words.update().allow_race_conditions().unroll(cell.x).vectorize(cell.y)
    r = hl.RDom([(0, 6 * GROUP), (0, groups), (0, rows)])
    out[r.x, *place(2 * GROUP * r.y, r.z)] = hl.extract_bits(
        hl.UInt(16), words[r.x // 2, r.y, r.z], 16 * (r.x % 2)
    )
    out.update(1).vectorize(r.x)
    words.compute_at(out, r.y).store_in(hl.MemoryType.Register)


def tile_corner(given: SimpleNamespace) -> tuple[Any, Any]:
    """As (x, y), in pixels."""
    across = given.tiles_across
    return 2 * given.columns * (given.tile % across), 2 * given.rows * (given.tile // across)


def _with_margin(given: SimpleNamespace, width: int) -> tuple[Any, Any]:
    """The vectors of `width` cells in a row of the tile and its margin, and the number of those rows."""
    return (given.columns + given.more_columns + width - 1) // width, given.rows + given.more_rows
