"""FITS: the first image in the file, plain, gzipped or tile-compressed. Each plane of a cube is a frame."""

import contextlib
import gzip
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple, cast

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile, import_extra
from demosaic.core.fits_cards import cards_of, key_of, sort_cards
from demosaic.core.missing import nodata_for
from demosaic.read.fits_header import (
    BLOCK,
    Values,
    number,
    read_header,
    sensor_of,
    values_of,
)
from demosaic.read.masked import is_mask_of, masked
from demosaic.read.reading import (
    Recent,
    check_decodable,
    damaged,
    decoding,
    new_token,
    open_file,
    truncated,
    unsupported,
)
from demosaic.read.rows import dense_rows
from demosaic.read.scaled import scaled
from demosaic.read.source import Probe, Source, fields_of, plain_info
from demosaic.storage.location import Location

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_MOST_AXES = 8
_TILE_CODECS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1", "NOCOMPRESS")
_GZIP = b"\x1f\x8b"
_PIECE_BYTES = 1 << 24
_MASK_NAMES = ("MASK", "BPM")  # of extensions whose samples are 0 where the image's are sound
_TABLE_KEYS = re.compile(
    r"(TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(IMAGE|SIMPLE|TENSION|EXTEND|BLOCKED|BITPIX|CMPTYPE|QUANTIZ|DITHER0"
    r"|[PG]COUNT|HECKSUM|DATASUM|BLANK|SCALE|ZERO|(NAXIS|TILE|NAME|VAL)\d*))"
)

_inflated: Recent[np.ndarray] = Recent(1)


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


class _Unit(NamedTuple):
    """A header, and where its data lies."""

    number: int
    header: str
    values: Values
    offset: int
    end: int


def open_fits(probe: Probe) -> Source:
    location, gzipped = probe.location, probe.head.startswith(_GZIP)
    with _opened(location, gzipped) as file:
        if file.read(9) != b"SIMPLE  =":
            raise UnusableFile(f"{location} is gzipped, and is not FITS. Unzip it first.")
        file.seek(0)
        units = _units(location, file)
        first = next(units)
        unit = next((one for one in itertools.chain([first], units) if _holds_image(location, one)), None)
        if unit is None:
            raise UnusableFile(
                f"{location} is a FITS file with no image in it. It may be truncated, or hold only tables."
            )
        later = _readable(units) if _goes_on_after(probe, unit, gzipped) else []

    primary = "" if unit is first else first.header
    source = _image(probe, unit, gzipped)
    sensor, notes = sensor_of(location, values_of(primary) | unit.values, source.height)
    inherited = [card for card in cards_of(primary) if key_of(card) not in unit.values]
    compressed = unit.values.get("ZIMAGE") == "T"
    own = [card for card in cards_of(unit.header) if not (compressed and _TABLE_KEYS.fullmatch(key_of(card)))]
    cards, geometry = sort_cards(inherited + own)
    info = replace(source.info, sensor=sensor, notes=notes, fits_cards=cards, fits_geometry=geometry)
    source = replace(source, info=info)

    for other in list(later):
        named = str(other.values.get("EXTNAME")).upper() in _MASK_NAMES and _holds_image(location, other)
        if named and is_mask_of(mask := _image(probe, other, gzipped), source):
            source = masked(source, mask)
            later.remove(other)
    if later:
        return source.noted("Only the first image is read; the extensions after it are passed over.")
    return source


def _image(probe: Probe, unit: _Unit, gzipped: bool) -> Source:
    """The samples of one unit."""
    location, values = probe.location, unit.values
    prefix = "Z" if values.get("ZIMAGE") == "T" else ""
    stored, (*leading, height, width) = (
        _stored_type(location, values, prefix),
        _shape(location, values, prefix),
    )
    planes = math.prod(leading)
    in_colour = leading[-1:] == [3] and (probe.colour or str(values.get("CTYPE3")).upper().startswith("RGB"))
    channels = 3 if in_colour else 1
    if not gzipped and probe.size < unit.end:
        raise truncated(location, probe.size, unit.end)
    blank = None if stored.kind == "f" else nodata_for(values.get("BLANK", values.get("ZBLANK")), stored)
    info = plain_info(height, width, stored, frames=planes // channels, channels=channels, nodata=blank)
    source: Source = dense_rows(location, "FITS", info, stored, unit.offset, planar=True)
    if prefix:
        if (codec := values.get("ZCMPTYPE", "RICE_1")) not in _TILE_CODECS:
            raise unsupported(location, "FITS", f"the compression {codec}", "Unpack it with funpack.")
        import_extra("astropy", "fits", f"Reading the compressed FITS {location}")
        tile = (int(number(location, values, "ZTILE2", 1)), int(number(location, values, "ZTILE1", width)))
        tile = (height, width) if gzipped else (min(max(tile[0], 1), height), min(max(tile[1], 1), width))
        check_decodable(location, math.prod(tile), "tile")
        common = fields_of(source, chunks=tile, windowed=tile != (height, width))
        source = TiledSource(**common, extension=unit.number, leading=tuple(leading))
    elif gzipped:
        check_decodable(location, planes * height * width, "gzipped image")
        common = fields_of(source, chunks=(height, width), windowed=False)
        source = GzipSource(**common, stored=stored, offset=unit.offset)
    return scaled(source, number(location, values, "BZERO", 0), number(location, values, "BSCALE", 1))


def _units(location: Location, file: IO[bytes]) -> Iterator[_Unit]:
    for index in range(limits.FITS_EXTENSIONS):
        header = read_header(location, file)
        values, offset = values_of(header), file.tell()
        length = data_bytes(location, values)
        yield _Unit(index, header, values, offset, offset + length)
        start = file.seek(offset + length + -length % BLOCK)
        if not file.read(1):
            return
        file.seek(start)


def _readable(units: Iterator[_Unit]) -> list[_Unit]:
    """Some programs leave bytes that are no extension after the image."""
    found = []
    with contextlib.suppress(UnusableFile):
        for unit in units:
            found.append(unit)
    return found


def _goes_on_after(probe: Probe, unit: _Unit, gzipped: bool) -> bool:
    end = unit.end + -unit.end % BLOCK
    if not gzipped:
        return probe.size > end
    # A gzip file ends with its inflated length, which saves inflating it to look.
    return int.from_bytes(probe.location.read(probe.size - 4, probe.size)[-4:], "little") != end % 2**32


def _holds_image(location: Location, unit: _Unit) -> bool:
    values = unit.values
    is_array = values.get("XTENSION", "IMAGE") == "IMAGE" and len(_shape(location, values)) >= 2
    is_compressed = values.get("ZIMAGE") == "T" and len(_shape(location, values, "Z")) >= 2
    return unit.end > unit.offset and (is_array or is_compressed)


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
