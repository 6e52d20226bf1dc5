"""The three kinds of Halide routine that a kernel is made of: load a tile, run a loop, store a tile.

They work on scratch memory whose rows are `stride` cells long. Halide's axes run (x, y).
Each takes its arguments in the order returned, then the buffer that it writes.
"""

import operator
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.graph import Formula
from demosaic.stencil.compiler.layout import GROUP
from demosaic.stencil.runtime import native

_SUMS_AT_ONCE = 4  # independent vectors, to hide the latency of an addition
_HALIDE_OPS = ("abs", "exp", "log", "max", "min", "select", "sqrt")
x, y, c = hl.Var("x"), hl.Var("y"), hl.Var("c")


def halide_type(dtype: str) -> Any:
    kind = np.dtype(dtype)
    return {"u": hl.UInt, "i": hl.Int, "f": hl.Float}[kind.kind](8 * kind.itemsize)


def lanes(dtype: str) -> int:
    return native.target().natural_vector_size(halide_type(dtype))


def _integers(*names: str) -> list[Any]:
    return [hl.Param(hl.Int(32), name) for name in names]


def _constant(value: float, precision: str) -> Any:
    return hl.f64(value) if precision == "float64" else hl.f32(float(np.float32(value)))


def _in_place(dtype: str, *axes: Any) -> Any:
    """An output that keeps whatever its update does not write."""
    out = hl.Func("out")
    out[axes] = hl.undef(halide_type(dtype))
    for axis in range(len(axes)):
        out.output_buffer().dim(axis).set_min(0)
    return out


def _scratch(precision: str) -> Any:
    scratch = hl.ImageParam(halide_type(precision), 1, "scratch")
    scratch.dim(0).set_min(0)
    return scratch


def _tile_corner(tile: Any, per_row: Any, columns: Any, rows: Any) -> tuple[Any, Any]:
    return 2 * columns * (tile % per_row), 2 * rows * (tile // per_row)


def loop(formula: Formula, precision: str, stride: int) -> tuple[Any, list[Any]]:
    """`formula` over a tile and a margin. Its leaves number the routine's integers and reals."""
    scratch = _scratch(precision)
    columns, rows, more_columns, more_rows = fixed = _integers("w", "h", "more_w", "more_h")
    integers: dict[int, Any] = {}
    reals: dict[int, Any] = {}

    def integer(number: int) -> Any:
        return integers.setdefault(number, hl.Param(hl.Int(32), f"integer_{number}"))

    sums, starts, results = [], [], []
    values: list[Any] = []
    for op, *operands in formula:
        if op == "write":
            results.append(hl.Func("result"))
            results[-1][x, y] = values[operands[0]]
            starts.append(integer(operands[1]))
            continue
        if op == "constant":
            value = _constant(operands[0], precision)
        elif op == "scalar":
            value = hl.Expr(
                reals.setdefault(operands[0], hl.Param(halide_type(precision), f"real_{operands[0]}"))
            )
        elif op == "read":
            source, row, column = operands
            value = scratch[integer(source) + (x + y * stride + (row * stride + column))]
        elif op == "run":
            first, step, length = map(integer, operands)
            k = hl.RDom([(0, length)])
            total = hl.Func("total")
            total[x, y] = _constant(0, precision)
            total[x, y] += scratch[first + k.x * step + (x + y * stride)]
            sums.append(total)
            value = hl.Expr(total[x, y])
        elif op == "run_length":
            value = hl.cast(halide_type(precision), integer(operands[0]))
        elif op == "exp" and precision == "float32":
            value = hl.fast_exp(values[operands[0]])  # good to all but the last five bits
        else:
            value = (getattr(hl, op) if op in _HALIDE_OPS else getattr(operator, op))(
                *(values[k] for k in operands)
            )
        values.append(value)

    width = lanes(precision) * (_SUMS_AT_ONCE if sums else 1)
    r = hl.RDom([(0, width), (0, (columns + more_columns + width - 1) // width), (0, rows + more_rows)])
    out = _in_place(precision, x)
    cell = r.x + width * r.y
    out[hl.scatter([start + cell + stride * r.z for start in starts])] = hl.gather(
        [result[cell, r.z] for result in results]
    )
    out.update().allow_race_conditions().vectorize(r.x)
    for total in sums:
        total.compute_at(out, r.y).store_in(hl.MemoryType.Register).vectorize(x).update().vectorize(x)
    return out, [
        scratch,
        *fixed,
        *(integers[k] for k in sorted(integers)),
        *(reals[k] for k in sorted(reals)),
    ]


def load(dtype: str, precision: str, stride: int) -> tuple[Any, list[Any]]:
    """Split a tile of an image into its four phases. `mirror` tables give any position's row or column."""
    image = hl.ImageParam(halide_type(dtype), 2, "image")
    mirror_y, mirror_x = (hl.ImageParam(hl.Int(32), 1, name) for name in ("mirror_y", "mirror_x"))
    image.dim(0).set_min(0).dim(1).set_min(0)
    first_y, first_x = _integers("first_y", "first_x")
    integers = _integers(
        "tile", "per_row", "w", "h", "more_w", "more_h", "top", "left", "pad", "a", "b", "c", "d"
    )
    tile, per_row, columns, rows, more_columns, more_rows, top, left, pad, *starts = integers
    corner_x, corner_y = _tile_corner(tile, per_row, columns, rows)

    last = image.dim(0).extent() - 1
    column, row = (
        first_x + corner_x + left + x,
        hl.clamp(mirror_y[first_y + corner_y + top + y + pad], 0, image.dim(1).extent() - 1),
    )
    inside = image[hl.clamp(hl.likely(column), 0, last), row]
    outside = image[hl.clamp(mirror_x[column + pad], 0, last), row]
    line = hl.Func("line")
    line[x, y] = hl.select((column < 0) | (column > last), outside, hl.likely(inside))

    width = lanes(precision)
    r = hl.RDom(
        [(0, width), (0, 2), (0, (columns + more_columns + width - 1) // width), (0, 2 * (rows + more_rows))]
    )
    cell = r.x + width * r.z
    start = hl.select(r.w % 2 == 0, hl.mux(r.y, starts[:2]), hl.mux(r.y, starts[2:]))
    out = _in_place(precision, x)
    out[start + cell + stride * (r.w // 2)] = hl.cast(halide_type(precision), line[2 * cell + r.y, r.w])
    out.update().allow_race_conditions().vectorize(r.x).unroll(r.y)
    # This is the stack too, but with no size past which Halide turns to the heap.
    line.compute_at(out, r.w).store_in(hl.MemoryType.Register).bound_storage(x, 2 * stride + 4 * GROUP)
    line.vectorize(x, 2 * width, hl.TailStrategy.RoundUp)
    return out, [image, mirror_y, mirror_x, first_y, first_x, *integers]


def store(dtype: str, channels: int, precision: str, stride: int) -> tuple[Any, list[Any]]:
    """Weave four phases per channel into a tile of an image (y, x, channel), rounding and saturating."""
    scratch = _scratch(precision)
    integers = _integers(
        "tile", "per_row", "w", "h", "height", "width", *(f"start_{k}" for k in range(4 * channels))
    )
    tile, per_row, columns, rows, height, width, *starts = integers
    corner_x, corner_y = _tile_corner(tile, per_row, columns, rows)

    def phase(channel: int, odd: int) -> Any:
        start = hl.select(y % 2 == 0, starts[4 * channel + odd], starts[4 * channel + 2 + odd])
        value = scratch[start + stride * (y // 2) + x]
        if halide_type(dtype).is_float():
            return hl.cast(halide_type(dtype), value)
        below_top = hl.min(value + _constant(0.5, precision), _constant(np.iinfo(dtype).max, precision))
        return hl.cast(hl.Int(32), hl.max(below_top, _constant(0, precision)))

    phases = [[hl.Func(f"phase_{channel}_{odd}") for odd in (0, 1)] for channel in range(channels)]
    for channel, pair in enumerate(phases):
        for odd, func in enumerate(pair):
            func[x, y] = phase(channel, odd)

    # Two small integers are woven by a shift, which is cheaper than a shuffle.
    bits = 8 * np.dtype(dtype).itemsize
    woven = hl.Func("woven")
    if halide_type(dtype).is_float():
        pixels = [hl.select(x % 2 == 0, even[x // 2, y], odd[x // 2, y]) for even, odd in phases]
    else:
        pairs = [hl.cast(hl.UInt(2 * bits), even[x // 2, y] | odd[x // 2, y] << bits) for even, odd in phases]
        pixels = [hl.extract_bits(halide_type(dtype), pair, bits * (x % 2)) for pair in pairs]
    woven[c, x, y] = hl.mux(c, pixels)

    r = hl.RDom(
        [(0, channels), (0, hl.min(2 * columns, width - corner_x)), (0, hl.min(2 * rows, height - corner_y))]
    )
    out = _in_place(dtype, c, x, y)
    out.output_buffer().dim(0).set_extent(channels).dim(1).set_stride(channels)
    out[r.x, corner_x + r.y, corner_y + r.z] = woven[r.x, r.y, r.z]
    out.update().unroll(r.x).vectorize(r.y, 2 * GROUP, hl.TailStrategy.GuardWithIf)
    return out, [scratch, *integers]
