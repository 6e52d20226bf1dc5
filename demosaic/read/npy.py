"""NumPy's .npy. Only the header is left to NumPy, so nothing is ever unpickled."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.core.errors import UnusableFile
from demosaic.read.headerless import open_headerless
from demosaic.read.reading import channel_axis, damaged, open_file, truncated
from demosaic.read.rows import RowSource, dense_rows
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

_STRIP_BYTES = 1 << 24


@dataclass(frozen=True, kw_only=True)
class ColumnSource(Source):
    """An array in Fortran order: its transpose is in rows, with the frames interleaved along each."""

    transpose: RowSource
    leading: tuple[int, ...]  # the axes before the rows
    channels_last: bool

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        planes = [self._plane(frame, channel, rows, columns) for channel in range(self.channels)]
        return planes[0] if self.channels == 1 else np.stack(planes, axis=-1)

    def _plane(self, frame: int, channel: int, rows: slice, columns: slice) -> np.ndarray:
        outer, inner = (channel, frame) if self.channels_last else (0, frame * self.channels + channel)
        step = math.prod(self.leading)
        first = np.arange(step).reshape(self.leading, order="F").flat[inner]
        span = slice(rows.start * step, rows.stop * step)
        plane = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        strip = max(1, _STRIP_BYTES // ((span.stop - span.start) * self.dtype.itemsize))
        for left in range(columns.start, columns.stop, strip):
            right = min(left + strip, columns.stop)
            stored = self.transpose.read(outer, slice(left, right), span)
            plane[:, left - columns.start : right - columns.start] = stored[:, first::step].T
        return plane


def open_npy(probe: Probe) -> Source:
    location, size = probe.location, probe.size
    shape, fortran, dtype, offset = _header(location, probe.head)
    dtype = np.dtype(np.uint8) if dtype.kind == "b" else dtype  # a mask
    if dtype.kind not in "uif" or len(shape) < 2 or min(shape) < 1:
        raise UnusableFile(
            f"{location} holds an array of {dtype} with shape {shape}. Save numbers with at least two axes."
        )
    if size < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise truncated(location, size, needed)
    if probe.hints.packing and dtype == np.uint8 and not fortran and shape[-1] > 4:
        # Bytes as a camera's driver hands them over: the array's shape gives the height and the stride.
        stated: dict[str, Any] = {"height": shape[-2], "stride": shape[-1], "frames": math.prod(shape[:-2])}
        if all(getattr(probe.hints, name) in (None, value) for name, value in stated.items()):
            return open_headerless(probe._replace(hints=replace(probe.hints, offset=offset, **stated)))
    axis = channel_axis(shape, probe.colour)
    channels, last = (1, False) if axis is None else (shape[axis], axis == len(shape) - 1)
    *leading, height, width = shape[:-1] if last else shape
    frames = math.prod(shape) // (height * width * channels)
    info = plain_info(height, width, dtype, frames=frames, channels=channels)
    if not fortran:
        return dense_rows(location, "npy", info, dtype, offset, planar=not last)
    transposed = plain_info(width, height * math.prod(leading), dtype, frames=channels if last else 1)
    return ColumnSource(
        location=location,
        format="npy",
        info=info,
        transpose=dense_rows(location, "npy", transposed, dtype, offset),
        leading=tuple(leading) or (1,),
        channels_last=last,
    )


def _header(location: Location, head: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    with open_file(location) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of Python 2's headers, and of escapes in damaged ones
        major, _ = np.lib.format.read_magic(file)
        if major > 1 and any(head[10:12]):
            raise damaged(location, "npy", "its header claims to be longer than any plain array's")
        parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        return *parse(file), file.tell()
