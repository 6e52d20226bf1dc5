"""The routine for a method of one step on integers, such as a linear filter. It stores no plane on the way.

Sums and halvings of samples are exact in floats, so they are done in integers, of which more fit a vector.
All else is done in floats as usual, and the result has the same bits.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import constant, halide_type, x, y
from demosaic.stencil.compiler.declaration import INTEGER, Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.compiler.graph import Formula
from demosaic.stencil.compiler.routines import TILE_PLACE, TILE_SIZE, operation, rounded, stored, tile_corner

_REAL = "float32"
_LARGEST_EXACT = {"int16": 2**14, "int32": 2**23}  # which leaves room for rounding


class _Exact(NamedTuple):
    """The number `integer` / 2^`halvings`, where `integer` is at most `bound` in size."""

    integer: Any
    halvings: int
    bound: int


@dataclass(frozen=True)
class EvaluateAndStoreRows(Routine):
    """Every other row of a tile of an image (y, x, channel), from the mosaic's phases in scratch memory."""

    formulas: tuple[tuple[Formula, Formula], ...]  # for each channel's even and odd columns
    reals: int
    dtype: str  # of the mosaic and the image
    scratch: str
    stride: int

    def arguments(self) -> Arguments:
        return {
            "scratch": ArrayArgument(self.scratch, 1),
            **TILE_PLACE,
            **TILE_SIZE,
            "height": INTEGER,  # of `out`, at which the last tiles are cut off
            "width": INTEGER,
            "first_row": INTEGER,  # 0 or 1
            "starts": NumberArgument("int32", 4),  # of each phase in scratch memory
            "reals": NumberArgument(_REAL, self.reals),
            "out": ArrayArgument(self.dtype, 3, written=True, contiguous=2),
        }

    def define(self, given: SimpleNamespace) -> Any:
        phases = [[self._phase(one, given) for one in pair] for pair in self.formulas]
        corner_x, corner_y = tile_corner(given)
        width = hl.min(2 * given.columns, given.width - corner_x)
        rows = hl.min(given.rows, (given.height - corner_y - given.first_row + 1) // 2)
        return stored(
            phases, self.dtype, width, rows, lambda x, y: (corner_x + x, corner_y + given.first_row + 2 * y)
        )

    def _phase(self, formula: Formula, given: SimpleNamespace) -> Any:
        top, values = int(np.iinfo(self.dtype).max), list[Any]()
        for op, *operands in formula:
            if op == "read":
                phase, row, column = operands
                place = given.starts[phase] + (x + y * self.stride + (row * self.stride + column))
                values.append(_Exact(given.scratch[place], 0, top))
            elif op in ("constant", "scalar"):
                values.append(operands[0] if op == "constant" else hl.Expr(given.reals[operands[0]]))
            else:
                terms = [values[k] for k in operands]
                exact = _exactly(op, *terms)
                fits = exact and max(exact.bound, 1 << exact.halvings) <= _LARGEST_EXACT[self.scratch]
                values.append(exact if fits else operation(op, list(map(_real, terms)), _REAL))
        if isinstance(value := values[-1], _Exact):
            nearest = (value.integer + (1 << value.halvings >> 1)) >> value.halvings
            sample = nearest if len(formula) == 1 else hl.clamp(nearest, 0, top)
        else:
            sample = rounded(_real(value), self.dtype, _REAL)
        phase = hl.Func("phase")
        phase[x, y] = hl.cast(halide_type(self.scratch), sample)
        return phase


def _exactly(op: str, *terms: Any) -> _Exact | None:
    if op in ("add", "sub") and all(isinstance(term, _Exact) for term in terms):
        halvings = max(term.halvings for term in terms)
        first, second = (term.integer << halvings - term.halvings for term in terms)
        bound = sum(term.bound << halvings - term.halvings for term in terms)
        return _Exact(first + second if op == "add" else first - second, halvings, bound)
    if op == "mul" and isinstance(terms[0], _Exact) and isinstance(terms[1], float):
        factor, divisor = terms[1].as_integer_ratio()
        if 0 < factor < 16:
            halvings = terms[0].halvings + divisor.bit_length() - 1
            return _Exact(terms[0].integer * factor, halvings, terms[0].bound * factor)
    return None


def _real(value: Any) -> Any:
    if not isinstance(value, _Exact):
        return constant(value, _REAL) if isinstance(value, float) else value
    real = hl.cast(halide_type(_REAL), value.integer)
    return real * constant(0.5**value.halvings, _REAL) if value.halvings else real
