"""The compiled pass that makes an output's values: scaling, a matrix, a curve and rounding."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.core.colour_spaces import Curve
from demosaic.methods.dtypes import limits, to_dtype
from demosaic.stencil.compiler.codegen import c, constant, halide_type, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.runtime.calls import call

_STORED_DIRECTLY = ("uint8", "uint16", "int8", "int16", "float32", "float64")
_PIECE = 512  # pixels of a row


def encode(
    out: np.ndarray,
    planes: np.ndarray,
    matrix: Sequence[Sequence[float]] | None,
    white: float,
    curve: Curve | None,
    top: float,
    least: float,
) -> None:
    """Fill `out` with `top` · curve(`matrix` · `planes` / `white`). Integers saturate, from `least` up."""
    precision = np.result_type(planes.dtype, np.float32)
    result = out if out.dtype.name in _STORED_DIRECTLY else np.empty(out.shape, np.float64)
    usable = planes.dtype == precision and planes.strides[2] == planes.itemsize
    given: dict[str, Any] = {"planes": planes if usable else planes.astype(precision, "C")}
    if matrix is not None:
        given["matrix"] = np.divide(matrix, white).astype(precision)
    routine = _Encode(precision.name, result.dtype.name, 0 if matrix is None else len(planes), curve)
    call(routine, **given, white=white, top=top, least=least, out=result)
    if result is not out:
        out[:] = to_dtype(result if out.dtype.kind == "f" else np.fmax(result, least), out.dtype)


@dataclass(frozen=True)
class _Encode(Routine):
    precision: str
    dtype: str
    terms: int  # in a row of the matrix, or 0 if there is none
    curve: Curve | None

    @property
    def _wide(self) -> str:
        return "float64" if self.dtype == "float64" else self.precision

    def arguments(self) -> Arguments:
        return {
            "planes": ArrayArgument(self.precision, 3),
            **({"matrix": ArrayArgument(self.precision, 2)} if self.terms else {}),
            "white": NumberArgument(self.precision),
            "top": NumberArgument(self._wide),
            "least": NumberArgument(self._wide),
            "out": ArrayArgument(self.dtype, 3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        terms = [given.planes[x, y, k] * given.matrix[k, c] for k in range(self.terms)]
        steps: list[Any] = []

        def step(value: Any) -> Any:
            """A loop of its own. One long chain of operations would leave most of the processor waiting."""
            steps.append(hl.Func("step"))
            steps[-1][x, y, c] = value
            return hl.Expr(steps[-1][x, y, c])

        value = functools.reduce(operator.add, terms) if terms else given.planes[x, y, c] / given.white
        value = step(self._encoded(step(value), self.curve)) if self.curve else value
        value = hl.cast(halide_type(self._wide), value) * given.top
        if np.dtype(self.dtype).kind != "f":
            most = constant(limits(np.dtype(self.dtype))[1], self._wide)
            value = hl.round(hl.min(hl.select(value > given.least, value, given.least), most))  # NaN is least
            value = hl.cast(hl.Int(32), value)
        out = hl.Func("out")
        out[x, y, c] = hl.cast(halide_type(self.dtype), value)
        piece, width, guarded = hl.Var("piece"), 2 * lanes(self.precision), hl.TailStrategy.GuardWithIf
        # Channels come before rows, so that a piece is still in cache for the next.
        out.split(x, piece, x, _PIECE, guarded).reorder(x, c, piece, y).vectorize(x, width, guarded)
        for one in steps:
            one.compute_at(out, c).store_in(hl.MemoryType.Register).bound_storage(x, _PIECE)
            one.vectorize(x, width, guarded)
        return out

    def _encoded(self, linear: Any, curve: Curve) -> Any:
        knee, slope, exponent, gain, offset = (
            constant(one, self.precision)
            for one in (curve.knee, curve.slope, 1 / curve.gamma, 1 + curve.offset, curve.offset)
        )
        if self.precision == "float32" and np.dtype(self.dtype).itemsize <= 2:
            power = _near_power(linear, 1 / curve.gamma)
        else:
            power = hl.exp(hl.log(linear) * exponent)
        return hl.select(linear <= knee, linear * slope, power * gain - offset)


def _near_power(base: Any, exponent: float) -> Any:
    """Of a positive float32, to a third of a 16-bit level, in a quarter of the time of Halide's own."""
    bits = hl.reinterpret(hl.Int(32), base)
    mantissa = hl.reinterpret(hl.Float(32), bits & 0x7FFFFF | 0x3F800000)
    doublings = hl.f32((bits >> 23) - 127) * constant(exponent, "float32")
    whole = hl.floor(doublings)
    rest = _fitted(lambda m: m**exponent, mantissa, 1, 5) * _fitted(np.exp2, doublings - whole, 0, 4)
    return hl.reinterpret(hl.Float(32), hl.reinterpret(hl.Int(32), rest) + (hl.i32(whole) << 23))


def _fitted(function: Callable[[np.ndarray], np.ndarray], at: Any, start: int, degree: int) -> Any:
    """A polynomial that follows `function` from `start` to `start` + 1."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, (start, start + 1))
    coefficients = series.convert(kind=np.polynomial.Polynomial).coef.astype(float)
    factors = [constant(one, "float32") for one in coefficients]
    while len(factors) > 1:  # Estrin's scheme, whose products do not wait for one another
        pairs = [low + high * at for low, high in zip(factors[::2], factors[1::2], strict=False)]
        factors, at = pairs + factors[2 * len(pairs) :], at * at
    return factors[0]
