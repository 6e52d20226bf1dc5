"""The compiled pass that makes one channel of an output: scaling, a row of a matrix, a curve and rounding.

In NumPy these took as long as the default method.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.core.colour_spaces import Curve
from demosaic.methods.dtypes import limits, to_dtype
from demosaic.stencil.compiler.codegen import constant, halide_type, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.runtime.calls import call

_STORED_DIRECTLY = ("uint8", "uint16", "int8", "int16", "float32", "float64")


def encode(
    out: np.ndarray,
    terms: Sequence[tuple[float, np.ndarray]],
    white: float,
    curve: Curve | None,
    top: float,
    least: float,
) -> None:
    """Fill `out` with `top` · curve(Σ weight · plane / `white`). Integers saturate, and start at `least`."""
    precision = np.result_type(terms[0][1].dtype, np.float32)
    result = out if out.dtype.name in _STORED_DIRECTLY else np.empty(out.shape, np.float64)
    given: dict[str, Any] = {}
    for index, (weight, plane) in enumerate(terms):
        usable = plane.dtype == precision and plane.strides[1] == plane.itemsize
        given |= {
            f"plane{index}": plane if usable else plane.astype(precision, "C"),
            f"weight{index}": weight,
        }
    routine = _Encode(precision.name, result.dtype.name, len(terms), curve)
    call(routine, **given, white=white, top=top, least=least, out=result)
    if result is not out:
        out[:] = to_dtype(result if out.dtype.kind == "f" else np.fmax(result, least), out.dtype)


@dataclass(frozen=True)
class _Encode(Routine):
    precision: str
    dtype: str
    terms: int
    curve: Curve | None

    @property
    def _wide(self) -> str:
        return "float64" if self.dtype == "float64" else self.precision

    def arguments(self) -> Arguments:
        return {
            **{f"plane{index}": ArrayArgument(self.precision, 2) for index in range(self.terms)},
            **{f"weight{index}": NumberArgument(self.precision) for index in range(self.terms)},
            "white": NumberArgument(self.precision),
            "top": NumberArgument(self._wide),
            "least": NumberArgument(self._wide),
            "out": ArrayArgument(self.dtype, 2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        named = vars(given)
        terms = [named[f"plane{index}"][x, y] * named[f"weight{index}"] for index in range(self.terms)]
        value = functools.reduce(operator.add, terms) / given.white
        value = (
            hl.cast(halide_type(self._wide), self._encoded(value, self.curve) if self.curve else value)
            * given.top
        )
        if np.dtype(self.dtype).kind != "f":
            most = constant(limits(np.dtype(self.dtype))[1], self._wide)
            value = hl.round(hl.min(hl.select(value > given.least, value, given.least), most))  # NaN is least
            value = hl.cast(hl.Int(32), value)
        out = hl.Func("out")
        out[x, y] = hl.cast(halide_type(self.dtype), value)
        out.vectorize(x, 2 * lanes(self.precision), hl.TailStrategy.GuardWithIf)
        return out

    def _encoded(self, linear: Any, curve: Curve) -> Any:
        knee, slope, exponent, gain, offset = (
            constant(one, self.precision)
            for one in (curve.knee, curve.slope, 1 / curve.gamma, 1 + curve.offset, curve.offset)
        )
        return hl.select(linear <= knee, linear * slope, hl.exp(hl.log(linear) * exponent) * gain - offset)
