"""The routines of linear filters whose weights are tables, and the one that stores any pattern's channels.

A pixel has a *slot* for each channel but its sample's own, in order; or for every channel, if samples are not
kept. Halide's axes run (x, y).
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, constant, halide_type, in_place, x, y
from demosaic.stencil.compiler.declaration import INTEGER, Arguments, ArrayArgument, Routine

VECTOR = 8
_ACCUMULATORS = 12  # vectors: they and their operands fill AVX2's registers
_MOST_UNROLLED = 4  # channels
INDICES = ArrayArgument("int32", 1)
CHANNEL_ROWS = ArrayArgument("uint8", 2)  # the channel of each sample, in one period of rows


def within(index: Any, array: Any, axis: int, length: Any = 1) -> Any:
    """An index that was read from a table. The caller has kept `length` elements from it inside the array."""
    return hl.unsafe_promise_clamped(index, 0, array.dim(axis).extent() - length)


@dataclass(frozen=True)
class ConvertRow(Routine):
    """Put a row of the image in a ring of rows."""

    dtype: str
    precision: str

    def arguments(self) -> Arguments:
        return {
            "image": ArrayArgument(self.dtype, 2),
            "row": INTEGER,
            "side": INTEGER,  # the rows in the ring
            "out": ArrayArgument(self.precision, 2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        r, out = hl.RDom([(0, given.image.dim(0).extent())]), in_place(self.precision, x, y)
        out[r.x, given.row % given.side] = hl.cast(halide_type(self.precision), given.image[r.x, given.row])
        out.update().vectorize(r.x, 2 * VECTOR, hl.TailStrategy.GuardWithIf)
        return out


@dataclass(frozen=True)
class FilterRow(Routine):
    """The slots of the pixels whose square windows end at a row of the image.

    Each lane has its own weights. They repeat after `span` pixels, so vectors that far apart share them.
    """

    side: int
    span: int
    abreast: int  # slots that are summed together
    precision: str

    # It may fuse multiply-adds: the sum is a plain loop that treats every pixel alike.
    strict = False

    @classmethod
    def fitting(cls, side: int, period: int, slots: int, precision: str) -> "FilterRow":
        return cls(side, math.lcm(period, VECTOR), next(n for n in (3, 2, 1) if slots % n == 0), precision)

    @property
    def run(self) -> int:
        """The pixels that it makes at once. The rows of `out` are a multiple of this."""
        return self.span * self._repeats

    @property
    def _repeats(self) -> int:
        return _ACCUMULATORS // self.abreast * 4 // np.dtype(self.precision).itemsize

    def arguments(self) -> Arguments:
        return {
            "ring": ArrayArgument(self.precision, 2),
            # By the phase of the window's top, the tap, the slot, and the phase of its left, continued by 7.
            "weights": ArrayArgument(self.precision, 4),
            "row": INTEGER,
            "phase_y": INTEGER,  # of the image's first row and column
            "phase_x": INTEGER,
            "runs": INTEGER,
            "out": ArrayArgument(self.precision, 3, written=True),  # (slot, 1, x)
        }

    def define(self, given: SimpleNamespace) -> Any:
        side, weights, top = self.side, given.weights, given.row - self.side + 1
        lane, repeat, vector, run = map(hl.Var, ("lane", "repeat", "vector", "run"))
        down, across = weights.dim(3).extent(), weights.dim(0).extent() - VECTOR + 1
        phase_y, phase_x = (given.phase_y + top) % down, (given.phase_x + VECTOR * vector) % across

        def column(lane: Any, repeat: Any, vector: Any, run: Any) -> Any:
            return lane + VECTOR * vector + self.span * repeat + self.run * run

        k, total = hl.RDom([(0, side), (0, side)]), hl.Func("total")
        total[lane, c, repeat, vector, run] = constant(0, self.precision)
        total[lane, c, repeat, vector, run] += (
            given.ring[column(lane, repeat, vector, run) + k.x, (top + k.y) % side]
            * weights[phase_x + lane, c, k.x + side * k.y, phase_y]
        )
        sizes = (self.span // VECTOR, weights.dim(1).extent() // self.abreast, given.runs)
        r = hl.RDom([(0, size) for size in (VECTOR, self.abreast, self._repeats, *sizes)])
        slot, out = r[1] + self.abreast * r[4], in_place(self.precision, x, y, c)
        out[column(r[0], r[2], r[3], r[5]), 0, slot] = total[r[0], slot, r[2], r[3], r[5]]
        out.update().allow_race_conditions().vectorize(r[0]).unroll(r[1]).unroll(r[2])
        total.compute_at(out, r[3]).store_in(hl.MemoryType.Register)
        for step in (total, total.update().reorder(lane, c, repeat, k.x, k.y)):
            step.vectorize(lane).unroll(c).unroll(repeat)
        return out


@dataclass(frozen=True)
class FilterPixels(Routine):
    """The slots of a rectangle, one pixel at a time. Each row and column names its window and its weights."""

    width: int  # of a window
    dtype: str
    precision: str

    def arguments(self) -> Arguments:
        return {
            "image": ArrayArgument(self.dtype, 2),
            "weights": ArrayArgument(self.precision, 4),  # by the kinds of row and of column, slot and tap
            **dict.fromkeys(("tops", "lefts", "row_kinds", "column_kinds"), INDICES),
            "out": ArrayArgument(self.precision, 3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        image, weights, tap = given.image, given.weights, hl.Var("tap")
        height = weights.width() // self.width
        k = hl.RDom([(0, height)])
        left, top = within(given.lefts[x], image, 0, self.width), within(given.tops[y], image, 1, height)
        sample = image[left + tap, top + k.x]
        kinds = within(given.column_kinds[x], weights, 2), within(given.row_kinds[y], weights, 3)
        columns, out = hl.Func("columns"), hl.Func("out")
        columns[tap, x, y, c] = constant(0, self.precision)
        weight = weights[tap + self.width * k.x, c, *kinds]
        term = hl.cast(halide_type(self.precision), sample) * weight
        columns[tap, x, y, c] += hl.select(weight == 0, weight, term)  # a NaN under the padding is no part
        out[x, y, c] = sum((columns[j, x, y, c] for j in range(1, self.width)), hl.Expr(columns[0, x, y, c]))
        columns.compute_at(out, x).store_in(hl.MemoryType.Register).bound(tap, 0, self.width)
        for step in (columns, columns.update().reorder(tap, k.x)):
            step.vectorize(tap)
        return out


@dataclass(frozen=True)
class StoreChannels(Routine):
    """Sort some rows of slots and samples into their channels, rounding and saturating.

    `out` is (channel, y, x), or (y, x, channel) if it is `interleaved`. It covers the pixels of `samples`.
    """

    dtype: str
    sample_dtype: str
    precision: str
    channels: int
    keeps_samples: bool
    interleaved: bool

    def arguments(self) -> Arguments:
        return {
            "slots": ArrayArgument(self.precision, 3),
            "samples": ArrayArgument(self.sample_dtype, 2),
            "own": CHANNEL_ROWS,
            "row": INTEGER,
            "lag": INTEGER,  # the slots start this many rows before `row`
            "out": ArrayArgument(self.dtype, 3, written=True, contiguous=1 + self.interleaved),
        }

    def define(self, given: SimpleNamespace) -> Any:
        r = hl.RDom([(0, size) for size in (self.channels, given.samples.width(), given.slots.height())])
        row = given.row - given.lag + r.z
        if self.keeps_samples:
            own = hl.i32(given.own[r.y, row % given.own.height()])
            before, after = (given.slots[r.y, r.z, hl.clamp(r.x - k, 0, self.channels - 2)] for k in (0, 1))
            sample = hl.cast(halide_type(self.precision), given.samples[r.y, row])
            value = hl.select(r.x == own, sample, hl.select(r.x < own, before, after))
        else:
            value = given.slots[r.y, r.z, r.x]
        if np.dtype(self.dtype).kind != "f":
            zero, half, top = (constant(k, self.precision) for k in (0, 0.5, np.iinfo(self.dtype).max))
            value = hl.i32(hl.max(hl.min(value + half, top), zero))
        out = in_place(self.dtype, x, y, c)
        if self.interleaved:
            out.output_buffer().dim(0).set_extent(self.channels).dim(1).set_stride(self.channels)
        place = (r.x, r.y, row) if self.interleaved else (r.y, row, r.x)
        out[place] = hl.cast(halide_type(self.dtype), value)
        step = out.update().vectorize(r.y, 2 * VECTOR, hl.TailStrategy.GuardWithIf)
        if self.channels <= _MOST_UNROLLED:
            step.unroll(r.x)
        return out
