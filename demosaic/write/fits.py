"""FITS: channels along the third axis and frames along the further ones, under the source's header."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.fits_cards import CARD, cards_of, sort_cards
from demosaic.read.fits import STORED_TYPES, data_bytes
from demosaic.read.fits_header import BLOCK, read_header, values_of
from demosaic.read.reading import open_file
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.grid import Tile
from demosaic.write.joined import JOINED_AT_ONCE, JoinedSink, TileStream
from demosaic.write.record import TileReceipt, as_text

_RECORD_KEY = "DEMOSAIC"
_RECORD_PIECE = 67  # what a card holds between its quotes, besides the & that continues it
_BAYER = r"BAYER.*|[XY]BAYROFF|BAYOFF[XY]|COLORTYP|CFA.*"
_STRUCTURE = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXTNAME|EXTVER|INHERIT|LONGSTRN"
_OF_STORED_DATA = (
    r"BZERO|BSCALE|BLANK|DATAMIN|DATAMAX|CHECKSUM|DATASUM|CHANNELS|C(TYPE|RPIX|RVAL|DELT|UNIT)[3-9]"
)
_NO_LONGER_TRUE = re.compile("|".join([_BAYER, _STRUCTURE, _OF_STORED_DATA, _RECORD_KEY]))


@dataclass(frozen=True, kw_only=True)
class FitsSink(JoinedSink):
    name, suffixes, codecs = "fits", (".fits", ".fit", ".fts"), ("none",)
    dtypes = ("uint8", "uint16", "uint32", "int16", "int32", "int64", "float32", "float64")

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
        yield self._header()
        yield from self._data(tiles, self.info.dtype.itemsize)
        if self._has_mask:
            numbers = {"BITPIX": 8, **self._lengths, "PCOUNT": 0, "GCOUNT": 1}
            yield _as_header(["XTENSION= 'IMAGE   '", *_number_cards(numbers), "EXTNAME = 'MASK    '"])
            yield from self._data(tiles, 1)

    @classmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        with open_file(location) as file:
            return str(values_of(read_header(location, file)).get(_RECORD_KEY, "")) or None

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

    def _header(self) -> bytes:
        info = self.info
        numbers = {"SIMPLE": "T", "BITPIX": self._bits, **self._lengths}
        numbers |= {"EXTEND": "T"} if self._has_mask else {}
        numbers |= {"BZERO": self._zero, "BSCALE": 1} if self._zero else {}
        if info.nodata is not None and info.dtype.kind != "f":
            numbers["BLANK"] = int(info.nodata) - self._zero
        cards = _number_cards(numbers)
        if info.channels == tuple(CHANNELS):
            cards.append("CTYPE3  = 'RGB     '")
        else:
            cards.append(f"CHANNELS= '{','.join(info.channels).replace(chr(39), '')[:68]}'")
        if info.fits_geometry is None:
            cards.append("ROWORDER= 'TOP-DOWN'")
        inherited = cards_of((info.fits_cards or "") + (info.fits_geometry or ""))
        cards += cards_of(sort_cards(inherited, _NO_LONGER_TRUE)[0])

        text = as_text(self.record)
        pieces = [text[at : at + _RECORD_PIECE] for at in range(0, len(text), _RECORD_PIECE)]
        cards.append("LONGSTRN= 'OGIP 1.0'")
        for index, piece in enumerate(pieces, 1):
            cards.append(
                f"{_RECORD_KEY + '=' if index == 1 else 'CONTINUE '} '{piece}{'&' * (index < len(pieces))}'"
            )
        return _as_header(cards)


def _number_cards(numbers: Mapping[str, object]) -> list[str]:
    return [f"{key:8}= {value!s:>20}" for key, value in numbers.items()]


def _as_header(cards: list[str]) -> bytes:
    header = "".join(card.ljust(CARD) for card in [*cards, "END"])
    return (header + " " * (-len(header) % BLOCK)).encode("ascii", "replace")
