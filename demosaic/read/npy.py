"""NumPy's .npy. Only the header is left to NumPy, so nothing is ever unpickled."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import damaged, truncated
from demosaic.read.headerless import open_headerless
from demosaic.read.packing import PACKINGS
from demosaic.read.rows import RowSource, dense_rows
from demosaic.read.source import Probe, Source, channel_axis, frame_axes, plain_info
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
    is_packed = probe.hints.packing and dtype == np.uint8 and not fortran
    if is_packed and len(shape) == 1:  # a camera's whole buffer
        start = offset + (probe.hints.offset or 0)
        return open_headerless(probe._replace(hints=replace(probe.hints, offset=start)))
    dtype = np.dtype(np.uint8) if dtype.kind == "b" else dtype  # a mask
    if dtype.kind not in "uif" or len(shape) < 2 or min(shape) < 1:
        raise UnusableFile(
            f"{location} holds an array of {dtype} with shape {shape}. Save numbers with at least two axes."
        )
    if size < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise truncated(location, size, needed)
    if is_packed and shape[-1] > 4:
        return _packed_rows(probe, shape, offset)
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


def _packed_rows(probe: Probe, shape: tuple[int, ...], offset: int) -> Source:
    """Bytes as a camera's driver gives them. The shape gives the stride, and the most rows and frames."""
    hints, (*leading, rows, stride) = probe.hints, shape
    held = math.prod(leading)
    height, frames = hints.height or rows, hints.frames or held
    if hints.width is None:
        packing = PACKINGS[str(hints.packing)]
        raise DemosaicError(
            f"{probe.location} has rows of {stride:,} bytes, which hold up to "
            f"{stride // packing.size * packing.samples} samples as {hints.packing}. Give --width, since "
            "rows may be padded."
        )
    if hints.stride not in (None, stride) or hints.offset or height > rows or frames > held:
        raise UnusableFile(
            f"{probe.location} holds bytes of shape {shape}, which --height, --stride, --offset or --frames "
            "contradicts. Leave those out."
        )
    stated = replace(hints, offset=offset, stride=stride, height=rows, frames=held)
    source = open_headerless(probe._replace(hints=stated))
    return replace(source, info=replace(source.info, shape=(height, hints.width), axes=frame_axes(frames)))


def _header(location: Location, head: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    with open_file(location) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of Python 2's headers, and of escapes in damaged ones
        major, _ = np.lib.format.read_magic(file)
        if major > 1 and any(head[10:12]):
            raise damaged(location, "npy", "its header claims to be longer than any plain array's")
        parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        return *parse(file), file.tell()
