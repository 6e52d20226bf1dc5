"""A 3×3 layer by Winograd's method (Lavin and Gray 2016), a square of 4×4 cells or half of one at a time.

    Y = Aᵀ [Σ over the inputs of (G g Gᵀ) × (Bᵀ d B)] A

In place of 9 products a cell, a square takes 2¼ and its half takes 3. A cell's rounding depends on its place
in its square, so squares must lie on one grid over the whole image.

The rounding also depends on the square's other cells, but the network reaches no further for that. The middle
two of four cells read only those four, and all four read six. So if each layer's squares start at the even
`lag` at or before its own, a whole square reads only one more cell each way in each layer before it. An odd
layer would have to wait a turn for the row below its square, so it makes two rows at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, constant, in_place, lanes, x
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, Routine
from demosaic.stencil.compiler.network_routines import ACCUMULATORS, LAYER, STRIP_ROW, TURN, Rings, loaded_row

_COLUMNS = TURN
_G = {
    2: np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]]) / 2,
    4: np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24,
}
_WIDEST = 16  # lanes of a vector
i, j = map(hl.Var, "ij")


def rows_at_once(role: str, shape: tuple[int, ...], lag: int) -> int:
    """For a layer with a (y, x, input, output) kernel. It is 1 if the layer needs plain sums."""
    # Only the tail's ring may have more channels than its layer.
    if shape[0] != 3 or (shape[3] % _WIDEST and role != "tail"):
        return 1
    return 2 if lag % 2 else TURN


def transformed(kernel: np.ndarray, rows: int) -> np.ndarray:
    """G g Gᵀ, with outputs of zero added to fill whole vectors."""
    filled = np.pad(kernel, [(0, 0), (0, 0), (0, 0), (0, -kernel.shape[3] % _WIDEST)])
    return np.einsum("iy,jx,yxco->ijco", _G[rows], _G[_COLUMNS], filled)


def _times_b(d: Sequence[Any]) -> list[Any]:
    if len(d) == 4:
        return [d[0] - d[2], d[1] + d[2], d[2] - d[1], d[1] - d[3]]
    even, odd = d[4] - d[2], d[3] - d[1]
    first, second = d[4] - 4 * d[2], d[3] - 4 * d[1]
    return [
        4 * (d[0] - d[2]) + even,
        first + second,
        first - second,
        even + 2 * odd,
        even - 2 * odd,
        (d[5] - d[3]) - 4 * odd,
    ]


def _times_a(m: Sequence[Any]) -> list[Any]:
    if len(m) == 4:
        return [m[0] + m[1] + m[2], m[1] - m[2] - m[3]]
    (even, odd), (far_even, far_odd) = ((m[k] + m[k + 1], m[k] - m[k + 1]) for k in (1, 3))
    return [m[0] + even + far_even, odd + 2 * far_odd, even + 4 * far_even, odd + 8 * far_odd + m[5]]


def _one_of(index: Any, values: list[Any]) -> Any:
    return hl.strict_float(hl.mux(index, values))


@dataclass(frozen=True)
class ConvolveSquares(Routine):
    """`rows` rows at once. Its weights are `transformed`, and in other ways it is like `ConvolveRow`."""

    role: str
    rows: int
    inputs: int
    outputs: int
    precision: str
    rings: Rings

    # It may fuse multiply-adds: the sum is a plain loop that treats every square alike. The rest is strict.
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
        inputs, outputs, width = self.inputs, self.outputs, lanes(self.precision)
        row, first = loaded_row(given) - given.lag, given.lag - given.lag % 2
        vectors = 2 if outputs % (2 * width) == 0 else 1
        group, run = vectors * width, ACCUMULATORS // vectors
        downs, acrosses = range(self.rows + 2), range(_COLUMNS + 2)

        def at(ring: Any, channels: int, down: Any, cell: Any) -> Any:
            return self.rings.row_start(ring, row + down, channels) + channels * (first + cell)

        columns, spread, total, products, folded, result = map(
            hl.Func, ("columns", "spread", "total", "products", "folded", "result")
        )
        under = [given.scratch[at(given.source, inputs, down - 1, x - 1) + c] for down in downs]
        columns[c, x, i] = _one_of(i, _times_b(under))
        spread[c, x, j, i] = _one_of(j, _times_b([columns[c, _COLUMNS * x + n, i] for n in acrosses]))
        k = hl.RDom([(0, inputs)])
        weight = given.weights[given.kernel + outputs * (inputs * (len(acrosses) * i + j) + k.x) + c]
        total[c, x, j, i] = constant(0, self.precision)
        total[c, x, j, i] += spread[k.x, x, j, i] * weight
        products[c, x, j, i] = total[c, x, j, i]
        folded[c, x, j, i] = _one_of(j, _times_a([products[c, x, n, i] for n in acrosses]))
        value = _one_of(i, _times_a([folded[c, x, j, n] for n in downs]))
        if self.role == "spread":
            value = given.scratch[at(given.other, outputs, i, _COLUMNS * x + j) + c] + hl.max(value, 0)
        result[c, x, j, i] = hl.strict_float(value)

        cells = _COLUMNS * run
        runs = hl.select(row < given.top + given.lag, 0, (given.cells - 2 * first + cells - 1) // cells)
        r = hl.RDom([(0, size) for size in (self.rows, outputs, _COLUMNS, run, runs)])
        down, channel, across, square = r[0], r[1], r[2], r[3] + run * r[4]
        out, place = in_place(self.precision, x), at(given.target, outputs, down, _COLUMNS * square + across)
        out[place + channel] = result[channel, square, across, down]
        out.update().allow_race_conditions().unroll(down).vectorize(channel, width).unroll(channel)
        reading, block = min(width, inputs), hl.Var("block")
        columns.compute_at(out, r[4]).reorder(i, c, x).unroll(i).vectorize(c, reading).unroll(c)
        folded.compute_at(out, r[4]).reorder(j, c, x, i).unroll(j).vectorize(c, width).unroll(c)
        spread.compute_at(folded, i).reorder(j, c, x).unroll(j).vectorize(c, reading).unroll(c)
        products.compute_at(folded, i).split(c, block, c, group).reorder(c, x, block, j)
        total.compute_at(products, block)
        for step in (products, total, total.update().reorder(c, x, k.x)):
            step.vectorize(c, width).unroll(c).unroll(x)
        for step in (columns, spread, total, products, folded):
            step.store_in(hl.MemoryType.Register)
        return out
