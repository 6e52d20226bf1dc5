"""Compiled passes over a finished tile: halving it for a pyramid, and its sums. NumPy takes longer than most
methods over these."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.core.missing import marked, missing_in, with_nan
from demosaic.methods.dtypes import to_dtype
from demosaic.stencil.compiler.codegen import halide_type, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.runtime.calls import call

_SMALL_INTEGERS = ("uint8", "uint16", "int8", "int16")
_ROWS_PER_SUM = 2**15  # of 16-bit values, which then fit 32 bits


def halved(planes: np.ndarray, nodata: float | None = None) -> np.ndarray:
    """The means of the 2×2 blocks of (channel, y, x). An odd last row or column is averaged on its own.

    Missing values are left out, so a mean is missing only if all of its block is.
    """
    if nodata is None or math.isnan(nodata):
        return _halved(planes)
    means = np.concatenate([_halved(with_nan(plane[np.newaxis], nodata)) for plane in planes])
    return marked(to_dtype(means, planes.dtype), missing_in(means), nodata)


def _halved(planes: np.ndarray) -> np.ndarray:
    source = _for_routine(planes)
    if source.shape[1] % 2 or source.shape[2] % 2:
        source = np.pad(source, [(0, 0), (0, source.shape[1] % 2), (0, source.shape[2] % 2)], mode="edge")
    result = np.empty((len(source), source.shape[1] // 2, source.shape[2] // 2), source.dtype)
    for plane, half in zip(source, result, strict=True):
        call(_Halve(source.dtype.name), plane=plane, half=half)
    return result if source.dtype == planes.dtype else to_dtype(result, planes.dtype)


def sums_and_clipped(planes: np.ndarray, white: float) -> tuple[list[float], int]:
    """Each channel's sum, and how many values lie at or beyond zero or white."""
    source = _for_routine(planes)
    dtype = source.dtype.name
    limit = int(min(np.ceil(white), 2**30)) if dtype in _SMALL_INTEGERS else white
    columns = np.empty((2, source.shape[2]), _wide(dtype))
    totals = np.zeros((len(source), 2))
    for total, plane in zip(totals, source, strict=True):
        for top in range(0, len(plane), _ROWS_PER_SUM):
            rows = plane[top : top + _ROWS_PER_SUM]
            call(_SumColumns(dtype), plane=rows, white=limit, sums=columns[0], clipped=columns[1])
            total += columns.sum(axis=1, dtype=np.float64)
    return totals[:, 0].tolist(), int(totals[:, 1].sum())


def column_sums_and_least(plane: np.ndarray) -> np.ndarray:
    """Two rows, in double precision. The least means nothing where the sum is not finite."""
    (source,), found = _for_routine(plane[np.newaxis]), np.empty((2, plane.shape[1]))
    call(_SumAndLeast(source.dtype.name), plane=source, sums=found[0], least=found[1])
    return found


def _for_routine(planes: np.ndarray) -> np.ndarray:
    dtype = np.dtype(planes.dtype.name if planes.dtype.name in (*_SMALL_INTEGERS, "float32") else "float64")
    usable = dtype == planes.dtype and planes.flags.aligned and planes.strides[2] == planes.itemsize
    return planes if usable else planes.astype(dtype, "C")


def _wide(dtype: str) -> str:
    return "int32" if dtype in _SMALL_INTEGERS else "float64"


@dataclass(frozen=True)
class _Halve(Routine):
    dtype: str

    def arguments(self) -> Arguments:
        return {"plane": ArrayArgument(self.dtype, 2), "half": ArrayArgument(self.dtype, 2, written=True)}

    def define(self, given: SimpleNamespace) -> Any:
        wide = halide_type(_wide(self.dtype))
        a, b, c, d = (hl.cast(wide, given.plane[2 * x + i, 2 * y + j]) for j in (0, 1) for i in (0, 1))
        if self.dtype in _SMALL_INTEGERS:
            mean = (a + b + c + d + 2) >> 2
        else:
            count = sum(hl.cast(wide, ~hl.is_nan(one)) for one in (a, b, c, d))
            a, b, c, d = (hl.select(hl.is_nan(one), hl.f64(0), one) for one in (a, b, c, d))
            mean = (a + b + c + d) / count
        half = hl.Func("half")
        half[x, y] = hl.cast(halide_type(self.dtype), mean)
        half.vectorize(x, lanes(self.dtype), hl.TailStrategy.GuardWithIf)
        return half


@dataclass(frozen=True)
class _SumColumns(Routine):
    dtype: str

    def arguments(self) -> Arguments:
        wide = _wide(self.dtype)
        return {
            "plane": ArrayArgument(self.dtype, 2),
            "white": NumberArgument(wide),
            "sums": ArrayArgument(wide, 1, written=True),
            "clipped": ArrayArgument(wide, 1, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        wide = halide_type(_wide(self.dtype))
        row, zero = hl.RDom([(0, given.plane.dim(1).extent())]), hl.cast(wide, 0)
        value = hl.cast(wide, given.plane[x, row.x])
        clipped = hl.cast(wide, (value <= zero) | (value >= given.white))
        columns = hl.Func("columns")
        columns[x] = (zero, zero)
        columns[x] = (columns[x][0] + value, columns[x][1] + clipped)
        columns.update().reorder(x, row.x).vectorize(x, lanes(self.dtype), hl.TailStrategy.GuardWithIf)
        return columns


@dataclass(frozen=True)
class _SumAndLeast(Routine):
    dtype: str

    def arguments(self) -> Arguments:
        results = dict.fromkeys(("sums", "least"), ArrayArgument("float64", 1, written=True))
        return {"plane": ArrayArgument(self.dtype, 2), **results}

    def define(self, given: SimpleNamespace) -> Any:
        row, outer, inner = hl.RDom([(0, given.plane.dim(1).extent())]), hl.RVar("outer"), hl.RVar("inner")
        value, columns = hl.f64(given.plane[x, row.x]), hl.Func("columns")
        columns[x] = (hl.f64(0), hl.f64(math.inf))
        columns[x] = (columns[x][0] + value, hl.min(columns[x][1], value))
        # Several rows at a time keep the memory busy.
        columns.update().split(row.x, outer, inner, 4).reorder(inner, x, outer).unroll(inner)
        columns.update().vectorize(x, lanes("float32"), hl.TailStrategy.GuardWithIf)
        return columns
