"""Samples that hold no measurement: NaN, infinities, an image's `nodata` value, and whatever a mask hides."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

NODATA_ATTRIBUTES = ("nodata", "_FillValue", "missing_value")


def nodata_for(stated: Any, dtype: np.dtype) -> float | None:
    """What a file states, as a sample of `dtype`. None if no sample can have that value."""
    try:
        value = float(stated)
    except (TypeError, ValueError):
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            sample = float(dtype.type(value))
        return sample if math.isfinite(sample) else math.nan
    if not value.is_integer():
        return None
    whole = int(stated) if isinstance(stated, int | np.integer) else int(value)
    return whole if np.iinfo(dtype).min <= whole <= np.iinfo(dtype).max else None


def stated_nodata(attributes: Mapping[Any, Any], dtype: np.dtype) -> float | None:
    stated = (nodata_for(attributes.get(name), dtype) for name in NODATA_ATTRIBUTES)
    return next((value for value in stated if value is not None), None)


def missing_in(pixels: np.ndarray, nodata: float | None = None) -> np.ndarray | None:
    """Where samples are missing; None if none is."""
    values = np.ma.getdata(pixels)
    found = [np.ma.getmaskarray(pixels)] if np.ma.is_masked(pixels) else []
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        found.append(~finite)
    if nodata is not None and not math.isnan(nodata) and (marked := values == nodata).any():
        found.append(marked)
    return np.logical_or.reduce(found) if found else None


def with_nan(pixels: np.ndarray, nodata: float | None) -> np.ndarray:
    """`pixels` themselves if none is missing, and otherwise floats with NaN for those."""
    missing = missing_in(pixels, nodata)
    if missing is None:
        return pixels
    floats = np.ma.getdata(pixels).astype(np.result_type(pixels.dtype, np.float32))
    floats[missing] = np.nan
    return floats


def marked(
    pixels: np.ndarray, missing: np.ndarray | None, nodata: float | None, white: float | None = None
) -> np.ndarray:
    """`pixels` with NaN where they are `missing`; or, for integers, with `nodata`, or else with 0.

    An integer that equals `nodata` and is not missing moves by 1, towards the range from 0 to `white`.
    """
    is_float = pixels.dtype.kind == "f"
    clashes = None if is_float else missing_in(pixels, nodata)
    if missing is None and clashes is None:
        return pixels
    result = pixels.copy(order="K")
    if clashes is not None and nodata is not None:
        result[clashes] = nodata + (-1 if nodata >= min(white or math.inf, np.iinfo(pixels.dtype).max) else 1)
    if missing is not None:
        np.copyto(result, np.array(math.nan if is_float else nodata or 0, pixels.dtype), where=missing)
    return result
