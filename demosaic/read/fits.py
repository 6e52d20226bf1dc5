"""FITS: the first image in the file, plain, gzipped or tile-compressed. Each plane of a cube is a frame."""

import contextlib
import gzip
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, Any, cast

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile, import_extra
from demosaic.read.fits_header import (
    BLOCK,
    Values,
    cards_of,
    key_of,
    number,
    read_header,
    sensor_of,
    sort_cards,
    values_of,
)
from demosaic.read.reading import Recent, check_decodable, damaged, decoding, new_token, open_file, truncated
from demosaic.read.rows import dense_rows
from demosaic.read.source import Probe, Source, fields_of, plain_info
from demosaic.storage.location import Location

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_MOST_AXES = 8
_GZIP = b"\x1f\x8b"
_PIECE_BYTES = 1 << 24
_TABLE_KEYS = re.compile(
    r"(TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(IMAGE|SIMPLE|TENSION|EXTEND|BLOCKED|BITPIX|CMPTYPE|QUANTIZ|DITHER0"
    r"|[PG]COUNT|HECKSUM|DATASUM|BLANK|SCALE|ZERO|(NAXIS|TILE|NAME|VAL)\d*))"
)

_inflated: Recent[np.ndarray] = Recent(1)


@dataclass(frozen=True, kw_only=True)
class ScaledSource(Source):
    """Stored samples with BZERO and BSCALE applied."""

    inner: Source
    zero: float
    scale: float

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        stored = self.inner.read(frame, rows, columns)
        if self.dtype.kind == "f":
            return (stored.astype(self.dtype) * self.scale + self.zero).astype(self.dtype, copy=False)
        # The offset is half the range, so adding it flips the top bit.
        samples = stored.view(self.dtype)
        return samples ^ self.dtype.type(self.zero)


@dataclass(frozen=True, kw_only=True)
class GzipSource(Source):
    """A gzip stream cannot be entered midway, so a cube is inflated whole and kept for its other frames."""

    stored: np.dtype
    offset: int
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "gzipped FITS"):
            cube = _inflated.get(self.token, self._inflate) if self.frames > 1 else self._inflate()
        planes = cube[frame, :, rows, columns].astype(self.dtype)
        return planes[0] if self.channels == 1 else planes.transpose(1, 2, 0)

    def _inflate(self) -> np.ndarray:
        shape = (self.frames, self.channels, self.height, self.width)
        needed, data = math.prod(shape) * self.stored.itemsize, bytearray()
        with _opened(self.location, gzipped=True) as file:
            file.seek(self.offset)
            while len(data) < needed and (piece := file.read(min(_PIECE_BYTES, needed - len(data)))):
                data += piece
            file.read(_PIECE_BYTES)  # gzip verifies its checksum at the end
        if len(data) < needed:
            raise truncated(self.location, self.offset + len(data), self.offset + needed)
        return np.frombuffer(data, self.stored).reshape(shape)


@dataclass(frozen=True, kw_only=True)
class TiledSource(Source):
    """Tile compression (.fz), decoded by astropy."""

    extension: int
    leading: tuple[int, ...]  # the axes before the rows

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        fits = import_extra("astropy.io.fits", "fits", f"Reading the compressed FITS {self.location}")
        with decoding(self.location, "FITS"), open_file(self.location) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of cards that break the standard
            with fits.open(file, do_not_scale_image_data=True) as units:
                section = units[self.extension].section
                planes = [
                    section[(*map(int, np.unravel_index(plane, self.leading)), rows, columns)]
                    for plane in range(frame * self.channels, (frame + 1) * self.channels)
                ]
                return (planes[0] if self.channels == 1 else np.stack(planes, axis=-1)).astype(self.dtype)


@contextlib.contextmanager
def _opened(location: Location, gzipped: bool) -> Iterator[IO[bytes]]:
    with open_file(location) as file:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")) if gzipped else file


def open_fits(probe: Probe) -> Source:
    location, size, gzipped = probe.location, probe.size, probe.head.startswith(_GZIP)
    with _opened(location, gzipped) as file:
        if file.read(9) != b"SIMPLE  =":
            raise UnusableFile(f"{location} is gzipped, and is not FITS. Unzip it first.")
        file.seek(0)
        extension, header, values, primary = _find_image(location, file)
        offset = file.tell()
    prefix = "Z" if values.get("ZIMAGE") == "T" else ""
    stored, (*leading, height, width) = (
        _stored_type(location, values, prefix),
        _shape(location, values, prefix),
    )
    planes = math.prod(leading)
    in_colour = leading[-1:] == [3] and (probe.colour or str(values.get("CTYPE3")).upper().startswith("RGB"))
    channels = 3 if in_colour else 1
    sensor, notes = sensor_of(location, values_of(primary) | values, height)
    end = offset + data_bytes(location, values)
    if not gzipped and size < end:
        raise truncated(location, size, end)
    if not gzipped and size - end > 2 * BLOCK:
        notes += ("Only the first image is read; the extensions after it are passed over.",)
    if "BLANK" in values and stored.kind != "f":
        notes += (f"Samples marked as undefined (BLANK={values['BLANK']}) are taken at their value.",)

    inherited = [card for card in cards_of(primary) if key_of(card) not in values]
    own = [card for card in cards_of(header) if not (prefix and _TABLE_KEYS.fullmatch(key_of(card)))]
    cards, geometry = sort_cards(inherited + own)
    facts: dict[str, Any] = {"sensor": sensor, "notes": notes, "fits_cards": cards, "fits_geometry": geometry}
    info = plain_info(height, width, stored, frames=planes // channels, channels=channels, **facts)
    source: Source = dense_rows(location, "FITS", info, stored, offset, planar=True)
    if prefix:
        import_extra("astropy", "fits", f"Reading the compressed FITS {location}")
        tile = (int(number(location, values, "ZTILE2", 1)), int(number(location, values, "ZTILE1", width)))
        tile = (height, width) if gzipped else (min(max(tile[0], 1), height), min(max(tile[1], 1), width))
        check_decodable(location, math.prod(tile), "tile")
        common = fields_of(source, chunks=tile, windowed=tile != (height, width))
        source = TiledSource(**common, extension=extension, leading=tuple(leading))
    elif gzipped:
        check_decodable(location, planes * height * width, "gzipped image")
        common = fields_of(source, chunks=(height, width), windowed=False)
        source = GzipSource(**common, stored=stored, offset=offset)
    return _scaled(source, number(location, values, "BZERO", 0), number(location, values, "BSCALE", 1))


def _find_image(location: Location, file: IO[bytes]) -> tuple[int, str, Values, str]:
    """The first image's index, header and values, and the primary header if that is another."""
    primary = ""
    for index in range(limits.FITS_EXTENSIONS):
        header = read_header(location, file)
        values = values_of(header)
        length = data_bytes(location, values)
        is_array = values.get("XTENSION", "IMAGE") == "IMAGE" and len(_shape(location, values)) >= 2
        if length and (is_array or (values.get("ZIMAGE") == "T" and len(_shape(location, values, "Z")) >= 2)):
            return index, header, values, primary
        primary = primary or header
        start = file.seek(file.tell() + length + -length % BLOCK)
        if not file.read(1):
            break
        file.seek(start)
    raise UnusableFile(
        f"{location} is a FITS file with no image in it. It may be truncated, or hold only tables."
    )


def _shape(location: Location, values: Values, prefix: str = "") -> list[int]:
    axes = number(location, values, f"{prefix}NAXIS")
    if not 0 <= axes <= _MOST_AXES:
        raise damaged(location, "FITS", f"it claims {axes:g} axes")
    shape = [number(location, values, f"{prefix}NAXIS{axis}") for axis in range(int(axes), 0, -1)]
    if any(length < 0 or length % 1 for length in shape):
        raise damaged(location, "FITS", f"it claims the shape {shape}")
    return [int(length) for length in shape]


def _stored_type(location: Location, values: Values, prefix: str = "") -> np.dtype:
    bits = number(location, values, f"{prefix}BITPIX")
    if bits not in STORED_TYPES:
        raise damaged(location, "FITS", f"BITPIX is {bits:g}")
    return np.dtype(STORED_TYPES[int(bits)])


def data_bytes(location: Location, values: Values) -> int:
    shape = _shape(location, values)
    heap = max(0, int(number(location, values, "PCOUNT", 0)))
    return (math.prod(shape) + heap) * _stored_type(location, values).itemsize if shape else 0


def _scaled(source: Source, zero: float, scale: float) -> Source:
    if (zero, scale) == (0, 1):
        return source
    kind, size = source.dtype.kind, source.dtype.itemsize
    if kind != "f" and scale == 1 and zero == (2 ** (8 * size - 1) if kind == "i" else -128):
        dtype = np.dtype(f"{'u' if kind == 'i' else 'i'}{size}")
    else:
        dtype = np.result_type(source.dtype, np.float32)
    return ScaledSource(
        **fields_of(source, info=replace(source.info, dtype=dtype)), inner=source, zero=zero, scale=scale
    )
