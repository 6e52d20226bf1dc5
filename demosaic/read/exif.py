"""Exif, GPS and XMP, from whichever container holds them."""

import contextlib
import itertools
import struct
import zlib
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import NamedTuple

from demosaic.core import exif, limits, xmp
from demosaic.core.capture import Capture
from demosaic.core.exif import GPS_POINTER, ORIENTATION, PHOTO_POINTER, Exif
from demosaic.core.info import ImageInfo
from demosaic.core.tiff_directory import ASCII, DirectoryReader, Tags, is_tiff
from demosaic.core.times import date_of, dated_axis
from demosaic.read.byte_ranges import Read

XMP_TAG = 700
JPEG_EXIF, JPEG_XMP, PNG_XMP = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"XML:com.adobe.xmp\0"
_OF_THE_IMAGE = (exif.DESCRIPTION, exif.MAKE, exif.MODEL, exif.MODIFIED, exif.ARTIST, exif.COPYRIGHT)
# TIFF/EP and DNG put these in the first directory. Exif has them in its own, some under other numbers.
_AS_EXIF = {code: code for code in (33434, 33437, 34850, 34855, exif.TAKEN, *range(37377, 37387))}
_AS_EXIF |= {37390: 41486, 37391: 41487, 37392: 41488, 50735: 42033, 50736: 42034}
_FIRST = {*_OF_THE_IMAGE, *_AS_EXIF, ORIENTATION, PHOTO_POINTER, GPS_POINTER} - {exif.DESCRIPTION}
# A maker's note holds offsets that copying would break. The others describe the stored pixels.
_MAKER_NOTE, _INTEROPERABILITY, _PADDING = 37500, 40965, 59932
_NOT_COPIED = {_MAKER_NOTE, _INTEROPERABILITY, _PADDING, 37121, 37122, 40961, 40962, 40963, 41730, 42240}
_PHOTO, _GPS = frozenset(range(33434, 65000)) - _NOT_COPIED - {PHOTO_POINTER, GPS_POINTER}, range(32)
_STRUCTURED = ("{", "<", "ImageJ=", "shape=")  # how a description starts that tells a program the layout
_CANON_BOXES = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_XMP_BOX = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_RAF_JPEG_AT = 84


class _Blocks(NamedTuple):
    """What a container has. Canon's CR3 has a TIFF header for each directory."""

    first: Read | None = None
    packet: bytes | None = None
    photo: Read | None = None
    gps: Read | None = None


def with_exif(info: ImageInfo, head: bytes, read: Read) -> ImageInfo:
    """Garbled metadata costs a note, and never the image."""
    if (find := _finder(head)) is None:
        return info
    try:
        blocks = find(read)
    except (ValueError, struct.error, zlib.error) as error:
        return info.noted(f"Its Exif and XMP cannot be read, and are left out: {error}.")
    try:
        info = _with_tags(info, blocks) if blocks.first else info
    except ValueError as error:
        info = info.noted(f"Its Exif cannot be read, and is left out: {error}.")
    try:
        packet = blocks.packet or (xmp_tag(blocks.first, limits.XMP_BYTES) if blocks.first is read else None)
        if packet and len(packet) > limits.XMP_BYTES:
            raise ValueError(f"it has over {limits.XMP_BYTES:,} bytes")
        return replace(info, xmp=xmp.packet_of(packet)) if packet else info
    except ValueError as error:
        return info.noted(f"Its XMP cannot be read, and is left out: {error}.")


def xmp_tag(read: Read, most_bytes: int) -> bytes | None:
    reader = DirectoryReader(read)
    tag = reader.tags(reader.first, [XMP_TAG], most_bytes).get(XMP_TAG)
    return tag.data if tag else None


def _with_tags(info: ImageInfo, blocks: _Blocks) -> ImageInfo:
    assert blocks.first
    reader = DirectoryReader(blocks.first)
    found, orientation = _directories(reader, reader.first)
    for name, wanted in (("photo", _PHOTO), ("gps", _GPS)):
        if block := getattr(blocks, name):
            own = DirectoryReader(block)
            getattr(found, name).update(own.tags(own.first, wanted, limits.EXIF_BYTES))
    if info.sensor.orientation is None:
        info = info.told("the Exif tag Orientation", orientation=orientation)
    capture = Capture(**info.capture.stated | found.capture.stated)
    info = replace(info, exif=found if any(found) else None, capture=capture)
    if capture.time and len(info.axes) == 1 and info.axes[0].coordinates is None:
        starts = itertools.islice(reader.pages(), info.frames + 1)
        times = [date_of(_directories(reader, start)[0].capture.time) for start in starts]
        if len(times) == info.frames and (axis := dated_axis(info.axes[0].name, times)):
            return replace(info, axes=(axis,))
    return info


def _directories(reader: DirectoryReader, start: int) -> tuple[Exif, int | None]:
    """And the orientation."""
    first = reader.tags(start, _FIRST, limits.EXIF_BYTES)
    with contextlib.suppress(ValueError):  # one that long is some program's XML
        first |= reader.tags(start, [exif.DESCRIPTION], limits.EXIF_BYTES)

    def pointed_at(code: int, wanted: Container[int]) -> Tags:
        starts = first[code].numbers if code in first else []
        is_sound = starts and isinstance(starts[0], int) and starts[0]
        return reader.tags(starts[0], wanted, limits.EXIF_BYTES) if is_sound else {}

    image = {
        code: tag for code in _OF_THE_IMAGE if (tag := first.get(code)) and tag.kind == ASCII and tag.text
    }
    if exif.DESCRIPTION in image and image[exif.DESCRIPTION].text.startswith(_STRUCTURED):
        del image[exif.DESCRIPTION]
    photo = {new: first[old] for old, new in _AS_EXIF.items() if old in first} | pointed_at(
        PHOTO_POINTER, _PHOTO
    )
    codes = first[ORIENTATION].numbers[:1] if ORIENTATION in first else []
    orientation = int(codes[0]) if codes and codes[0] in range(1, 9) else None
    return Exif(image, photo, pointed_at(GPS_POINTER, _GPS)), orientation


def _finder(head: bytes) -> Callable[[Read], _Blocks] | None:
    if is_tiff(head) or head[:4] in (b"IIRO", b"IIRS", b"MMOR", b"IIU\0"):  # Olympus and Panasonic
        return _Blocks
    if head.startswith(b"FUJIFILM"):
        return lambda read: _in_jpeg(_from(read, int.from_bytes(read(_RAF_JPEG_AT, 4))))
    signed = {
        (0, b"\xff\xd8\xff"): _in_jpeg,
        (0, b"\x89PNG"): _in_png,
        (8, b"WEBP"): _in_webp,
        (4, b"ftypcrx "): _in_cr3,
    }
    return next((find for (at, signature), find in signed.items() if head.startswith(signature, at)), None)


def _from(read: Read, offset: int) -> Read:
    return lambda start, size: read(offset + start, size)


def _exif_at(read: Read, start: int) -> Read:
    """Some programs repeat JPEG's label in other containers."""
    return _from(read, start + len(JPEG_EXIF) * (read(start, len(JPEG_EXIF)) == JPEG_EXIF))


def jpeg_segments(read: Read) -> Iterator[tuple[int, int, int]]:
    """The marker, start and size of each, up to the one that starts the pixels."""
    place = 2
    for _ in range(limits.METADATA_BLOCKS):
        lead, marker, length = struct.unpack(">2BH", read(place, 4))
        if lead != 0xFF:
            return
        if marker != 0xFF:  # which pads the marker that follows
            yield marker, place + 4, max(0, length - 2)
        if marker == 0xDA:
            return
        place += 1 if marker == 0xFF else 2 + length


def _in_jpeg(read: Read) -> _Blocks:
    first = packet = None
    for marker, start, size in jpeg_segments(read):
        label = read(start, len(JPEG_XMP)) if marker == 0xE1 else b""
        if label.startswith(JPEG_EXIF):
            first = first or _exif_at(read, start)
        elif label == JPEG_XMP:
            packet = read(start, size)[len(label) :]
    return _Blocks(first, packet)


def _in_png(read: Read) -> _Blocks:
    first, packet, place = None, None, 8
    with contextlib.suppress(struct.error):  # reading the pixels will tell that the file is cut short
        for _ in range(limits.METADATA_BLOCKS):
            size, kind = struct.unpack(">I4s", read(place, 8))
            if kind == b"IEND":
                break
            if kind == b"eXIf":
                first = _exif_at(read, place + 8)
            elif kind == b"iTXt" and read(place + 8, len(PNG_XMP)) == PNG_XMP:
                data = read(place + 8, min(size, 2 * limits.XMP_BYTES))[len(PNG_XMP) :]
                packet = data[2:].split(b"\0", 2)[-1]  # after a language and a translated keyword
                if data[:1] == b"\1":
                    packet = zlib.decompressobj().decompress(packet, limits.XMP_BYTES + 1)
            place += 12 + size
    return _Blocks(first, packet)


def _in_webp(read: Read) -> _Blocks:
    first, packet, place = None, None, 12
    for _ in range(limits.METADATA_BLOCKS):
        if len(head := read(place, 8)) < 8:
            break
        kind, size = struct.unpack("<4sI", head)
        if kind == b"EXIF":
            first = _exif_at(read, place + 8)
        elif kind == b"XMP ":
            packet = read(place + 8, min(size, limits.XMP_BYTES + 1))
        place += 8 + size + size % 2
    return _Blocks(first, packet)


def _in_cr3(read: Read) -> _Blocks:
    found, packet, place = dict[bytes, Read](), None, 0
    for _ in range(limits.METADATA_BLOCKS):
        head = read(place, 24)
        size, kind = int.from_bytes(head[:4]), head[4:8]
        if kind == b"mdat" or size < 8:
            break
        if kind == b"uuid" and head[8:] == _XMP_BOX:
            packet = read(place + 24, min(max(0, size - 24), limits.XMP_BYTES + 1))
        found[kind] = _from(read, place + 8)
        place += (
            8 if kind == b"moov" else 24 if head[4:] == b"uuid" + _CANON_BOXES else size
        )  # into it, or past
    return _Blocks(found.get(b"CMT1"), packet, found.get(b"CMT2"), found.get(b"CMT4"))
