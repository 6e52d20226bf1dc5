"""The Halide routines of a network. Each makes one row of 2×2 cells, with the channels innermost.

Rows live in rings within one scratch array. A routine does nothing before its `first` row.
Each takes its arguments in the order returned, then the buffer that it writes.
"""

import math
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.routines import halide_type, lanes

RING = 4  # rows
ACCUMULATORS = 12  # vectors: they and their operands fill AVX2's registers. Rows are rounded up to it
_QUIET = 1e-6  # keeps a flat area from dividing by zero
_SIXTH = float(np.float32(1 / 6))
x, y, c, t = map(hl.Var, "xyct")


def _integers(*names: str) -> list[Any]:
    return [hl.Param(hl.Int(32), name) for name in names]


def _vector(kind: Any, name: str) -> Any:
    vector = hl.ImageParam(kind, 1, name)
    vector.dim(0).set_min(0)
    return vector


def _in_place(kind: Any, *axes: Any) -> Any:
    out = hl.Func("out")
    out[axes] = hl.undef(kind)
    for axis in range(len(axes)):
        out.output_buffer().dim(axis).set_min(0)
    return out


def _row_start(ring: Any, row: Any, channels: int, stride: int) -> Any:
    return ring + row % RING * (stride * channels)


def load(channels: int, precision: str, stride: int) -> tuple[Any, list[Any]]:
    """Put the four phases of a plane in four channels. `mirror` tables give the pixel at any position."""
    kind = halide_type(precision)
    plane = hl.ImageParam(kind, 2, "plane")
    plane.dim(0).set_min(0).dim(1).set_min(0)
    mirror_y, mirror_x = (_vector(hl.Int(32), name) for name in ("mirror_y", "mirror_x"))
    row, left, cells, target = integers = _integers("row", "left", "cells", "target")
    r = hl.RDom([(0, 4), (0, cells)])
    out = _in_place(kind, x)
    out[_row_start(target, row, channels, stride) + channels * r.y + r.x] = plane[
        hl.unsafe_promise_clamped(mirror_x[2 * (left + r.y) + r.x % 2], 0, plane.dim(0).max()),
        hl.unsafe_promise_clamped(mirror_y[2 * row + r.x // 2], 0, plane.dim(1).max()),
    ]
    out.update().unroll(r.x)
    return out, [plane, mirror_y, mirror_x, *integers]


def store(channels: int, precision: str, stride: int) -> tuple[Any, list[Any]]:
    """Weave each four channels into a plane. `margin` cells of the strip's border are left out."""
    kind = halide_type(precision)
    scratch = _vector(kind, "scratch")
    row, top, left, cells, margin, source = integers = _integers(
        "row", "top", "left", "cells", "margin", "at"
    )
    r = hl.RDom([(0, channels), (0, hl.select(row < top + 2 * margin, 0, cells - 2 * margin))])
    out = _in_place(kind, x, y, c)
    out[2 * (left + r.y) + r.x % 2, 2 * (row - 2 * margin) + r.x // 2 % 2, r.x // 4] = scratch[
        _row_start(source, row - margin, channels, stride) + channels * (margin + r.y) + r.x
    ]
    out.update().unroll(r.x)
    return out, [scratch, *integers]


def _terms_abreast(outputs: int, precision: str) -> int:
    """Outputs that fill only half of a vector sum their even and odd terms side by side in it."""
    return 2 if outputs % lanes(precision) else 1


def arranged(kernel: np.ndarray, precision: str) -> np.ndarray:
    """A (y, x, input, output) kernel in the order that `convolve` reads it."""
    outputs = kernel.shape[3]
    return kernel.reshape(-1, _terms_abreast(outputs, precision), outputs).transpose(0, 2, 1).ravel()


def convolve(
    role: str, side: int, inputs: int, outputs: int, precision: str, stride: int
) -> tuple[Any, list[Any]]:
    """One layer, `lag` rows behind the one just loaded and as many cells in from the strip's sides.

    `role` says how the convolution of `source` joins `other`. Compile it with fused multiply-adds: the sum is
    a plain loop that treats every cell alike, and the rest is strict, so no result depends on its position.
    """
    kind = halide_type(precision)
    scratch, weights = _vector(kind, "scratch"), _vector(kind, "weights")
    integers = _integers("row", "top", "cells", "lag", "kernel", "source", "other", "target")
    newest, top, cells, lag, kernel, source, other, target = integers
    row = newest - lag
    width = math.gcd(lanes(precision), outputs, inputs if role == "sense" else 0)
    vectors = 2 if outputs % (2 * width) == 0 else 1
    group, run = vectors * width, ACCUMULATORS // vectors

    def at(ring: Any, channels: int, cell: Any, down: Any = 0) -> Any:
        return _row_start(ring, row + down, channels, stride) + channels * (lag + cell)

    def number(value: float) -> Any:
        return hl.cast(kind, hl.f64(value))

    size, sizes, gain, total = map(hl.Func, ("size", "sizes", "gain", "total"))
    size[c, x] = hl.abs(scratch[at(source, inputs, x) + c])
    terms = _terms_abreast(outputs, precision)
    k = hl.RDom([(0, side * inputs // terms), (0, side)])  # in a row, the cells under a kernel are contiguous
    under = scratch[at(source, inputs, x - side // 2, k.y - side // 2) + terms * k.x + t]
    weight = weights[kernel + outputs * (side * inputs * k.y + terms * k.x) + terms * c + t]
    total[t, c, x] = number(0)
    total[t, c, x] += (size[terms * k.x + t, x] if role == "sense" else under) * weight

    value = total[0, c, x] + total[1, c, x] if terms == 2 else total[0, c, x]
    joined = scratch[at(other, outputs, x) + c]
    if role == "sense":
        sizes[c, x] = hl.strict_float(sum(size[c + j, x] for j in range(0, inputs, width)))
        gain[x] = hl.strict_float(inputs / (sum(sizes[j, x] for j in range(width)) + number(inputs * _QUIET)))
        value = joined + value * gain[x]
    elif role == "spread":
        value = joined + hl.max(value, 0)
    elif role == "gate":
        value = joined / (1 + _exp(hl.clamp(-value, -32, 32)))
    elif role == "mix":
        value = joined + value
    result = hl.Func("result")
    result[c, x] = hl.strict_float(value)

    runs = hl.select(row < top + lag, 0, (cells - 2 * lag + run - 1) // run)
    r = hl.RDom([(0, group), (0, run), (0, outputs // group), (0, runs)])
    channel, cell = r.x + group * r.z, r.y + run * r.w
    out = _in_place(kind, x)
    out[at(target, outputs, cell) + channel] = result[channel, cell]
    out.update().allow_race_conditions().vectorize(r.x, width).unroll(r.x).unroll(r.y)
    total.compute_at(out, r.z).store_in(hl.MemoryType.Register)
    for subplane in (total, total.update().reorder(t, c, x, k.x, k.y)):
        subplane.vectorize(t).vectorize(c, width).unroll(c).unroll(x)
    if role == "sense":
        gain.compute_at(out, r.w).unroll(x)
        size.compute_at(out, r.w).vectorize(c, width).unroll(c).unroll(x)
        sizes.compute_at(out, r.w).vectorize(c).unroll(x)
    return out, [scratch, weights, *integers]


def _exp(value: Any) -> Any:
    """A vectorisable exp: a series at 1/32 of `value`, squared five times. Gates are right to 1e-6."""
    small = value * (1 / 32)
    power = 1 + small * (1 + small * (0.5 + small * (hl.f32(_SIXTH) + small * hl.f32(_SIXTH / 4))))
    for _ in range(5):
        power = power * power
    return power
