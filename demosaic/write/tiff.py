"""Tiled TIFF with OME metadata: a page for each frame, and its pyramid in the page's SubIFDs.

TIFF's own tiles, called segments here, may lie in any order. So the file is its directories, and then each of
our tiles as its worker encoded it. It is a BigTIFF only if it must be, since many programs cannot open one.
"""

import itertools
import math
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from demosaic.core import limits, xmp
from demosaic.core.cfa import CHANNELS
from demosaic.core.exif import DESCRIPTION
from demosaic.core.tiff_directory import (
    ASCII,
    BYTE,
    LONG,
    LONG8,
    SHORT,
    UNDEFINED,
    Directory,
    DirectoryReader,
    Tag,
    Tags,
    tiff_bytes,
)
from demosaic.core.window import Window
from demosaic.read.byte_ranges import byte_reader
from demosaic.read.exif import XMP_TAG
from demosaic.read.tiff import GDAL_NODATA, opened
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.deflate import stream_encoder
from demosaic.write.exif import SOFTWARE, exif_of, orientation_of, resolution_of
from demosaic.write.geo import geo_tags
from demosaic.write.grid import Tile
from demosaic.write.icc import profile_of
from demosaic.write.interleaving import interleave
from demosaic.write.joined import JoinedSink, TileStream
from demosaic.write.ome_xml import lacking_in_tiff, ome_xml, tiff_axes
from demosaic.write.record import TileReceipt

# By codec: TIFF's number for it, its encoder and its decoder.
_CODECS: dict[str, tuple[int, Any, Any]] = {
    "deflate": (8, None, lambda data: imagecodecs.deflate_decode(data)),  # each tile chooses its encoder
    "none": (1, bytes, bytes),
    "zstd": (
        50000,
        lambda data: imagecodecs.zstd_encode(data, level=1),
        lambda data: imagecodecs.zstd_decode(data),
    ),
    "lzw": (5, lambda data: imagecodecs.lzw_encode(bytes(data)), lambda data: imagecodecs.lzw_decode(data)),
}
_KIND_OF_PAGE, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLES = (
    254,
    256,
    257,
    258,
    259,
    262,
    277,
)
_PLANAR, _PREDICTOR, _SEGMENT_WIDTH, _SEGMENT_HEIGHT, _OFFSETS, _SIZES = 284, 317, 322, 323, 324, 325
_LEVELS, _EXTRA_SAMPLES, _SAMPLE_FORMAT, _ICC_PROFILE = 330, 338, 339, 34675
_RECORD_TAG_OF_VERSION_1 = 65000  # which exiftool takes for the name of the camera's owner
CLASSIC_BYTES = 2**32 - 2**25  # which leaves room for another program to add tags
_LARGEST_SEGMENT, _SEGMENT_MULTIPLE = 512, 16


@dataclass(frozen=True, kw_only=True)
class TiffSink(JoinedSink):
    name, suffixes, codecs = "tiff", (".tif", ".tiff", ".btf"), tuple(_CODECS)
    dtypes = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
    has_pyramid, tile_multiple = True, _SEGMENT_MULTIPLE
    holds = frozenset(
        {"times", "coordinates", "pixel_size", "nodata", "capture", "orientation", "exif", "xmp", "geo"}
    )

    @property
    def facts_held(self) -> set[str]:
        return super().facts_held - lacking_in_tiff(self.info)

    @property
    def layout_notes(self) -> list[str]:
        return tiff_axes(self.info).notes

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        shape = self._segment_shape(tile.level)
        parts = _SegmentBytes(
            [planes[:, *part.slices] for part in self._segments(tile)], shape, self._predicts
        )
        encoder = _CODECS[self.codec][1] or stream_encoder(parts)
        if self.threads == 1 or len(parts) == 1:
            return list(map(encoder, parts))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(lambda index: encoder(parts[index]), range(len(parts))))

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        tile, dtype = receipt.tile, self.info.dtype.newbyteorder("<")
        planes = np.empty((len(self.info.channels), *self.grid.window(tile).shape), self.info.dtype)
        spans = itertools.pairwise(itertools.accumulate(receipt.sizes, initial=0))
        for part, (start, stop) in zip(self._segments(tile), spans, strict=True):
            pixels = np.frombuffer(_CODECS[self.codec][2](data[start:stop]), dtype)
            pixels = pixels.reshape(*self._segment_shape(tile.level), -1)[: part.shape[0], : part.shape[1]]
            planes[:, *part.slices] = np.moveaxis(
                pixels.cumsum(1, dtype) if self._predicts else pixels, -1, 0
            )
        return planes

    def join(self, tiles: Mapping[Tile, TileStream]) -> Iterator[Bytes]:
        yield self._directories([stream.receipt for stream in tiles.values()])
        yield from (stream.read() for stream in tiles.values())

    @classmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        with byte_reader(location) as read:
            reader = DirectoryReader(read)
            tags = reader.tags(
                reader.first, (XMP_TAG, _RECORD_TAG_OF_VERSION_1), limits.TIFF_DESCRIPTION_BYTES
            )
        if XMP_TAG in tags and (text := xmp.properties_of(tags[XMP_TAG].text).get(f"{xmp.OURS} Record")):
            return text
        return tags[_RECORD_TAG_OF_VERSION_1].text if _RECORD_TAG_OF_VERSION_1 in tags else None

    @classmethod
    def is_whole(cls, location: Location, size: int) -> bool:
        with opened(location) as tiff:
            # Version 1 ended with its description, and later ones end with their last page's pixels.
            pages = _levels_of(tiff.pages[-1])
            ends = (np.add(page.dataoffsets, page.databytecounts).max() for page in pages)
            described = not tiff.is_ome or tiff.pages.first.description.rstrip().endswith("</OME>")
            return bool(tiff.pages.first.description) and described and max(ends) <= size

    @property
    def _predicts(self) -> bool:
        return self.codec != "none" and self.info.dtype.kind != "f"  # not every viewer undoes it for floats

    def _segment_shape(self, level: int) -> tuple[int, int]:
        height, width = (_segment_side(length, self.grid.side) for length in self.grid.level_shape(level))
        return height, width

    def _segments(self, tile: Tile) -> list[Window]:
        """The parts of a tile that its segments hold, row by row."""
        rows, columns = Window(0, 0, *self.grid.window(tile).shape).edges(*self._segment_shape(tile.level))
        spans = itertools.product(itertools.pairwise(rows), itertools.pairwise(columns))
        return [Window(top, left, bottom, right) for (top, bottom), (left, right) in spans]

    def _directories(self, receipts: list[TileReceipt]) -> bytes:
        """All of the file that comes before the pixels, which follow in the order of `receipts`."""
        # By level: the offset and the size of each segment.
        tables = [
            np.empty((2, self.grid.frames, *self._counts(level)), np.int64)
            for level in range(self.grid.levels)
        ]
        position = 0
        for tile, sizes, *_ in receipts:
            window, (height, width) = self.grid.window(tile), self._segment_shape(tile.level)
            rows, columns = (
                slice(window.top // height, -(-window.bottom // height)),
                slice(window.left // width, -(-window.right // width)),
            )
            own = tables[tile.level][:, tile.frame, rows, columns]
            own[:] = np.reshape([position + np.cumsum(sizes) - sizes, sizes], own.shape)
            position += sum(sizes)

        described = [
            self._first_page,
            *(exif_of(self.info, self.clock(frame), False) for frame in range(1, self.grid.frames)),
        ]
        shared = [self._layout(level) for level in range(self.grid.levels)]
        place = geo_tags(self.info.geo) if self.info.geo else {}

        def page(frame: int, start: int, kind: int) -> Directory:
            full, *coarser = (
                {
                    **tags,
                    _OFFSETS: Tag.of(kind, start + table[0, frame]),
                    _SIZES: Tag.of(kind, table[1, frame]),
                }
                for tags, table in zip(shared, tables, strict=True)
            )
            return {**described[frame], **full, **place, **({_LEVELS: coarser} if coarser else {})}

        def directories(start: int, big: bool) -> bytes:
            return tiff_bytes(
                (page(frame, start, LONG8 if big else LONG) for frame in range(self.grid.frames)), big
            )

        big = position > CLASSIC_BYTES or self.destination.image.name.lower().endswith(".btf")
        start = len(directories(0, big))
        if not big and start + position > CLASSIC_BYTES:
            big, start = True, len(directories(0, True))
        return directories(start, big)

    def _counts(self, level: int) -> list[int]:
        """Of a level's segments, down and across."""
        pairs = zip(self.grid.level_shape(level), self._segment_shape(level), strict=True)
        return [math.ceil(length / side) for length, side in pairs]

    @property
    def _first_page(self) -> Directory:
        """The tags that speak for the whole file."""
        info, text = self.info, self.embedded_record(0)
        tags, packet = dict(exif_of(info, self.clock(0))), info.xmp
        if isinstance(caption := tags.get(DESCRIPTION), Tag):  # OME needs its tag
            packet = xmp.with_caption(packet, caption.text)
        packet = xmp.with_property(packet, xmp.OURS, "demosaic:Record", text)
        # The usual identity has the time and the host in it.
        tags[DESCRIPTION] = Tag.of(
            ASCII, ome_xml(info, self.title, str(uuid.uuid5(uuid.NAMESPACE_OID, text)))
        )
        if profile := profile_of(info):
            tags[_ICC_PROFILE] = Tag(UNDEFINED, profile)
        return {**tags, **SOFTWARE, XMP_TAG: Tag(BYTE, packet.encode())}

    def _layout(self, level: int) -> Tags:
        """The tags that every frame has at this level."""
        info, samples = self.info, len(self.info.channels)
        colours = 3 if info.channels[:3] == tuple(CHANNELS) else 1
        sides = zip(
            (_HEIGHT, _WIDTH, _SEGMENT_HEIGHT, _SEGMENT_WIDTH),
            (*self.grid.level_shape(level), *self._segment_shape(level)),
            strict=True,
        )
        tags = {code: Tag.of(LONG, side) for code, side in sides} | (
            {_KIND_OF_PAGE: Tag.of(LONG, 1)} if level else {}
        )
        shorts = {
            _BITS: [8 * info.dtype.itemsize] * samples,
            _COMPRESSION: [_CODECS[self.codec][0]],
            _PHOTOMETRIC: [2 if colours == 3 else 1],
            _SAMPLES: [samples],
            _PLANAR: [1],
            _PREDICTOR: [2] * self._predicts,
            _EXTRA_SAMPLES: [0] * (samples - colours),
            _SAMPLE_FORMAT: {"u": [], "i": [2], "f": [3]}[info.dtype.kind] * samples,
        }
        tags |= {code: Tag.of(SHORT, values) for code, values in shorts.items() if values}
        tags |= {} if info.nodata is None else {GDAL_NODATA: Tag.of(ASCII, str(info.nodata))}
        return tags | resolution_of(info, 2**level) | orientation_of(info)


@dataclass(frozen=True)
class _SegmentBytes(Sequence[np.ndarray]):
    """Each is made when it is wanted, and so is still in cache for its encoder."""

    parts: list[np.ndarray]  # (channel, y, x)
    shape: tuple[int, int]
    predicts: bool

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, index: Any) -> Any:
        planes = self.parts[index]
        make = np.empty if planes.shape[1:] == self.shape else np.zeros
        pixels = make((*self.shape, len(planes)), planes.dtype.newbyteorder("<"))
        interleave(planes, pixels[: planes.shape[1], : planes.shape[2]], less_left=self.predicts)
        return pixels.reshape(-1).view(np.uint8)


def _levels_of(page: Any) -> list[Any]:
    page = page.aspage()
    return [page, *(each.aspage() for each in (page.pages if page.subifds else ()))]


def _segment_side(length: int, tile: int) -> int:
    """Where a level has several of our tiles, no segment may straddle two."""
    usual = _LARGEST_SEGMENT if length > 8 * _LARGEST_SEGMENT else _LARGEST_SEGMENT // 2  # less padding
    if length > tile:
        divisors = (
            side for side in range(_SEGMENT_MULTIPLE, tile + 1, _SEGMENT_MULTIPLE) if tile % side == 0
        )
        return min(divisors, key=lambda side: abs(math.log(side / usual)))
    return length + -length % _SEGMENT_MULTIPLE if length <= _LARGEST_SEGMENT else usual
