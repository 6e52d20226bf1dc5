"""Demosaicking and mosaicking of NumPy, dask and xarray arrays."""

import functools
import itertools
import math
import os
import sys
from numbers import Integral, Real
from typing import Any

import numpy as np

from demosaic.core.cfa import CHANNELS, parse_pattern, shift_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.methods import Method, get_method
from demosaic.pipeline.tiling import block_sizes, map_haloed


def demosaic(
    cfa: Any,
    pattern: str,
    method: str | Method = "balanced",
    *,
    white_level: float | None = None,
    dtype: Any = None,
    channel_axis: int = -1,
    threads: int | None = None,
    **params: Any,
) -> Any:
    """Recover R, G and B from a Bayer mosaic. Measured samples pass through unchanged.

    Args:
        cfa: (..., y, x), from 2×2. The result is the same kind of array. A dask array stays lazy, and gives
            the same bits whatever its chunks.
        pattern: the top-left 2×2 cell, row by row: RGGB, GRBG, GBRG or BGGR.
        method: a name from `list_methods`, a preset (fast, balanced, best), or what `get_method` returned.
        white_level: the value of full white, by default the dtype's maximum, or 1.0 for floats. It scales the
            methods' constants and clips nothing. Give it for 10-, 12- or 14-bit data in 16-bit words.
        dtype: of the result, by default the input's. Values keep their scale. Integers are rounded half up
            and saturated; floats are not clipped.
        channel_axis: where the result's R, G, B axis goes.
        threads: by default every usable core for a NumPy array, and one for each dask block.
        **params: the method's parameters.
    """
    if _is_instance(cfa, "xarray", "DataArray"):
        options: dict[str, Any] = {"white_level": white_level, "dtype": dtype, "threads": threads, **params}
        rgb = demosaic(cfa.data, pattern, method, channel_axis=channel_axis, **options)
        return _labelled(rgb, cfa, channel_axis % rgb.ndim)
    pattern = parse_pattern(pattern)
    name, chosen = (method.name, method.params) if isinstance(method, Method) else (method, {})
    method = get_method(name, **{**chosen, **params})
    cfa = _as_array(cfa)
    _check_mosaic(cfa)
    dtype = cfa.dtype if dtype is None else _real_dtype(dtype, "The result")
    if not isinstance(channel_axis, Integral) or not -cfa.ndim - 1 <= channel_axis <= cfa.ndim:
        raise DemosaicError(
            f"channel_axis must be from {-cfa.ndim - 1} to {cfa.ndim}, but it is {channel_axis!r}."
        )
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise DemosaicError(f"threads must be a whole number from 1, but it is {threads!r}.")
    job = (method, pattern, _white_level(white_level, cfa.dtype), dtype, channel_axis % (cfa.ndim + 1))
    if isinstance(cfa, np.ndarray):
        return _demosaic_frames(cfa, *job, threads or usable_cores())
    return _demosaic_lazily(cfa, *job, threads or 1)


def mosaic(rgb: Any, pattern: str) -> Any:
    """What a Bayer sensor would record of `rgb`: (..., y, x, 3) in, the same kind of (..., y, x) out."""
    if _is_instance(rgb, "xarray", "DataArray"):
        cfa = mosaic(rgb.data, pattern)
        return rgb.isel({rgb.dims[-1]: 0}, drop=True).copy(data=cfa)
    pattern = parse_pattern(pattern)
    rgb = _as_array(rgb)
    if rgb.ndim < 3 or rgb.shape[-1] != 3:
        raise DemosaicError(f"Expected (..., y, x, 3), not {rgb.shape}. Put R, G, B last, without alpha.")
    if not isinstance(rgb, np.ndarray):
        return rgb.rechunk({-1: 3}).map_blocks(
            _mosaic_block, pattern, drop_axis=rgb.ndim - 1, meta=np.empty((0,) * (rgb.ndim - 1), rgb.dtype)
        )
    cfa = np.empty(rgb.shape[:-1], rgb.dtype)
    for k, colour in enumerate(pattern):
        cfa[..., k // 2 :: 2, k % 2 :: 2] = rgb[..., k // 2 :: 2, k % 2 :: 2, CHANNELS.index(colour)]
    return cfa


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _mosaic_block(rgb: np.ndarray, pattern: str, block_info: Any = None) -> np.ndarray:
    (top, _), (left, _), _ = block_info[0]["array-location"][-3:]
    return mosaic(rgb, shift_pattern(pattern, top, left))


def _demosaic_frames(
    cfa: np.ndarray, method: Method, pattern: str, white: float, dtype: np.dtype, axis: int, threads: int
) -> np.ndarray:
    rgb = np.empty((*cfa.shape[:axis], 3, *cfa.shape[axis:]), dtype)
    planar = np.moveaxis(rgb, axis, -3)
    for index in np.ndindex(cfa.shape[:-2]):
        method.fill(planar[index], cfa[index], pattern, white_level=white, threads=threads)
    return rgb


def _demosaic_lazily(
    cfa: Any, method: Method, pattern: str, white: float, dtype: np.dtype, axis: int, threads: int
) -> Any:
    import dask.array as da

    sizes = [block_sizes([0, *itertools.accumulate(chunks)], method.halo) for chunks in cfa.chunks[-2:]]
    # map_overlap misplaces a new axis, so the channels' axis is there beforehand.
    blocks = cfa.rechunk((*cfa.chunks[:-2], *sizes))[np.newaxis]
    work = functools.partial(_demosaic_block, method, pattern, white, dtype, threads)
    meta = np.empty((0,) * blocks.ndim, dtype)
    return da.moveaxis(
        map_haloed(work, blocks, method.halo, chunks=((3,), *blocks.chunks[1:]), meta=meta), 0, axis
    )


def _demosaic_block(
    method: Method,
    pattern: str,
    white: float,
    dtype: np.dtype,
    threads: int,
    block: np.ndarray,
    own: Window,
    padded: Window,
) -> np.ndarray:
    pattern = shift_pattern(pattern, padded.top, padded.left)
    rgb = _demosaic_frames(_as_array(block[0]), method, pattern, white, dtype, 0, threads)
    return rgb[..., *own.slices_in(padded)]


def _labelled(rgb: Any, cfa: Any, axis: int) -> Any:
    name = "channel"
    if name in cfa.dims or name in cfa.coords:
        raise DemosaicError(f"The array already has a {name!r} dimension or coordinate. Drop or rename it.")
    dims = (*cfa.dims[:axis], name, *cfa.dims[axis:])
    attrs = {key: value for key, value in cfa.attrs.items() if key != "cfa_pattern"}
    return type(cfa)(rgb, dims=dims, coords=cfa.coords, name=cfa.name, attrs=attrs).assign_coords(
        {name: [*CHANNELS]}
    )


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing the module: if nobody has, the value is not from it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _as_array(value: Any) -> Any:
    if _is_instance(value, "dask.array", "Array"):
        if any(map(math.isnan, value.shape)):
            raise DemosaicError("The dask array's chunk sizes are unknown. Call compute_chunk_sizes() first.")
        return value
    if _is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value):
        raise DemosaicError(
            "The mask of a masked array would be ignored. Call filled() first; floats may hold NaN."
        )
    return np.asarray(value)


def _check_mosaic(cfa: Any) -> None:
    _real_dtype(cfa.dtype, "A mosaic")
    if cfa.ndim < 2 or min(cfa.shape[-2:]) < 2:
        raise DemosaicError(f"A mosaic is (..., y, x), at least 2×2, but the shape is {cfa.shape}.")
    # Stacks of tiny frames are let through; a photograph is not.
    if cfa.ndim > 2 and cfa.shape[-1] in (3, 4) and min(cfa.shape[-3:-1]) >= 8:
        raise DemosaicError(
            f"The shape {cfa.shape} is that of a full-colour image, not a mosaic (..., y, x). Sample it with "
            "demosaic.mosaic first, or pass one frame at a time if the frames really are that narrow."
        )


def _real_dtype(dtype: Any, subject: str) -> np.dtype:
    try:
        if np.dtype(dtype).kind in "uif":
            return np.dtype(dtype)
    except TypeError:
        pass
    raise DemosaicError(f"{subject} must be an array of integers or floats, but the dtype is {dtype}.")


def _white_level(given: float | None, dtype: np.dtype) -> float:
    if given is None:
        return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)
    if not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise DemosaicError(f"white_level must be a positive number, but it is {given!r}.")
    return float(given)
