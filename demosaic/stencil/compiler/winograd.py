"""A 3×3 layer by Winograd's F(2×2, 3×3) (Lavin and Gray 2016): 16 products make four cells, in place of 36.

    Y = Aᵀ [Σ over the inputs of (G g Gᵀ) × (Bᵀ d B)] A

A cell's rounding depends on its place in its quad, so quads must lie on one grid over the whole image.
It still reads only its own 3×3 cells, which is not so for any larger form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, constant, in_place, lanes, x
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, Routine
from demosaic.stencil.compiler.network_routines import ACCUMULATORS, LAYER, STRIP, row_start

_G = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]]) / 2
WIDEST = 16  # lanes of a vector
i, j = map(hl.Var, "ij")


def transformed(kernel: np.ndarray) -> np.ndarray:
    """(4, 4, input, output) from (3, 3, input, output), with outputs of zero added to fill whole vectors."""
    filled = np.pad(kernel, [(0, 0), (0, 0), (0, 0), (0, -kernel.shape[3] % WIDEST)])
    return np.einsum("iy,jx,yxco->ijco", _G, _G, filled)


def _times_b(d: Sequence[Any]) -> list[Any]:
    return [d[0] - d[2], d[1] + d[2], d[2] - d[1], d[1] - d[3]]


def _times_a(m: Sequence[Any]) -> list[Any]:
    return [m[0] + m[1] + m[2], m[1] - m[2] - m[3]]


def _both_ways(product: Callable[[Sequence[Any]], list[Any]], at: Callable[..., Any], *place: Any) -> Any:
    """The element at `place` of a 4×4 matrix that is multiplied on both sides."""
    rows = [hl.mux(place[1], product([at(down, across) for across in range(4)])) for down in range(4)]
    return hl.strict_float(hl.mux(place[0], product(rows)))


@dataclass(frozen=True)
class ConvolveQuads(Routine):
    """Both rows of a turn. Its weights are `transformed`, and in other ways it is like `ConvolveRow`."""

    role: str
    inputs: int
    outputs: int
    precision: str
    stride: int

    # It may fuse multiply-adds: the sum is a plain loop that treats every quad alike, and the rest is strict.
    strict = False

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.precision, 1),
            "weights": ArrayArgument(self.precision, 1),
            **STRIP,
            **LAYER,
            "out": ArrayArgument(self.precision, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        inputs, outputs, lag = self.inputs, self.outputs, given.lag
        row, width = 2 * given.turn - lag, lanes(self.precision)
        vectors = 2 if outputs % (2 * width) == 0 else 1
        group, run = vectors * width, ACCUMULATORS // vectors

        def at(ring: Any, channels: int, quad: Any, down: Any, across: Any) -> Any:
            return row_start(ring, row + down, channels, self.stride) + channels * (lag + 2 * quad + across)

        spread, total, products, result = map(hl.Func, ("spread", "total", "products", "result"))
        spread[c, x, j, i] = _both_ways(
            _times_b,
            lambda down, across: given.scratch[at(given.source, inputs, x, down - 1, across - 1) + c],
            i,
            j,
        )
        k = hl.RDom([(0, inputs)])
        weight = given.weights[given.kernel + outputs * (inputs * (4 * i + j) + k.x) + c]
        total[c, x, j, i] = constant(0, self.precision)
        total[c, x, j, i] += spread[k.x, x, j, i] * weight
        products[c, x, j, i] = total[c, x, j, i]
        value = _both_ways(_times_a, lambda down, across: products[c, x, across, down], i, j)
        if self.role == "spread":
            value = given.scratch[at(given.other, outputs, x, i, j) + c] + hl.max(value, 0)
        result[c, x, j, i] = hl.strict_float(value)

        runs = hl.select(row + 1 < given.top + lag, 0, (given.cells - 2 * lag + 2 * run - 1) // (2 * run))
        r = hl.RDom([(0, size) for size in (2, 2, group, run, outputs // group, runs)])
        channel, quad = r[2] + group * r[4], r[3] + run * r[5]
        out = in_place(self.precision, x)
        out[at(given.target, outputs, quad, r[1], r[0]) + channel] = result[channel, quad, r[0], r[1]]
        out.update().allow_race_conditions().unroll(r[0]).unroll(r[1]).vectorize(r[2], width)
        spread.compute_at(out, r[5]).store_in(hl.MemoryType.Register).reorder(j, i, c, x).unroll(j).unroll(i)
        spread.vectorize(c, min(width, inputs))
        products.compute_at(out, r[4]).store_in(hl.MemoryType.Register)
        total.compute_at(products, j).store_in(hl.MemoryType.Register)
        for step in (products, total, total.update().reorder(c, x, k.x)):
            step.vectorize(c, width).unroll(c).unroll(x)
        return out
