"""PNG, which the libraries write only from a whole image in memory.

Its pixels are one deflate stream of whole rows. Deflate blocks that end on a byte can simply be joined, so a
worker compresses each row of its tile apart, and finishing puts the rows of neighbouring tiles side by side.
"""

import itertools
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from isal.isal_zlib import adler32, crc32

from demosaic.core.tiff_directory import tiff_bytes
from demosaic.read.exif import PNG_XMP
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.deflate import LAST_BLOCK, ZLIB_HEADER, joinable_blocks
from demosaic.write.exif import SOFTWARE, exif_of, pixels_per_metre
from demosaic.write.grid import Tile
from demosaic.write.icc import profile_of
from demosaic.write.interleaving import interleave
from demosaic.write.joined import TileStream, side_by_side
from demosaic.write.picture import PictureSink
from demosaic.write.record import Record, TileReceipt, as_text

_SIGNATURE, _END = b"\x89PNG\r\n\x1a\n", b"\0\0\0\0IEND\xaeB`\x82"
_RECORD_AT, _RECORD_KEY = 33, b"demosaic\0"  # straight after the header
_DENSITIES = (100, 2**31 - 1)  # pixels to the metre, which are stored as whole numbers
_GREY, _RGB = 0, 2  # colour types
_AS_IT_IS, _LESS_THE_ROW_ABOVE = 0, 2  # filters; no other leaves a tile independent of the one on its left
_ADLER_MODULUS = 65521
# A stored tile starts with one of these for each run of its bytes that was compressed apart.
_RUN = np.dtype([("stored", "<i8"), ("plain", "<i8"), ("adler", "<i8")])


@dataclass(frozen=True, kw_only=True)
class PngSink(PictureSink):
    name, suffixes, codecs, dtypes = "png", (".png",), ("deflate", "none"), ("uint8", "uint16")
    holds = frozenset({"times", "pixel_size", "nodata", "capture", "orientation", "exif", "xmp", "geo"})

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        lines = self._filtered(planes, starts_row=tile.column == 0)
        runs = lines if self.grid.counts()[1] > 1 else lines.reshape(1, -1)
        stored = joinable_blocks(runs, compresses=self.codec != "none")
        table = [(len(data), run.size, adler32(run.data)) for data, run in zip(stored, runs, strict=True)]
        return [np.array(table, _RUN).tobytes(), b"".join(stored)]

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        height, width = self.grid.window(receipt.tile).shape
        lines = np.frombuffer(zlib.decompressobj(-15).decompress(data[receipt.sizes[0] :]), np.uint8)
        rows = lines.reshape(height, -1)[:, int(receipt.tile.column == 0) :].cumsum(0, np.uint8)
        pixels = rows.view(self.info.dtype.newbyteorder(">")).reshape(height, width, -1)
        return np.moveaxis(pixels, -1, 0).astype(self.info.dtype)

    def join(self, tiles: Mapping[Tile, TileStream]) -> Iterator[Bytes]:
        (height, width), kind = self.info.shape, _GREY if len(self.info.channels) == 1 else _RGB
        yield _SIGNATURE
        yield from chunk(
            b"IHDR", struct.pack(">2I5B", width, height, 8 * self.info.dtype.itemsize, kind, 0, 0, 0)
        )
        for name, data in self._metadata(next(iter(tiles)).frame):
            yield from chunk(name, data)
        yield from chunk(b"IDAT", ZLIB_HEADER)
        adler = 1
        for _, band in itertools.groupby(tiles.values(), lambda stream: stream.receipt.tile.row):
            streams = list(band)
            runs = np.stack([np.frombuffer(one.read(one.receipt.sizes[0]), _RUN) for one in streams], axis=1)
            adler = _joined_adler(adler, runs.ravel())
            for data in side_by_side(streams, runs["stored"]):
                yield from chunk(b"IDAT", data)
        yield from chunk(b"IDAT", LAST_BLOCK + struct.pack(">I", adler))
        yield _END

    @classmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        text_at = _RECORD_AT + 8 + len(_RECORD_KEY)
        head = location.read(0, text_at)
        if not head.endswith(b"tEXt" + _RECORD_KEY):
            return None
        (length,) = struct.unpack_from(">I", head, _RECORD_AT)
        return location.read(text_at, min(size, text_at + length - len(_RECORD_KEY))).decode()

    @classmethod
    def is_whole(cls, location: Location, size: int) -> bool:
        return location.read(size - len(_END), size) == _END

    def _metadata(self, frame: int) -> Iterator[tuple[bytes, bytes]]:
        info = self.info
        yield b"tEXt", _RECORD_KEY + self.embedded_record(frame).encode()
        if profile := profile_of(info):
            yield b"iCCP", info.colour_space.encode() + b"\0\0" + zlib.compress(profile)
        if info.nodata is not None:  # as the one colour that is transparent
            yield b"tRNS", struct.pack(">H", info.nodata) * len(info.channels)
        if size := info.pixel_size:
            dense = pixels_per_metre(info)
            has_unit = dense is not None and _DENSITIES[0] <= min(dense) <= max(dense) <= _DENSITIES[1]
            y, x = dense if dense and has_unit else (1e6 * min(size[:2]) / side for side in size[:2])
            yield b"pHYs", struct.pack(">2IB", round(x), round(y), has_unit)
        if tags := exif_of(info, self.clock(frame)):
            yield b"eXIf", tiff_bytes([{**tags, **SOFTWARE}])
        if info.xmp:
            yield b"iTXt", PNG_XMP + bytes(4) + info.xmp.encode()

    def _filtered(self, planes: np.ndarray, starts_row: bool) -> np.ndarray:
        """A tile's rows of bytes, each led by its filter's number if it starts a row of the image."""
        pixels = np.empty((*planes.shape[1:], len(planes)), self.info.dtype.newbyteorder(">"))
        interleave(planes, pixels)
        rows, lead = pixels.reshape(len(pixels), -1).view(np.uint8), int(starts_row)
        lines = np.empty((len(rows), lead + rows.shape[1]), np.uint8)
        lines[0, :lead], lines[0, lead:] = _AS_IT_IS, rows[0]
        lines[1:, :lead] = _LESS_THE_ROW_ABOVE
        np.subtract(rows[1:], rows[:-1], out=lines[1:, lead:])
        return lines


def with_record(picture: bytes, record: Record) -> bytes:
    """Another writer's PNG, with a record where `PngSink.record_of` finds it."""
    text = chunk(b"tEXt", _RECORD_KEY + as_text(record).encode())
    return b"".join([picture[:_RECORD_AT], *text, picture[_RECORD_AT:]])


def chunk(kind: bytes, data: bytes) -> list[bytes]:
    return [struct.pack(">I", len(data)) + kind, data, struct.pack(">I", crc32(data, crc32(kind)))]


def _joined_adler(adler: int, runs: np.ndarray) -> int:
    """Continue an Adler-32 over runs of bytes, from the length and the Adler-32 of each."""
    sums, weighted = (runs["adler"] & 0xFFFF) - 1, runs["adler"] >> 16
    before = ((adler & 0xFFFF) - 1 + np.cumsum(sums) - sums) % _ADLER_MODULUS
    high = (adler >> 16) + int(
        ((weighted + before * (runs["plain"] % _ADLER_MODULUS)) % _ADLER_MODULUS).sum()
    )
    return high % _ADLER_MODULUS << 16 | ((adler & 0xFFFF) + int(sums.sum())) % _ADLER_MODULUS
