"""The units of a FITS file, each a header with its data, and which of them belong to which image."""

import contextlib
import gzip
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple, cast

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile
from demosaic.core.fits_cards import Values, values_of
from demosaic.core.fits_extension import BLOCK, LOOKUP_NAMES
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import damaged
from demosaic.read.fits_header import number, read_header
from demosaic.read.recent import Recent
from demosaic.storage.fingerprint import glance, is_conclusive
from demosaic.storage.location import Location

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
GZIP = b"\x1f\x8b"
MASK_NAMES = ("MASK", "BPM")  # of extensions whose samples are 0 where the image's are sound
# Of arrays that say something of an image, and are no mosaic.
_COMPANIONS = re.compile(
    "|".join([*MASK_NAMES, *LOOKUP_NAMES, "UNCERT|ERR(OR)?|SIGMA|I?VAR|VARIANCE|WEIGHT|WHT|DQ|FLAGS|QUALITY"])
    + "|PSF(IMAGE)?|THUMBNAIL|PREVIEW|ICCPROFILE"
)
_MOST_AXES, _FEW_UNITS = 8, 8


class Unit(NamedTuple):
    """A header, and where its data lies."""

    ordinal: int  # from 0 for the primary
    header: str
    values: Values
    offset: int
    end: int
    shape: Sequence[int]  # of its array, even a compressed one; none for a table

    @property
    def name(self) -> str:
        return str(self.values.get("EXTNAME", "")).upper()

    @property
    def title(self) -> str:
        return self.name or f"[{self.ordinal}]"

    @property
    def is_compressed(self) -> bool:
        return self.values.get("ZIMAGE") == "T"

    @property
    def holds_image(self) -> bool:
        return self.end > self.offset and len(self.shape) >= 2


class Contents(NamedTuple):
    units: Sequence[Unit]
    fault: str | None  # why there may be more


_listed: Recent[tuple[str | None, Contents]] = Recent(1)  # or each of a file's images would list them all


@contextlib.contextmanager
def opened(location: Location) -> Iterator[IO[bytes]]:
    """Inflated, if it is gzipped."""
    with open_file(location) as file:
        is_gzipped = file.read(len(GZIP)) == GZIP
        file.seek(0)
        yield cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")) if is_gzipped else file


def contents_of(location: Location, size: int) -> Contents:
    earlier, contents = _listed.take(location.url) or (None, None)
    if not (contents and earlier and is_conclusive(earlier) and earlier == glance(location, False)):
        contents = _contents(location, size)
        earlier = glance(location, False) if len(contents.units) > _FEW_UNITS else None
    return _listed.get(location.url, lambda: (earlier, contents))[1]


def _contents(location: Location, size: int) -> Contents:
    units, start = list[Unit](), 0
    with opened(location) as file:
        if file.read(9) != b"SIMPLE  =":
            raise UnusableFile(f"{location} is gzipped, and is not FITS. Unzip it first.")
        # A gzip file ends with its inflated length, which saves inflating it to find its end.
        gzipped = isinstance(file, gzip.GzipFile)
        length = int.from_bytes(location.read(max(0, size - 4), size)[-4:], "little") if gzipped else size
        try:
            while not units or (start % 2**32 != length if gzipped else start < length):
                file.seek(start)
                if units and file.read(9) != b"XTENSION=":  # some programs leave other bytes at the end
                    break
                if len(units) == limits.FITS_EXTENSIONS:
                    return Contents(units, f"no more than {len(units):,} are read")
                file.seek(start)
                units.append(_unit(location, len(units), read_header(location, file), file.tell()))
                start = units[-1].end + -units[-1].end % BLOCK
        except (UnusableFile, EOFError, zlib.error, gzip.BadGzipFile):
            if not images_in(units):
                raise
            return Contents(units, "the file is cut short or garbled there")
    return Contents(units, None)


def images_in(units: Sequence[Unit]) -> list[Unit]:
    """A file that has nothing but a mask, say, is taken to mean that."""
    arrays = [unit for unit in units if unit.holds_image]
    return [unit for unit in arrays if not _COMPANIONS.fullmatch(unit.name)] or arrays[:1]


def belonging_to(image: Unit, units: Sequence[Unit], images: Sequence[Unit]) -> list[Unit]:
    """The other units that have data, less those that a version or their place gives to another image."""
    numbers, versions = {one.ordinal for one in images}, Counter(one.values.get("EXTVER") for one in images)
    first = image.ordinal if image.ordinal > min(numbers) else 0
    place = range(first, min((one for one in numbers if one > image.ordinal), default=len(units)))

    def is_its_own(unit: Unit) -> bool:
        if not unit.holds_image or unit.name in LOOKUP_NAMES:
            return True
        if (version := unit.values.get("EXTVER")) and versions[version] == 1:
            return version == image.values.get("EXTVER")
        return unit.ordinal in place

    return [
        unit for unit in units if unit.ordinal not in numbers and unit.end > unit.offset and is_its_own(unit)
    ]


def _unit(location: Location, index: int, header: str, offset: int) -> Unit:
    values = values_of(header)
    is_array = values.get("XTENSION", "IMAGE") == "IMAGE"
    shape = (
        _shape(location, values, "Z") if values.get("ZIMAGE") == "T" else _shape(location, values) * is_array
    )
    return Unit(index, header, values, offset, offset + data_bytes(location, values), shape)


def _shape(location: Location, values: Values, prefix: str = "") -> list[int]:
    axes = number(location, values, f"{prefix}NAXIS")
    if not 0 <= axes <= _MOST_AXES:
        raise damaged(location, "FITS", f"it claims {axes:g} axes")
    shape = [number(location, values, f"{prefix}NAXIS{axis}") for axis in range(int(axes), 0, -1)]
    if any(length < 0 or length % 1 for length in shape):
        raise damaged(location, "FITS", f"it claims the shape {shape}")
    return [int(length) for length in shape]


def stored_type(location: Location, values: Values, prefix: str = "") -> np.dtype:
    bits = number(location, values, f"{prefix}BITPIX")
    if bits not in STORED_TYPES:
        raise damaged(location, "FITS", f"BITPIX is {bits:g}")
    return np.dtype(STORED_TYPES[int(bits)])


def data_bytes(location: Location, values: Values) -> int:
    shape = _shape(location, values)
    heap = max(0, int(number(location, values, "PCOUNT", 0)))
    return (math.prod(shape) + heap) * stored_type(location, values).itemsize if shape else 0
