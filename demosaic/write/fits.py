"""FITS: channels along the third axis and frames along the further ones, under the source's header."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.fits_cards import CARD, RECORD_KEY, ascii_only, card_of, values_of
from demosaic.core.fits_extension import BLOCK, header_bytes
from demosaic.read.byte_ranges import open_file
from demosaic.read.fits_header import FLIPPED_VERTICALLY, read_header
from demosaic.read.fits_units import STORED_TYPES, data_bytes
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.fits_header import described, has_room_for_size
from demosaic.write.grid import Tile
from demosaic.write.joined import JOINED_AT_ONCE, JoinedSink, TileStream
from demosaic.write.record import TileReceipt

_RECORD_PIECE = 67  # what a card holds between its quotes, besides the & that continues it


@dataclass(frozen=True, kw_only=True)
class FitsSink(JoinedSink):
    name, suffixes, codecs = "fits", (".fits", ".fit", ".fts"), ("none",)
    dtypes = ("uint8", "uint16", "uint32", "int16", "int32", "int64", "float32", "float64")
    holds = frozenset(
        {"times", "coordinates", "pixel_size", "nodata", "capture", "fits_header", "fits_extensions"}
    )

    @property
    def facts_held(self) -> set[str]:
        held = super().facts_held | (
            {"orientation"} if self.info.sensor.orientation == FLIPPED_VERTICALLY else set()
        )
        return held - {"pixel_size"} if self.info.pixel_size and not has_room_for_size(self.info) else held

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        stored = (planes ^ planes.dtype.type(self._zero) if self._zero else planes).astype(
            STORED_TYPES[self._bits], "C"
        )
        pieces = [stored, *([np.ascontiguousarray(planes == self.info.nodata)] if self._has_mask else [])]
        return [piece.reshape(-1).view(np.uint8).data for piece in pieces]

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        dtype, shape = self.info.dtype, self.grid.window(receipt.tile).shape
        planes = (
            np.frombuffer(data[: receipt.sizes[0]], STORED_TYPES[self._bits])
            .astype(dtype)
            .reshape(-1, *shape)
        )
        return planes ^ dtype.type(self._zero) if self._zero else planes

    def join(self, tiles: Mapping[Tile, TileStream]) -> Iterator[Bytes]:
        cards, extensions = described(self.info)
        yield self._header(cards, is_extended=self._has_mask or bool(extensions))
        yield from self._data(tiles, self.info.dtype.itemsize)
        if self._has_mask:
            yield header_bytes(
                _cards(
                    {
                        "XTENSION": "IMAGE",
                        "BITPIX": 8,
                        **self._lengths,
                        "PCOUNT": 0,
                        "GCOUNT": 1,
                        "EXTNAME": "MASK",
                    }
                )
            )
            yield from self._data(tiles, 1)
        yield from (one.stored for one in extensions)

    @classmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        with open_file(location) as file:
            return str(values_of(read_header(location, file)).get(RECORD_KEY, "")) or None

    @classmethod
    def is_whole(cls, location: Location, size: int) -> bool:
        with open_file(location) as file:
            values = values_of(read_header(location, file))
            return size >= file.tell() + data_bytes(location, values)

    @property
    def _bits(self) -> int:
        return 8 * self.info.dtype.itemsize * (-1 if self.info.dtype.kind == "f" else 1)

    @property
    def _zero(self) -> int:
        """FITS stores wide integers with a sign, so unsigned ones are offset by half their range."""
        return 2 ** (self._bits - 1) if self.info.dtype.kind == "u" and self._bits > 8 else 0

    @property
    def _has_mask(self) -> bool:
        """astropy ignores BLANK in unsigned data, but knows the extension MASK."""
        return self.info.nodata is not None and self.info.dtype.kind == "u"

    @property
    def _lengths(self) -> dict[str, int]:
        info = self.info
        axes = [*info.shape[::-1], len(info.channels), *(axis.length for axis in info.axes[::-1])]
        return {"NAXIS": len(axes)} | {f"NAXIS{axis}": length for axis, length in enumerate(axes, 1)}

    def _data(self, tiles: Mapping[Tile, TileStream], itemsize: int) -> Iterator[Bytes]:
        """The next piece of every tile, as one unit's data."""
        for _, frame in itertools.groupby(tiles.values(), lambda stream: stream.receipt.tile.frame):
            bands = [
                list(band) for _, band in itertools.groupby(frame, lambda stream: stream.receipt.tile.row)
            ]
            for _ in self.info.channels:
                for band in bands:
                    yield from self._side_by_side(band, itemsize)
        yield bytes(-self.info.pixels * len(self.info.channels) * itemsize % BLOCK)

    def _side_by_side(self, band: list[TileStream], itemsize: int) -> Iterator[Bytes]:
        """The next channel of a row of tiles, some rows at a time."""
        shapes = [self.grid.window(stream.receipt.tile).shape for stream in band]
        height, lengths = shapes[0][0], [width * itemsize for _, width in shapes]
        step = max(1, JOINED_AT_ONCE // sum(lengths))
        for count in (min(step, height - top) for top in range(0, height, step)):
            parts = (stream.read(count * length) for stream, length in zip(band, lengths, strict=True))
            yield (
                np.hstack([np.frombuffer(part, np.uint8).reshape(count, -1) for part in parts])
                .reshape(-1)
                .data
            )

    def _header(self, cards: str, is_extended: bool) -> bytes:
        info = self.info
        values: dict[str, Any] = {"SIMPLE": True, "BITPIX": self._bits, **self._lengths}
        values |= {"EXTEND": True} if is_extended else {}
        values |= {"BZERO": self._zero, "BSCALE": 1} if self._zero else {}
        if info.nodata is not None and info.dtype.kind != "f":
            values["BLANK"] = int(info.nodata) - self._zero
        is_rgb = info.channels == tuple(CHANNELS)
        names = ascii_only(",".join(info.channels)).replace("'", "")
        channels = card_of("CTYPE3", "RGB") if is_rgb else _long_cards("CHANNELS", names)
        record = _long_cards(RECORD_KEY, self.embedded_record(0))
        return header_bytes(_cards(values) + cards + channels + card_of("LONGSTRN", "OGIP 1.0") + record)


def _long_cards(key: str, text: str) -> str:
    """Of text without quotes, of any length."""
    pieces = [text[at : at + _RECORD_PIECE] for at in range(0, len(text), _RECORD_PIECE)]
    return "".join(
        f"{f'{key:8}=' if index == 1 else 'CONTINUE '} '{piece}{'&' * (index < len(pieces))}'".ljust(CARD)
        for index, piece in enumerate(pieces, 1)
    )


def _cards(values: Mapping[str, Any]) -> str:
    return "".join(map(card_of, values, values.values()))
