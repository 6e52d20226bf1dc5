"""Samples that are stored with a scale and an offset, as FITS and the CF conventions of xarray allow."""

import math
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.missing import with_nan
from demosaic.read.source import Source, fields_of


@dataclass(frozen=True, kw_only=True)
class _ScaledSource(Source):
    inner: Source
    zero: float
    scale: float

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        stored = self.inner.read_frames(frames, rows, columns)
        if self.dtype.kind == "f":
            values = with_nan(stored, self.inner.info.nodata).astype(self.dtype)
            return (values * self.scale + self.zero).astype(self.dtype, copy=False)
        # The offset is half the range, so adding it flips the top bit.
        return stored.view(self.dtype) ^ self.dtype.type(self.zero)


def scaled(source: Source, zero: float, scale: float) -> Source:
    """Its samples times `scale`, plus `zero`. They are floats, unless that only changes their signedness."""
    if (zero, scale) == (0, 1):
        return source
    kind, size = source.dtype.kind, source.dtype.itemsize
    if scale == 1 and zero == {"i": 1, "u": -1, "f": math.nan}[kind] * 2 ** (8 * size - 1):
        dtype = np.dtype(f"{'u' if kind == 'i' else 'i'}{size}")
    else:
        dtype = np.result_type(source.dtype, np.float32)
    blank = source.info.nodata
    nodata = None if blank is None else math.nan if dtype.kind == "f" else blank + int(zero)
    info = replace(source.info, dtype=dtype, nodata=nodata)
    return _ScaledSource(**fields_of(source, info=info), inner=source, zero=zero, scale=scale)
