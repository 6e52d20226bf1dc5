"""Demosaicking and mosaicking of NumPy, dask and xarray arrays."""

import itertools
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from demosaic.api.checks import (
    as_array,
    check_mosaic,
    check_not_colour,
    check_real,
    is_labelled,
    is_masked,
    with_plane_last,
)
from demosaic.api.dimensions import CHANNEL, channel_of, in_rgb_order, plane_of
from demosaic.core.cfa import CFA, CHANNELS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import responses
from demosaic.core.info import ImageInfo
from demosaic.core.machine import usable_cores
from demosaic.core.missing import NODATA_ATTRIBUTES, nodata_for, stated_nodata
from demosaic.core.sensor import Sensor
from demosaic.methods import Method, method_for
from demosaic.pipeline.demosaic import Demosaic
from demosaic.pipeline.fill import Fill
from demosaic.pipeline.missing import FindMissing, MarkMissing, nodata_of_result
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.sample import Sample
from demosaic.pipeline.stage import Block, Stage

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr
    from numpy.typing import ArrayLike, DTypeLike

# The kinds of array that come back as they went in. Any other comes back as NumPy's.
_Kind = TypeVar("_Kind", "xr.DataArray", "da.Array", "np.ma.MaskedArray", np.ndarray)
_AnyMethod = str | Method | Callable[..., Any]


@overload
def demosaic(
    cfa: _Kind,
    pattern: str,
    method: _AnyMethod = "balanced",
    *,
    white_level: float | None = None,
    nodata: float | None = None,
    dtype: "DTypeLike | None" = None,
    channel_axis: int = -1,
    threads: int | None = None,
    **params: Any,
) -> _Kind: ...
@overload
def demosaic(
    cfa: "ArrayLike",
    pattern: str,
    method: _AnyMethod = "balanced",
    *,
    white_level: float | None = None,
    nodata: float | None = None,
    dtype: "DTypeLike | None" = None,
    channel_axis: int = -1,
    threads: int | None = None,
    **params: Any,
) -> np.ndarray: ...
def demosaic(
    cfa: Any,
    pattern: str,
    method: _AnyMethod = "balanced",
    *,
    white_level: float | None = None,
    nodata: float | None = None,
    dtype: "DTypeLike | None" = None,
    channel_axis: int = -1,
    threads: int | None = None,
    **params: Any,
) -> Any:
    """Recover every channel from a mosaic. Measured samples pass through unchanged, unless noise is removed.

    A pattern of R, G and B gives those. Any other gives one for each filter, in order of first appearance.

    Args:
        cfa: (..., y, x), from 2×2. The result is the same kind of array. A dask array stays lazy, and gives
            the same bits whatever its chunks. An xarray's dimensions named `y` and `x` may lie anywhere.
        pattern: the top-left 2×2 cell, row by row: RGGB, GRBG, GBRG or BGGR. Or any block's rows joined by
            `/`, or a name: xtrans, quad-RGGB, nona-RGGB, RCCB, polar, polar-RGGB, bands-4x4.
        method: a name from `list_methods`, a preset (fast, balanced, best), what `get_method` returned,
            or one of your own: a function or `file.py:name`.
        white_level: the value of full white, by default the dtype's maximum, or 1.0 for floats. It scales the
            methods' constants and clips nothing. Give it for 10-, 12- or 14-bit data in 16-bit words.
        nodata: a value that marks missing samples, by default an xarray's `nodata` or `_FillValue`.
            NaN, infinities and masked samples always are. They are filled from their own colour before the
            method runs, and their own pixels come out as NaN, as `nodata` in integers, and masked.
        dtype: of the result, by default the input's. Values keep their scale. Integers are rounded half up
            and saturated; floats are not clipped.
        channel_axis: where the result's axis of channels goes.
        threads: by default every usable core for a NumPy array, and one for each dask block.
        **params: the method's parameters.
    """
    if not is_labelled(cfa):
        cfa = as_array(cfa)
        check_not_colour(cfa)
        return _demosaic(cfa, pattern, method, white_level, nodata, dtype, channel_axis, threads, params)
    ordered = with_plane_last(cfa)
    _check_channel_axis(channel_axis, cfa.ndim)
    dims = [*cfa.dims]
    dims.insert(channel_axis % (cfa.ndim + 1), CHANNEL)
    axis = dims.index(CHANNEL)
    nodata = stated_nodata(cfa.attrs, cfa.dtype) if nodata is None else nodata
    rgb = _demosaic(
        as_array(ordered.data), pattern, method, white_level, nodata, dtype, axis, threads, params
    )
    attrs = {key: value for key, value in cfa.attrs.items() if key != "cfa_pattern"}
    if nodata is not None:
        keys = attrs.keys() & NODATA_ATTRIBUTES or NODATA_ATTRIBUTES[:1]
        attrs |= dict.fromkeys(keys, nodata_of_result(nodata, cfa.dtype, rgb.dtype))
    made = (*ordered.dims[:axis], CHANNEL, *ordered.dims[axis:])
    image = type(cfa)(rgb, dims=made, coords=cfa.coords, name=cfa.name, attrs=attrs)
    return image.assign_coords({CHANNEL: [*parse_pattern(pattern).channels]}).transpose(*dims)


def _demosaic(
    cfa: Any,
    pattern: str,
    method: Any,
    white_level: float | None,
    nodata: float | None,
    dtype: Any,
    channel_axis: int,
    threads: int | None,
    params: dict[str, Any],
) -> Any:
    pattern = parse_pattern(pattern)
    sensor, method = Sensor(pattern), method_for(pattern, method, params)
    check_mosaic(cfa)
    dtype = cfa.dtype if dtype is None else check_real(dtype, "The result")
    _check_channel_axis(channel_axis, cfa.ndim)
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise DemosaicError(f"threads must be a whole number from 1, but it is {threads!r}.")
    sensor = replace(sensor, white_level=_white_level(white_level, cfa.dtype))
    info = ImageInfo(shape=cfa.shape[-2:], dtype=cfa.dtype.newbyteorder("="), sensor=sensor)
    threads = threads or (usable_cores() if isinstance(cfa, np.ndarray) else 1)
    info = replace(info, nodata=_nodata(nodata, info.dtype))
    stages: tuple[Stage, ...] = (Demosaic(method, pattern, dtype, channel_axis=channel_axis),)
    if is_masked(cfa) or info.dtype.kind == "f" or info.nodata is not None:
        mark = MarkMissing(nodata_of_result(info.nodata, info.dtype, dtype), masks=is_masked(cfa))
        stages = (FindMissing(), Fill(max(pattern.period)), *stages, mark)
    return np.moveaxis(_through(Pipeline(info, stages, threads), cfa), -3, channel_axis)


@overload
def mosaic(rgb: _Kind, pattern: str) -> _Kind: ...
@overload
def mosaic(rgb: "ArrayLike", pattern: str) -> np.ndarray: ...
def mosaic(rgb: Any, pattern: str) -> Any:
    """What a sensor would record of `rgb`: (..., y, x, channel) in, the same kind of (..., y, x) out.

    The channels are the pattern's own, as `demosaic` gives them. Or, if that has another number or they are
    so labelled, they are R, G and B. A filter such as C or W then records the mean of its primaries.
    An xarray's dimensions named `y`, `x` and `channel` may come in any order.
    """
    if is_labelled(rgb):
        channel = channel_of(rgb.dims) or rgb.dims[-1]
        dims = [name for name in rgb.dims if name != channel]
        ordered = in_rgb_order(rgb, channel).transpose(..., *plane_of(dims), channel)
        cfa = _mosaic(
            as_array(ordered.data), parse_pattern(pattern), tuple(map(str, ordered[channel].values))
        )
        return ordered.isel({channel: 0}, drop=True).copy(data=cfa).transpose(*dims)
    return _mosaic(as_array(rgb), parse_pattern(pattern))


def _mosaic(rgb: Any, pattern: CFA, labels: tuple[str, ...] = ()) -> Any:
    own = pattern.channels
    kinds = [own, *([tuple(CHANNELS)] if responses(own) is not None else [])]
    if set(labels) != set(own) and labels not in kinds:
        labels = next((names for names in kinds if rgb.shape[-1:] == (len(names),)), ())
    if rgb.ndim < 3 or not labels:
        names = ", ".join(own if len(own) < 6 else (*own[:3], "...", own[-1]))
        raise DemosaicError(
            f"Expected (..., y, x, {len(own)}), not {rgb.shape}. Put {names} last, without alpha."
        )
    if is_masked(rgb):
        masked = np.ma if isinstance(rgb, np.ndarray) else sys.modules["dask.array"].ma
        return masked.masked_array(
            *(_mosaic(part(rgb), pattern, labels) for part in (masked.getdata, masked.getmaskarray))
        )
    info = ImageInfo(shape=rgb.shape[-3:-1], dtype=rgb.dtype, channels=labels)
    return _through(Pipeline(info, (Sample(pattern),)), np.moveaxis(rgb, -1, -3))


def _through(pipeline: Pipeline, array: Any) -> Any:
    """A NumPy array is one tile, and a dask array's tiles are its chunks."""
    whole = pipeline.input.bounds
    if isinstance(array, np.ndarray):
        return pipeline.apply(Block(array, whole, pipeline.input), whole)
    rows, columns = ([0, *itertools.accumulate(sizes)] for sizes in array.chunks[-2:])
    kind: Any = np.ma.asarray if is_masked(array) else _unmasked
    blocks = array.map_blocks(kind, meta=kind(np.empty((0,) * array.ndim, array.dtype)))
    result = pipeline.over(blocks, (rows, columns))
    return result.map_blocks(kind, meta=kind(result._meta)) if is_masked(array) else result


def _check_channel_axis(axis: Any, dimensions: int) -> None:
    if not isinstance(axis, Integral) or not -dimensions - 1 <= int(axis) <= dimensions:
        raise DemosaicError(
            f"channel_axis must be from {-dimensions - 1} to {dimensions}, but it is {axis!r}."
        )


def _unmasked(block: Any) -> np.ndarray:
    if np.ma.is_masked(block):
        raise DemosaicError(
            "A chunk of the dask array has a mask that the array does not declare, so it would be ignored. "
            "Pass the array through dask.array.ma.masked_array first."
        )
    return np.asarray(block)


def _nodata(given: Any, dtype: np.dtype) -> float | None:
    nodata = nodata_for(given, dtype)
    if given is not None and nodata is None:
        raise DemosaicError(f"nodata must be a value that {dtype} can hold, but it is {given!r}.")
    return nodata


def _white_level(given: float | None, dtype: np.dtype) -> float:
    if given is None and dtype.kind != "f" and dtype.itemsize > 2:
        warnings.warn(
            f"No white_level is given, so white is taken for {np.iinfo(dtype).max:,}, the most that {dtype} "
            "holds. Most methods do worse on samples far below that. Give white_level, such as 4095.",
            stacklevel=4,
        )
    if given is None:
        return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise DemosaicError(f"white_level must be a positive number, but it is {given!r}.")
    return float(given)
