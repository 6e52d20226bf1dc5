"""Many frames as one: their median, worked out for whichever window is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.missing import with_nan
from demosaic.pipeline.stage import strips
from demosaic.read.source import Source, fields_of

HELD_BYTES = 1 << 27  # of all frames together


@dataclass(frozen=True, kw_only=True)
class MedianSource(Source):
    """A missing sample does not count. Where no frame has one, the median is NaN."""

    parts: Sequence[Source]
    less: "MedianSource | None" = None  # subtracted afterwards

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        if self._count == 1:
            median = self._samples(self.parts[0], range(1), rows, columns)[0].astype(self.dtype, copy=False)
        else:
            median = np.empty(shape, self.dtype)
            step = max(1, HELD_BYTES // (self._count * shape[1] * self._held_dtype.itemsize))
            step -= step % self.chunks[0] if step > self.chunks[0] else 0
            for top in range(rows.start, rows.stop, step):
                stack = self._stack(slice(top, min(top + step, rows.stop)), columns)
                band = median[top - rows.start :][:step]
                for strip in strips((len(band), self._count * shape[1])):
                    band[strip] = _median(stack[:, strip], self.dtype)
        return median - self.less.read(0, rows, columns).astype(self.dtype) if self.less else median

    @property
    def is_plain(self) -> bool:
        """Whether reading it costs no more than reading a stored copy would."""
        return self._count == 1 and self.less is None and self.windowed

    @property
    def _count(self) -> int:
        return sum(part.frames for part in self.parts)

    @property
    def _held_dtype(self) -> np.dtype:
        return self.dtype if any(part.info.nodata is not None for part in self.parts) else self.parts[0].dtype

    def _stack(self, rows: slice, columns: slice) -> np.ndarray:
        stack = np.empty(
            (self._count, rows.stop - rows.start, columns.stop - columns.start), self._held_dtype
        )
        at = 0
        for part in self.parts:
            for first in range(0, part.frames, part.chunk_frames):
                frames = range(first, min(first + part.chunk_frames, part.frames))
                stack[at : at + len(frames)] = self._samples(part, frames, rows, columns)
                at += len(frames)
        return stack

    @staticmethod
    def _samples(part: Source, frames: range, rows: slice, columns: slice) -> np.ndarray:
        pixels = part.read_frames(frames, rows, columns)
        return pixels if part.info.nodata is None else with_nan(pixels, part.info.nodata)


def median_of(parts: Sequence[Source], less: MedianSource | None = None) -> MedianSource:
    """Of all the frames of sources that are alike in shape and dtype. One plain frame keeps its dtype."""
    first, others = parts[0], [*parts, *([less] if less else [])]
    is_as_stored = len(others) == first.frames == 1 and first.info.nodata is None
    dtype = first.dtype if is_as_stored else np.result_type(first.dtype, np.float32)
    common = fields_of(
        first,
        info=replace(first.info, dtype=dtype, axes=(), nodata=None),
        windowed=all(one.windowed for one in others),
        chunks=tuple(max(one.chunks[axis] for one in others) for axis in (0, 1)),
        chunk_frames=1,
    )
    return MedianSource(**common, parts=tuple(parts), less=less)


def held_bytes(source: Source) -> int:
    """Of the frames behind a window of `source`, at most."""
    if not isinstance(source, MedianSource) or source.is_plain:
        return 0
    return min(HELD_BYTES, sum(part.info.pixels for part in source.parts) * source.dtype.itemsize)


def _median(stack: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """NumPy's own is several times slower, and slower again with NaN."""
    values = np.moveaxis(stack, 0, -1).astype(dtype, order="C")
    finite = np.isfinite(values)
    if finite.all():
        values.sort()
        return (values[..., (len(stack) - 1) // 2] + values[..., len(stack) // 2]) / 2
    values[~finite] = np.nan
    values.sort()  # which puts NaN last
    count = finite.sum(axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(values, at, -1)[..., 0] for at in ((count - 1) // 2, count // 2))
    return (lower + upper) / 2
