"""The routines of a network. Each makes a row of 2×2 cells, with the channels innermost. A turn makes four.

Rows live in rings within one scratch array. A ring is given by its start there.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, constant, in_place, lanes, x, y
from demosaic.stencil.compiler.declaration import INTEGER, MIRROR, Arguments, ArrayArgument, Routine

TURN = 4  # rows: the side of the runtime's SQUARE, which is needed before Halide is imported
ACCUMULATORS = 12  # vectors: they and their operands fill AVX2's registers. Rows are rounded up to it
_SIXTH = float(np.float32(1 / 6))
t = hl.Var("t")

STRIP: Arguments = {
    "turn": INTEGER,  # the number of the rows that were loaded last
    "top": INTEGER,  # the strip's first row
    "left": INTEGER,  # and its first column
    "cells": INTEGER,  # across it, with its margins
}
STRIP_ROW: Arguments = {**STRIP, "line": INTEGER}  # which row of the turn
LAYER: Arguments = {
    "lag": INTEGER,  # rows behind the loaded ones, and as many cells in from the strip's sides
    "kernel": INTEGER,  # its start in `weights`
    "source": INTEGER,  # the ring that is convolved
    "other": INTEGER,  # the ring that the result joins
    "target": INTEGER,  # the ring that is written
}


class Rings(NamedTuple):
    """The size of every ring."""

    rows: int
    stride: int  # cells from one row to the next

    def row_start(self, ring: Any, row: Any, channels: int) -> Any:
        return ring + row % self.rows * (self.stride * channels)


@dataclass(frozen=True)
class LoadRow(Routine):
    """Put the four phases of a plane in four of a ring's channels."""

    channels: int
    precision: str
    rings: Rings

    def arguments(self) -> Arguments:
        return {
            "plane": ArrayArgument(self.precision, 2),
            "mirror_y": MIRROR,
            "mirror_x": MIRROR,
            **STRIP_ROW,
            "target": INTEGER,  # the ring, plus the first of the four channels
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        plane, r = given.plane, hl.RDom([(0, 4), (0, given.cells)])
        start = self.rings.row_start(given.target, loaded_row(given), self.channels)
        out = in_place(self.precision, x)
        out[start + self.channels * r.y + r.x] = plane[
            hl.unsafe_promise_clamped(
                given.mirror_x[2 * (given.left + r.y) + r.x % 2], 0, plane.dim(0).max()
            ),
            hl.unsafe_promise_clamped(
                given.mirror_y[2 * loaded_row(given) + r.x // 2], 0, plane.dim(1).max()
            ),
        ]
        out.update().unroll(r.x)
        return out


@dataclass(frozen=True)
class RepeatRow(Routine):
    """Fill a ring's row from a table of (y, x, channel), which repeats over the cells."""

    channels: int
    precision: str
    rings: Rings

    def arguments(self) -> Arguments:
        return {
            "table": ArrayArgument(self.precision, 3),
            **STRIP_ROW,
            "target": INTEGER,  # the ring
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        table, r = given.table, hl.RDom([(0, self.channels), (0, given.cells)])
        start = self.rings.row_start(given.target, loaded_row(given), self.channels)
        out = in_place(self.precision, x)
        column, row = (given.left + r.y) % table.dim(1).extent(), loaded_row(given) % table.dim(2).extent()
        out[start + self.channels * r.y + r.x] = table[r.x, column, row]
        out.update().allow_race_conditions().vectorize(r.x)
        return out


@dataclass(frozen=True)
class StoreRow(Routine):
    """Weave each four channels of a ring into a plane, as far as there are planes."""

    planes: int
    channels: int
    precision: str
    rings: Rings

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.precision, 1),
            **STRIP_ROW,
            "margin": INTEGER,  # the cells of the strip's border, which are left out
            "source": INTEGER,  # the ring
            "out": ArrayArgument(self.precision, 3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        row, margin = loaded_row(given), given.margin
        cells = hl.select(row < given.top + 2 * margin, 0, given.cells - 2 * margin)
        r = hl.RDom([(0, 4 * self.planes), (0, cells)])
        start = self.rings.row_start(given.source, row - margin, self.channels)
        value = given.scratch[start + self.channels * (margin + r.y) + r.x]
        out = in_place(self.precision, x, y, c)
        out[2 * (given.left + r.y) + r.x % 2, 2 * (row - 2 * margin) + r.x // 2 % 2, r.x // 4] = value
        out.update().unroll(r.x)
        return out


@dataclass(frozen=True)
class ConvolveRow(Routine):
    """One layer, whose `role` says how the convolution of one ring joins another."""

    role: str
    side: int
    inputs: int
    outputs: int
    precision: str
    rings: Rings
    quiet: float = 0.0  # what `sense` adds to the mean size that it divides by

    # It may fuse multiply-adds: the sum is a plain loop that treats every cell alike, and the rest is marked
    # as strict, so no result depends on its position.
    strict = False

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.precision, 1),
            "weights": ArrayArgument(self.precision, 1),
            **STRIP_ROW,
            **LAYER,
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        role, side, inputs, outputs = self.role, self.side, self.inputs, self.outputs
        precision, rings = self.precision, self.rings
        scratch, weights, lag = given.scratch, given.weights, given.lag
        row = loaded_row(given) - lag
        width = math.gcd(lanes(precision), outputs, inputs if role == "sense" else 0)
        vectors = 2 if outputs % (2 * width) == 0 else 1
        group, run = vectors * width, ACCUMULATORS // vectors

        def at(ring: Any, channels: int, cell: Any, down: Any = 0) -> Any:
            return rings.row_start(ring, row + down, channels) + channels * (lag + cell)

        size, sizes, gain, total = map(hl.Func, ("size", "sizes", "gain", "total"))
        size[c, x] = hl.abs(scratch[at(given.source, inputs, x) + c])
        terms = _terms_abreast(outputs, precision)
        # In a row, the cells under a kernel are contiguous.
        k = hl.RDom([(0, side * inputs // terms), (0, side)])
        under = scratch[at(given.source, inputs, x - side // 2, k.y - side // 2) + terms * k.x + t]
        weight = weights[given.kernel + outputs * (side * inputs * k.y + terms * k.x) + terms * c + t]
        total[t, c, x] = constant(0, precision)
        total[t, c, x] += (size[terms * k.x + t, x] if role == "sense" else under) * weight

        value = total[0, c, x] + total[1, c, x] if terms == 2 else total[0, c, x]
        joined = scratch[at(given.other, outputs, x) + c]
        if role == "sense":
            quiet = constant(inputs * self.quiet, precision)
            sizes[c, x] = hl.strict_float(sum(size[c + j, x] for j in range(0, inputs, width)))
            gain[x] = hl.strict_float(inputs / (sum(sizes[j, x] for j in range(width)) + quiet))
            value = joined + value * gain[x]
        elif role == "spread":
            value = joined + hl.max(value, 0)
        elif role == "gate":
            value = joined / (1 + _exp(hl.clamp(-value, -32, 32)))
        elif role == "mix":
            value = joined + value
        result = hl.Func("result")
        result[c, x] = hl.strict_float(value)

        runs = hl.select(row < given.top + lag, 0, (given.cells - 2 * lag + run - 1) // run)
        r = hl.RDom([(0, outputs), (0, run), (0, runs)])
        out, cell = in_place(precision, x), r.y + run * r.z
        out[at(given.target, outputs, cell) + r.x] = result[r.x, cell]
        # Two whole cells are finished abreast, since each step of a gate waits for the one before.
        out.update().allow_race_conditions().vectorize(r.x).vectorize(r.y, 2)
        block, sums = hl.Var("block"), total.in_()
        sums.compute_at(out, r.z).store_in(hl.MemoryType.Register).split(c, block, c, group).reorder(
            t, c, x, block
        )
        total.compute_at(sums, block).store_in(hl.MemoryType.Register)
        for step in (sums, total, total.update().reorder(t, c, x, k.x, k.y)):
            step.vectorize(t).vectorize(c, width).unroll(c).unroll(x)
        if role == "sense":
            gain.compute_at(out, r.z).unroll(x)
            size.compute_at(out, r.z).vectorize(c, width).unroll(c).unroll(x)
            sizes.compute_at(out, r.z).vectorize(c).unroll(x)
        return out


def _terms_abreast(outputs: int, precision: str) -> int:
    """Outputs that fill only half of a vector sum their even and odd terms side by side in it."""
    return 2 if outputs % lanes(precision) else 1


def arranged(kernel: np.ndarray, precision: str) -> np.ndarray:
    """A (y, x, input, output) kernel in the order that `ConvolveRow` reads it."""
    outputs = kernel.shape[3]
    return kernel.reshape(-1, _terms_abreast(outputs, precision), outputs).transpose(0, 2, 1).ravel()


def loaded_row(given: SimpleNamespace) -> Any:
    return TURN * given.turn + given.line


def _exp(value: Any) -> Any:
    """A vectorisable exp: a series at 1/32 of `value`, squared five times. Gates are right to 1e-6."""
    small = value * (1 / 32)
    power = 1 + small * (1 + small * (0.5 + small * (hl.f32(_SIXTH) + small * hl.f32(_SIXTH / 4))))
    for _ in range(5):
        power = power * power
    return power
