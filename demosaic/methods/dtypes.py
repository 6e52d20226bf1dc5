"""Between the dtypes that users have and the four that kernels are compiled for."""

import numpy as np

KERNEL_DTYPES = tuple(map(np.dtype, ("uint8", "uint16", "float32", "float64")))


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`values` as `dtype`, rounded half up and saturated if that is an integer."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = limits(dtype)
    if values.dtype.kind != "f":
        own_low, own_high = limits(values.dtype)
        return values.clip(max(low, own_low), min(high, own_high)).astype(dtype)
    rounded = np.floor(np.nan_to_num(values.astype(np.float64)) + 0.5)
    # The top of a 64-bit integer is no float, so it is set apart from the cast.
    too_high = rounded >= high
    result = np.where(too_high, 0, rounded.clip(low, None)).astype(dtype)
    result[too_high] = high
    return result


def limits(dtype: np.dtype) -> tuple[float, float]:
    return (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def for_kernel(cfa: np.ndarray) -> np.ndarray:
    dtype = cfa.dtype.newbyteorder("=")
    if dtype not in KERNEL_DTYPES:
        dtype = np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)
    usable = (
        dtype == cfa.dtype and cfa.flags.aligned and cfa.strides[1] == cfa.itemsize and cfa.strides[0] > 0
    )
    return cfa if usable else np.array(cfa, dtype, order="C")
