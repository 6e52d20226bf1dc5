"""What kind of array a user has given, and whether it can be a mosaic."""

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.api.dimensions import CHANNEL, names_its_plane, plane_of
from demosaic.core.errors import DemosaicError

if TYPE_CHECKING:
    import xarray as xr


def is_labelled(value: Any) -> bool:
    return _is_instance(value, "xarray", "DataArray")


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing the module: if nobody has, the value is not from it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def as_array(value: Any) -> Any:
    if _is_instance(value, "dask.array", "Array"):
        if any(map(math.isnan, value.shape)):
            raise DemosaicError("The dask array's chunk sizes are unknown. Call compute_chunk_sizes() first.")
        return value
    return value if is_masked(value) else np.asarray(value)


def is_masked(array: Any) -> bool:
    return isinstance(getattr(array, "_meta", array), np.ma.MaskedArray)


def check_mosaic(cfa: Any) -> None:
    check_real(cfa.dtype, "A mosaic")
    if cfa.ndim < 2 or min(cfa.shape[-2:]) < 2:
        raise DemosaicError(f"A mosaic is (..., y, x), at least 2×2, but the shape is {cfa.shape}.")


def check_not_colour(cfa: Any) -> None:
    # Stacks of tiny frames are let through; a photograph is not.
    if cfa.ndim > 2 and cfa.shape[-1] in (3, 4) and min(cfa.shape[-3:-1]) >= 8:
        raise DemosaicError(
            f"The shape {cfa.shape} is that of a full-colour image, not a mosaic (..., y, x). Sample it with "
            "demosaic.mosaic first, or pass one frame at a time if the frames really are that narrow."
        )


def check_real(dtype: Any, subject: str) -> np.dtype:
    try:
        if np.dtype(dtype).kind in "uif":
            return np.dtype(dtype)
    except TypeError:
        pass
    raise DemosaicError(f"{subject} must be an array of integers or floats, but the dtype is {dtype}.")


def with_plane_last(cfa: "xr.DataArray") -> "xr.DataArray":
    """A labelled mosaic as (..., y, x). Refuses one that has channels already."""
    if CHANNEL in cfa.dims or CHANNEL in cfa.coords:
        raise DemosaicError(
            f"The array already has a {CHANNEL!r} dimension or coordinate. Drop or rename it."
        )
    if not names_its_plane(cfa.dims):
        check_not_colour(cfa)
    return cfa.transpose(..., *plane_of(cfa.dims))
