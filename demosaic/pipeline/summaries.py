"""Compiled passes over a finished tile: halving it for a pyramid, and its sums. NumPy takes longer than most
methods over these."""

import ctypes
from typing import Any

import halide as hl
import numpy as np

from demosaic.methods.dtypes import to_dtype
from demosaic.stencil.compiler.routines import halide_type, lanes, x, y
from demosaic.stencil.runtime import native

_SMALL_INTEGERS = ("uint8", "uint16", "int8", "int16")
_ROWS_PER_SUM = 2**15  # of 16-bit values, which then fit 32 bits


def halved(planes: np.ndarray) -> np.ndarray:
    """The means of the 2×2 blocks of (channel, y, x). An odd last row or column is averaged on its own."""
    source = _for_routine(planes)
    if source.shape[1] % 2 or source.shape[2] % 2:
        source = np.pad(source, [(0, 0), (0, source.shape[1] % 2), (0, source.shape[2] % 2)], mode="edge")
    result = np.empty((len(source), source.shape[1] // 2, source.shape[2] // 2), source.dtype)
    function = native.routine(_halve, source.dtype.name)
    for plane, half in zip(source, result, strict=True):
        native.call(function, [native.buffer(plane), native.buffer(half)])
    return result if source.dtype == planes.dtype else to_dtype(result, planes.dtype)


def sums_and_clipped(planes: np.ndarray, white: float) -> tuple[list[float], int]:
    """Each channel's sum, and how many values lie at or beyond zero or white."""
    source = _for_routine(planes)
    small = source.dtype.name in _SMALL_INTEGERS
    limit = ctypes.c_int32(int(min(np.ceil(white), 2**30))) if small else ctypes.c_double(white)
    columns = np.empty((2, source.shape[2]), np.int32 if small else np.float64)
    function = native.routine(_sum_columns, source.dtype.name)
    totals = np.zeros((len(source), 2))
    for total, plane in zip(totals, source, strict=True):
        for top in range(0, len(plane), _ROWS_PER_SUM):
            native.call(
                function,
                [native.buffer(plane[top : top + _ROWS_PER_SUM]), limit, *map(native.buffer, columns)],
            )
            total += columns.sum(axis=1, dtype=np.float64)
    return totals[:, 0].tolist(), int(totals[:, 1].sum())


def _for_routine(planes: np.ndarray) -> np.ndarray:
    dtype = planes.dtype if planes.dtype.name in (*_SMALL_INTEGERS, "float32") else np.dtype(np.float64)
    return (
        planes
        if dtype == planes.dtype and planes.strides[2] == planes.itemsize
        else planes.astype(dtype, "C")
    )


def _wide(dtype: str) -> Any:
    return hl.Int(32) if dtype in _SMALL_INTEGERS else hl.Float(64)


def _halve(dtype: str) -> tuple[Any, list[Any]]:
    plane = hl.ImageParam(halide_type(dtype), 2, "plane")
    a, b, c, d = (hl.cast(_wide(dtype), plane[2 * x + i, 2 * y + j]) for j in (0, 1) for i in (0, 1))
    total = a + b + c + d
    half = hl.Func("half")
    half[x, y] = hl.cast(plane.type(), (total + 2) >> 2 if dtype in _SMALL_INTEGERS else total * hl.f64(0.25))
    half.vectorize(x, lanes(dtype), hl.TailStrategy.GuardWithIf)
    return half, [plane]


def _sum_columns(dtype: str) -> tuple[Any, list[Any]]:
    plane, wide = hl.ImageParam(halide_type(dtype), 2, "plane"), _wide(dtype)
    white, zero = hl.Param(wide, "white"), hl.cast(wide, 0)
    row = hl.RDom([(0, plane.dim(1).extent())])
    value = hl.cast(wide, plane[x, row.x])
    columns = hl.Func("columns")
    columns[x] = (zero, zero)
    columns[x] = (columns[x][0] + value, columns[x][1] + hl.cast(wide, (value <= zero) | (value >= white)))
    columns.update().reorder(x, row.x).vectorize(x, lanes(dtype), hl.TailStrategy.GuardWithIf)
    return columns, [plane, white]
