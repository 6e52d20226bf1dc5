"""TIFF's directories of tags, which also hold Exif inside JPEG, PNG and most camera raws.

A tag keeps its type and its bytes, so it is copied exactly. tifffile will not write an Exif directory, and
Pillow guesses each tag's type anew.
"""

import struct
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SRATIONAL, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 10, 12, 16
# By type: one number, of which a fraction has two.
_NUMBERS = {
    kind: np.dtype(f"<{code}")
    for kind, code in enumerate(
        ["u1", "u1", "u2", "u4", "u4", "i1", "u1", "i2", "i4", "i4", "f4", "f8", "u4"], 1
    )
} | {16: np.dtype("<u8"), 17: np.dtype("<i8"), 18: np.dtype("<u8")}
_FRACTIONS = (RATIONAL, SRATIONAL)
_LARGEST_TERM = 2**31 - 1
_MOST_TAGS = 4096


class Tag(NamedTuple):
    kind: int
    data: bytes  # little-endian

    @classmethod
    def of(cls, kind: int, values: Any) -> "Tag":
        if kind == ASCII:
            return cls(kind, values.replace("\0", " ").encode(errors="replace") + b"\0")
        if kind in _FRACTIONS:
            values = [term for value in np.ravel(values).tolist() for term in _fraction(value)]
        return cls(kind, np.asarray(values, _NUMBERS[kind]).tobytes())

    @property
    def length(self) -> int:
        return len(self.data) // _size_of(self.kind)

    @property
    def text(self) -> str:
        data = self.data.partition(b"\0")[0]
        try:
            return data.decode().strip()
        except UnicodeError:
            return data.decode("latin-1").strip()

    @property
    def numbers(self) -> list[Any]:
        """0/0, which stands for unknown, is NaN."""
        terms = np.frombuffer(self.data, _NUMBERS[self.kind]).tolist()
        if self.kind not in _FRACTIONS:
            return terms
        return [
            above / below if below else np.nan for above, below in zip(terms[::2], terms[1::2], strict=True)
        ]


Tags = dict[int, Tag]
Directory = Mapping[int, "Tag | Sequence[Directory]"]  # a tag may point to other directories


def _size_of(kind: int) -> int:
    return _NUMBERS[kind].itemsize * (2 if kind in _FRACTIONS else 1)


def _fraction(value: float) -> tuple[int, int]:
    value = max(-_LARGEST_TERM, min(value, _LARGEST_TERM))
    return Fraction(value).limit_denominator(int(_LARGEST_TERM / max(1, abs(value)))).as_integer_ratio()


class DirectoryReader:
    """`read(start, size)` gives bytes from TIFF's own header on. Whatever is garbled raises `ValueError`."""

    def __init__(self, read: Callable[[int, int], bytes]) -> None:
        self._read, head = read, read(0, 16)
        if len(head) < 16 or head[:2] not in (b"II", b"MM"):
            raise ValueError("it has no TIFF header")
        self._order: Any = "<" if head[:2] == b"II" else ">"
        is_big = struct.unpack_from(f"{self._order}H", head, 2)[0] == 43
        self._count, self._offset = (struct.Struct(self._order + code) for code in ("QQ" if is_big else "HI"))
        self._entry = struct.Struct(self._order + ("HHQ8s" if is_big else "HHI4s"))
        self.first: int = self._offset.unpack_from(head, self._offset.size)[0]

    def tags(self, start: int, wanted: Container[int], most_bytes: int) -> Tags:
        """Those of `wanted` in the directory at `start`. Together they may have `most_bytes`."""
        found = {}
        for code, kind, count, field in self._entry.iter_unpack(self._table(start)[: -self._offset.size]):
            if code not in wanted or kind not in _NUMBERS:
                continue
            size = count * _size_of(kind)
            if (most_bytes := most_bytes - size) < 0:
                raise ValueError(f"tag {code} has {size:,} bytes, which is too many")
            data = field[:size] if size <= len(field) else self._exactly(self._offset.unpack(field)[0], size)
            stored = np.frombuffer(data, _NUMBERS[kind].newbyteorder(self._order))
            found[code] = Tag(kind, stored.astype(_NUMBERS[kind]).tobytes())
        return found

    def pages(self) -> Iterator[int]:
        """Where each directory of the main chain starts. A garbled chain may never end."""
        start = self.first
        while start:
            yield start
            start = self._offset.unpack(self._table(start)[-self._offset.size :])[0]

    def _table(self, start: int) -> bytes:
        (count,) = self._count.unpack(self._exactly(start, self._count.size))
        if count > _MOST_TAGS:
            raise ValueError(f"a directory claims {count:,} tags")
        size = count * self._entry.size
        table = self._exactly(start + self._count.size, size)
        # Some cameras end their Exif without the pointer to a next directory.
        return table + self._read(start + self._count.size + size, self._offset.size).ljust(
            self._offset.size, b"\0"
        )

    def _exactly(self, start: int, size: int) -> bytes:
        if not 0 <= start < 1 << 62 or len(data := self._read(start, size)) < size:
            raise ValueError("a tag lies beyond the end")
        return data


def tiff_bytes(pages: Iterator[Directory] | Sequence[Directory], big: bool = False) -> bytes:
    """A little-endian header, and a chain of directories with all that they point to."""
    data, offset = bytearray(b"II+\0\x08\0\0\0" if big else b"II*\0"), struct.Struct("<Q" if big else "<I")
    link = len(data)
    data += bytes(offset.size)
    for page in pages:
        offset.pack_into(data, link, len(data))
        link = _append(data, page, big)
    return bytes(data)


def _append(data: bytearray, directory: Directory, big: bool) -> int:
    """Gives the place of its pointer to the next directory."""
    entry, width = struct.Struct("<HHQ8s" if big else "<HHI4s"), 8 if big else 4
    data += len(directory).to_bytes(8 if big else 2, "little")
    place = len(data)
    data += bytes(entry.size * len(directory) + width)
    for code in sorted(directory):
        if not isinstance(tag := directory[code], Tag):
            starts = []
            for child in tag:
                starts.append(len(data))
                _append(data, child, big)
            tag = Tag.of(LONG8 if big else LONG, starts)
        field = tag.data
        if len(field) > width:
            field = len(data).to_bytes(width, "little")
            data += tag.data + bytes(len(tag.data) % 2)
        entry.pack_into(data, place, code, tag.kind, tag.length, field)
        place += entry.size
    return place


def is_tiff(head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
