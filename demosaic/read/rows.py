"""Uncompressed rows at known positions: the body of npy, FITS, SER, PGM, plain TIFF and headerless files."""

from dataclasses import dataclass

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.read.byte_ranges import Ranges
from demosaic.read.faults import decoding, truncated
from demosaic.read.packing import Packing
from demosaic.read.source import Source
from demosaic.storage.downloads import KEPT_BYTES
from demosaic.storage.location import Location

_STRIP_BYTES = 1 << 24  # read at once when the bytes between a window's rows are read too
_SKIP_LOCAL = 1 << 13  # a gap between rows shorter than this costs less to read than to skip
_SKIP_REMOTE = 1 << 20
_KEPT_BAND_BYTES = KEPT_BYTES * 2 // 3  # whole rows up to this are still there for the next window along


@dataclass(frozen=True, kw_only=True)
class RowSource(Source):
    packing: Packing
    offset: int
    stride: int
    frame_stride: int
    frame_offsets: tuple[int, ...] = ()  # in place of `offset`, for frames at uneven intervals
    planar: bool = False  # each channel's rows follow the last's

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        start = self._start_of(frame) + rows.start * self.stride
        height = rows.stop - rows.start
        with decoding(self.location, self.format), Ranges(self.location) as file:
            if self.planar:
                starts = [start + plane * self.height * self.stride for plane in range(self.channels)]
                return np.stack([self._samples(file, one, height, columns) for one in starts], axis=-1)
            interleaved = slice(columns.start * self.channels, columns.stop * self.channels)
            samples = self._samples(file, start, height, interleaved)
        return samples if self.channels == 1 else samples.reshape(height, -1, self.channels)

    def middle_rows(self) -> np.ndarray:
        """A few rows of the first frame, to judge a header by."""
        top = max(0, self.height // 2 - 16)
        return self.read(0, slice(top, min(top + 32, self.height)), slice(0, min(self.width, 8192)))

    def check_size(self, size: int) -> None:
        samples = self.width * (1 if self.planar else self.channels)
        rows = self.height * (self.channels if self.planar else 1)
        last_row = max(self.frame_offsets, default=self._start_of(self.frames - 1)) + (rows - 1) * self.stride
        if size < (needed := last_row + self.packing.row_bytes(samples)):
            raise truncated(self.location, size, needed)

    def _start_of(self, frame: int) -> int:
        return self.frame_offsets[frame] if self.frame_offsets else self.offset + frame * self.frame_stride

    def _samples(self, file: Ranges, start: int, height: int, columns: slice) -> np.ndarray:
        group, before = divmod(columns.start, self.packing.samples)
        width = columns.stop - columns.start
        stored = np.empty((height, self.packing.row_bytes(before + width)), np.uint8)
        _gather(file, stored, start + group * self.packing.size, self.stride)
        return np.ascontiguousarray(self.packing.unpack(stored)[:, before : before + width])


def _gather(file: Ranges, stored: np.ndarray, start: int, stride: int) -> None:
    height, length = stored.shape
    if length == stride:
        file.fill(stored.reshape(-1), start)
    elif _is_gap_worth_skipping(file.location, height, length, stride):
        file.fill_apart(stored, range(start, start + height * stride, stride))
    else:
        strip = np.empty((min(height, max(1, _STRIP_BYTES // stride)), stride), np.uint8)
        for top in range(0, height, len(strip)):
            count = min(len(strip), height - top)
            file.fill(strip.reshape(-1)[: (count - 1) * stride + length], start + top * stride)
            stored[top : top + count] = strip[:count, :length]


def _is_gap_worth_skipping(location: Location, height: int, length: int, stride: int) -> bool:
    gap = stride - length
    if location.is_local:
        return gap > _SKIP_LOCAL
    return gap > _SKIP_REMOTE or (height * stride > _KEPT_BAND_BYTES and gap > length // 4)


def dense_rows(
    location: Location,
    format: str,
    info: ImageInfo,
    stored: np.dtype | str,
    offset: int,
    planar: bool = False,
) -> RowSource:
    """Frames of plain `stored` samples, with no padding."""
    (height, width), packing = info.shape, Packing.plain(stored)
    return RowSource(
        location=location,
        format=format,
        info=info,
        chunks=row_chunks(location, width),
        packing=packing,
        offset=offset,
        stride=width * (packing.size if planar else info.bytes_per_pixel),
        frame_stride=height * width * info.bytes_per_pixel,
        planar=planar and bool(info.channels),
    )


def row_chunks(location: Location, width: int) -> tuple[int, int]:
    """A request to a remote store costs more than the rest of a row does."""
    return (1, 1) if location.is_local else (1, width)
