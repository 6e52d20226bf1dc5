"""Tiled BigTIFF with OME metadata: a page for each frame, and its pyramid in the page's SubIFDs.

TIFF's own tiles, called segments here, may lie in any order. So the file is its directories, and then each of
our tiles as its worker encoded it.
"""

import functools
import io
import itertools
import math
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.window import Window
from demosaic.read.tiff import GDAL_NODATA, opened
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.grid import Tile
from demosaic.write.icc import profile_of
from demosaic.write.joined import JoinedSink, TileStream
from demosaic.write.ome import ome_axes, unit_symbol
from demosaic.write.record import TileReceipt, as_text

# By codec: TIFF's number for it, its encoder and its decoder.
_CODECS: dict[str, tuple[int, Any, Any]] = {
    "deflate": (
        8,
        lambda data: imagecodecs.deflate_encode(data, level=1),
        lambda data: imagecodecs.deflate_decode(data),
    ),
    "none": (1, bytes, bytes),
    "zstd": (
        50000,
        lambda data: imagecodecs.zstd_encode(data, level=1),
        lambda data: imagecodecs.zstd_decode(data),
    ),
    "lzw": (5, lambda data: imagecodecs.lzw_encode(bytes(data)), lambda data: imagecodecs.lzw_decode(data)),
}
_COMPRESSION_TAG, _OFFSETS_TAG, _SIZES_TAG = 259, 324, 325
_RECORD_TAG = 65000  # the first that is free for private use
_LARGEST_SEGMENT, _SEGMENT_MULTIPLE = 512, 16


@dataclass(frozen=True, kw_only=True)
class TiffSink(JoinedSink):
    name, suffixes, codecs = "tiff", (".tif", ".tiff", ".btf"), tuple(_CODECS)
    dtypes = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
    has_pyramid, tile_multiple = True, _SEGMENT_MULTIPLE

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        parts = [planes[:, *part.slices] for part in self._segments(tile)]
        encode = functools.partial(self._encode_segment, self._segment_shape(tile.level))
        if self.threads == 1 or len(parts) == 1:
            return list(map(encode, parts))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(encode, parts))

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
        with opened(location) as tiff:
            return tiff.pages.first.tags.valueof(_RECORD_TAG)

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

    def _encode_segment(self, shape: tuple[int, int], planes: np.ndarray) -> Bytes:
        pixels = np.zeros((*shape, len(planes)), self.info.dtype.newbyteorder("<"))
        for channel, plane in enumerate(planes):
            inside = pixels[: plane.shape[0], : plane.shape[1], channel]
            if self._predicts:
                inside[:, 0], inside[:, 1:] = plane[:, 0], plane[:, 1:] - plane[:, :-1]
            else:
                inside[:] = plane
        return _CODECS[self.codec][1](pixels.reshape(-1).view(np.uint8).data)

    def _directories(self, receipts: list[TileReceipt]) -> bytes:
        """All of the file that comes before the pixels, which follow in the order of `receipts`."""
        import tifffile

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

        file = self._empty_file()
        with tifffile.TiffFile(file) as tiff:
            pages = [
                (level, frame, page)
                for frame, first in enumerate(tiff.pages)
                for level, page in enumerate(_levels_of(first))
            ]
            for level, frame, page in pages:
                page.tags[_COMPRESSION_TAG].overwrite(_CODECS[self.codec][0])
                page.tags[_SIZES_TAG].overwrite(tables[level][1, frame].ravel().tolist(), dtype="Q")
            start = file.seek(0, io.SEEK_END)  # known only now, since those tables may have moved to the end
            for level, frame, page in pages:
                page.tags[_OFFSETS_TAG].overwrite((start + tables[level][0, frame]).ravel().tolist())
        assert len(file.getvalue()) == start
        return file.getvalue()

    def _counts(self, level: int) -> list[int]:
        """Of a level's segments, down and across."""
        pairs = zip(self.grid.level_shape(level), self._segment_shape(level), strict=True)
        return [math.ceil(length / side) for length, side in pairs]

    def _empty_file(self) -> io.BytesIO:
        import tifffile

        info, file, text = self.info, io.BytesIO(), as_text(self.record)
        frames, samples = [axis.length for axis in ome_axes(info).values()], len(info.channels)
        first: dict[str, Any] = {
            "subifds": self.grid.levels - 1 or None,
            # The default identity has the time and the host in it.
            "metadata": {**self._ome_facts(), "UUID": str(uuid.uuid5(uuid.NAMESPACE_OID, text))},
            "extratags": [(_RECORD_TAG, "s", 0, text, True)],
            "software": "dask-demosaic",
            "iccprofile": profile_of(info),
        }
        if info.nodata is not None:
            first["extratags"].append((GDAL_NODATA, "s", 0, str(info.nodata), False))
        if (size := info.pixel_size) and size.x != size.y:  # viewers take a pixel's shape from these
            first |= {"resolution": (size.y / size.x, 1), "resolutionunit": "none"}
        colours = 3 if info.channels[:3] == tuple(CHANNELS) else 1
        with tifffile.TiffWriter(file, bigtiff=True, ome=True, byteorder="<") as tiff:
            for level in range(self.grid.levels):
                tiff.write(
                    (b"" for _ in range(self.grid.frames * math.prod(self._counts(level)))),
                    shape=(*frames, *self.grid.level_shape(level), *[samples] * (samples > 1)),
                    dtype=info.dtype,
                    photometric="rgb" if colours == 3 else "minisblack",
                    planarconfig="contig" if samples > 1 else None,
                    extrasamples=["unspecified"] * (samples - colours) or None,
                    tile=self._segment_shape(level),
                    compression="adobe_deflate",  # with none, tifffile would lay out every pixel
                    predictor=self._predicts,
                    **({"subfiletype": 1, "metadata": None} if level else first),
                )
        file.seek(0)
        return file

    def _ome_facts(self) -> dict[str, Any]:
        axes, size = ome_axes(self.info), self.info.pixel_size
        facts: dict[str, Any] = {
            "axes": "".join(axes).upper() + ("YXS" if len(self.info.channels) > 1 else "YX")
        }
        steps = {
            "TimeIncrement" if letter == "t" else "PhysicalSizeZ": (axis.step, axis.unit)
            for letter, axis in axes.items()
        }
        if size:
            steps |= {"PhysicalSizeY": (size.y, size.unit), "PhysicalSizeX": (size.x, size.unit)}
        for key, (step, unit) in steps.items():
            if step and unit_symbol(unit):  # without a unit, readers would assume micrometres or seconds
                facts |= {key: step, f"{key}Unit": unit_symbol(unit)}
        return facts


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
