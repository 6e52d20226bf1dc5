"""Baseline JPEG, with colour at full resolution.

After a restart marker, a JPEG's data depends on nothing before it. So each tile is encoded apart, with
markers at an interval that divides its rows of blocks, and finishing puts neighbouring rows side by side.
The file decodes to the same pixels as one that was encoded whole.
"""

import functools
import io
import itertools
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import imagecodecs
import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.exif import PHOTO_POINTER
from demosaic.core.tiff_directory import SHORT, UNDEFINED, Tag, tiff_bytes
from demosaic.read.byte_ranges import byte_reader
from demosaic.read.exif import JPEG_EXIF, JPEG_XMP, jpeg_segments
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.exif import SOFTWARE, exif_of, resolution_of
from demosaic.write.grid import Tile
from demosaic.write.icc import profile_of
from demosaic.write.joined import TileStream, side_by_side
from demosaic.write.picture import PictureSink
from demosaic.write.record import TileReceipt

_START, _END = b"\xff\xd8", b"\xff\xd9"
_FRAME, _FIRST_RESTART, _APP0, _APP1, _APP2, _APP9 = 0xC0, 0xD0, 0xE0, 0xE1, 0xE2, 0xE9
_RECORD_LABEL, _ICC_LABEL = b"dask-demosaic\0", b"ICC_PROFILE\0\1\1"
_JFIF = b"JFIF\0\1\1\0\0\1\0\1\0\0"
_BLOCK, _RESTARTS, _SEGMENT_BYTES, _LONGEST_SIDE = 8, 8, 65533, 65500  # the last is libjpeg's
_ROW_SIZE = np.dtype("<u4")  # a stored tile starts with one for each of its rows of blocks
# Exif asks these of a JPEG.
_CENTRED_CHROMA, _COMPONENTS = {531: Tag.of(SHORT, 1)}, 37121


@dataclass(frozen=True, kw_only=True)
class JpegSink(PictureSink):
    name, suffixes, codecs, dtypes = "jpeg", (".jpg", ".jpeg"), ("jpeg",), ("uint8",)
    holds = frozenset({"times", "pixel_size", "capture", "orientation", "exif", "xmp", "geo"})
    tile_multiple, usual_quality = _BLOCK, 95

    @property
    def facts_held(self) -> set[str]:
        fits = {"exif": self._exif(0)[1], "xmp": self._packet or not self.info.xmp}
        return super().facts_held - {name for name, does in fits.items() if not does}

    def check(self) -> None:
        super().check()
        if max(self.info.shape) > _LONGEST_SIDE:
            raise DemosaicError(
                f"JPEG holds sides of up to {_LONGEST_SIDE:,}, and this is {max(self.info.shape):,}. "
                "Write TIFF or zarr, or give --crop."
            )

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        scan = np.frombuffer(self._encoded(planes)[1] + bytes([0xFF, _FIRST_RESTART]), np.uint8).copy()
        markers = _restarts_in(scan).reshape(-(-planes.shape[1] // _BLOCK), -1)
        window, across = self.grid.window(tile), self._blocks_across // self._interval
        rows, columns = np.indices(markers.shape, sparse=True)
        numbers = (window.top // _BLOCK + rows) * across + window.left // _BLOCK // self._interval + columns
        scan[markers] = _FIRST_RESTART + numbers % _RESTARTS
        if window[2:] == self.info.shape:
            scan[-1] = _END[1]
        return [np.diff(markers[:, -1], prepend=-1).astype(_ROW_SIZE).tobytes(), scan.data]

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        scan = np.frombuffer(data[receipt.sizes[0] : -2], np.uint8).copy()
        markers, shape = _restarts_in(scan), self.grid.window(receipt.tile).shape
        scan[markers] = _FIRST_RESTART + np.arange(len(markers)) % _RESTARTS
        pixels = imagecodecs.jpeg8_decode(_START + self._tables(shape) + scan.tobytes() + _END)
        return np.moveaxis(pixels.reshape(*shape, -1), -1, 0)

    def join(self, tiles: Mapping[Tile, TileStream]) -> Iterator[Bytes]:
        frame = next(iter(tiles)).frame
        exif, text = self._exif(frame)[0], self.embedded_record(frame).encode()
        step, profile = _SEGMENT_BYTES - len(_RECORD_LABEL), profile_of(self.info)
        segments = [(_APP1, exif) if exif else (_APP0, _JFIF), (_APP1, self._packet)]
        segments += [(_APP2, _ICC_LABEL + profile)] if profile else []
        segments += [(_APP9, _RECORD_LABEL + text[at : at + step]) for at in range(0, len(text), step)]
        yield _START + b"".join(_segment(marker, data) for marker, data in segments if data)
        yield self._tables(self.info.shape)
        for _, band in itertools.groupby(tiles.values(), lambda stream: stream.receipt.tile.row):
            streams = list(band)
            sizes = [np.frombuffer(one.read(one.receipt.sizes[0]), _ROW_SIZE) for one in streams]
            yield from side_by_side(streams, np.stack(sizes, axis=1).astype(np.int64))

    @classmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        with byte_reader(location) as read:
            own = (read(start, length) for marker, start, length in jpeg_segments(read) if marker == _APP9)
            pieces = [data[len(_RECORD_LABEL) :] for data in own if data.startswith(_RECORD_LABEL)]
        return b"".join(pieces).decode() or None

    @classmethod
    def is_whole(cls, location: Location, size: int) -> bool:
        return location.read(size - len(_END), size) == _END

    @property
    def _blocks_across(self) -> int:
        return -(-self.info.shape[1] // _BLOCK)

    @property
    def _interval(self) -> int:
        across = self._blocks_across
        return across if self.grid.counts()[1] == 1 else math.gcd(across, self.grid.side // _BLOCK)

    @functools.cached_property
    def _packet(self) -> bytes:
        data = JPEG_XMP + self.info.xmp.encode() if self.info.xmp else b""
        return data if len(data) <= _SEGMENT_BYTES else b""

    def _exif(self, frame: int) -> tuple[bytes, bool]:
        """Its segment, and whether that has every tag. The longest make way for the others."""
        tags = exif_of(self.info, self.clock(frame))
        if not (tags or self.info.pixel_size):
            return b"", True
        tags = {**tags, **SOFTWARE, **_CENTRED_CHROMA, **resolution_of(self.info, needs_unit=True)}
        directories = [tags, *(tag[0] for tag in tags.values() if not isinstance(tag, Tag))]
        for photo in tags.get(PHOTO_POINTER, ()):
            components = b"\1\2\3\0" if len(self.info.channels) == 3 else b"\1\0\0\0"
            photo[_COMPONENTS] = Tag(UNDEFINED, components)  # type: ignore[index]
        by_size = sorted(
            (len(tag.data), index, code)
            for index, each in enumerate(directories)
            for code, tag in each.items()
            if isinstance(tag, Tag)
        )
        count = len(by_size)
        while len(data := JPEG_EXIF + tiff_bytes([tags])) > _SEGMENT_BYTES:
            _, index, code = by_size.pop()
            del directories[index][code]  # type: ignore[attr-defined]
        return data, len(by_size) == count

    def _encoded(self, planes: np.ndarray) -> tuple[list[tuple[int, bytes]], bytes]:
        """The segments that say how these pixels are encoded, and their data."""
        from PIL import Image

        bands, file = [Image.fromarray(np.ascontiguousarray(plane)) for plane in planes], io.BytesIO()
        picture = Image.merge("RGB", bands) if len(bands) == 3 else bands[0]
        quality = self.quality or self.usual_quality
        picture.save(file, "JPEG", quality=quality, subsampling=0, restart_marker_blocks=self._interval)
        data = file.getvalue()
        found = list(jpeg_segments(lambda start, size: data[start : start + size]))
        segments = [(marker, data[start : start + size]) for marker, start, size in found if marker < _APP0]
        return segments, data[sum(found[-1][1:]) : -len(_END)]

    def _tables(self, shape: tuple[int, int]) -> bytes:
        """They are the same for any pixels, but for the size."""
        segments, _ = self._encoded(np.zeros((len(self.info.channels), 1, 1), np.uint8))
        return b"".join(
            _segment(marker, data[:1] + struct.pack(">2H", *shape) + data[5:] if marker == _FRAME else data)
            for marker, data in segments
        )


def _segment(marker: int, data: bytes) -> bytes:
    return struct.pack(">2BH", 0xFF, marker, len(data) + 2) + data


def _restarts_in(scan: np.ndarray) -> np.ndarray:
    """Where each marker has its number. In the data itself, 0xFF is always followed by 0."""
    after = np.flatnonzero(scan[:-1] == 0xFF) + 1
    return after[scan[after] != 0]
