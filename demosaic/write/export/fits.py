"""FITS: red, green and blue along the third axis and frames along a fourth, under the source's header."""

import re

import numpy as np

from demosaic.read.fits import STORED_TYPES, data_bytes
from demosaic.read.fits_header import BLOCK, CARD, cards_of, read_header, sort_cards, values_of
from demosaic.read.reading import open_file
from demosaic.storage.location import Location
from demosaic.write.export.image import Exportable, Target, blocks, scatter, spans

CODECS = ("none",)
DTYPES = ("uint8", "uint16", "uint32", "int16", "int32", "int64", "float32", "float64")
_RECORD_KEY = "DEMOSAIC"
_RECORD_PIECE = 67  # what a card holds between its quotes, besides the & that continues it
_BAYER = r"BAYER.*|[XY]BAYROFF|BAYOFF[XY]|COLORTYP|CFA.*"
_STRUCTURE = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXTNAME|EXTVER|INHERIT|LONGSTRN"
_OF_STORED_DATA = r"BZERO|BSCALE|BLANK|DATAMIN|DATAMAX|CHECKSUM|DATASUM|C(TYPE|RPIX|RVAL|DELT|UNIT)[3-9]"


def write(target: Target, image: Exportable) -> None:
    level, file = image.levels[0], target.file
    height, width = level.shape[-2:]
    dtype = np.dtype(level.dtype.name)
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    zero = 2 ** (bits - 1) if dtype.kind == "u" and bits > 8 else 0
    start = file.write(_header(image, bits, zero))
    stride = width * dtype.itemsize
    for frame in range(image.frames):
        for rows in spans(level, -2):
            for left, block in blocks(level, frame, rows):
                for channel, plane in enumerate(block):
                    stored = (plane ^ dtype.type(zero) if zero else plane).astype(
                        STORED_TYPES[bits], order="C"
                    )
                    row = (3 * frame + channel) * height + rows.start
                    scatter(file, stored, start + row * stride + left * dtype.itemsize, stride)
    end = file.seek(start + 3 * image.frames * height * stride)
    file.write(bytes(-end % BLOCK))


def _header(image: Exportable, bits: int, zero: int) -> bytes:
    height, width = image.levels[0].shape[-2:]
    axes = [width, height, 3, image.frames][: 4 if image.frames > 1 else 3]
    numbers = {"SIMPLE": "T", "BITPIX": bits, "NAXIS": len(axes)}
    numbers |= {f"NAXIS{axis}": length for axis, length in enumerate(axes, 1)}
    numbers |= {"BZERO": zero, "BSCALE": 1} if zero else {}
    cards = [f"{key:8}= {value:>20}" for key, value in numbers.items()]
    cards.append("CTYPE3  = 'RGB     '")
    if image.geometry is None:
        cards.append("ROWORDER= 'TOP-DOWN'")
    cards += _kept_cards(image)

    text = image.record_text
    pieces = [text[at : at + _RECORD_PIECE] for at in range(0, len(text), _RECORD_PIECE)]
    cards.append("LONGSTRN= 'OGIP 1.0'")
    for index, piece in enumerate(pieces, 1):
        cards.append(
            f"{_RECORD_KEY + '=' if index == 1 else 'CONTINUE '} '{piece}{'&' * (index < len(pieces))}'"
        )
    header = "".join(card.ljust(CARD) for card in [*cards, "END"])
    return (header + " " * (-len(header) % BLOCK)).encode("ascii", "replace")


def _kept_cards(image: Exportable) -> list[str]:
    void = re.compile("|".join([_BAYER, _STRUCTURE, _OF_STORED_DATA, _RECORD_KEY]))
    return cards_of(sort_cards(cards_of((image.header or "") + (image.geometry or "")), void)[0])


def read_record(location: Location, size: int) -> str | None:
    with open_file(location) as file:
        values = values_of(read_header(location, file))
        whole = size >= file.tell() + data_bytes(location, values)
    return str(values[_RECORD_KEY]) if whole and _RECORD_KEY in values else None
