"""XISF 1.0, PixInsight's format: an XML header, and a block of samples for each image.

A plain block is read by window. One that is compressed, embedded or has a checksum is decoded whole.
"""

import base64
import hashlib
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile
from demosaic.read.byte_ranges import Ranges
from demosaic.read.faults import check_decodable, damaged, decoding, truncated, unsupported
from demosaic.read.parts import index_of, parts_named
from demosaic.read.rows import dense_rows
from demosaic.read.source import Part, Probe, Source, plain_info
from demosaic.read.xisf_facts import with_xisf_facts
from demosaic.read.xml_tree import parse_xml
from demosaic.storage.location import Location

_HEADER_START = 16
_TYPES = {f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)} | {"Float32": "f4", "Float64": "f8"}
_TYPES |= {"Byte": "u1", "UShort": "u2", "UInt": "u4", "Float": "f4", "Double": "f8"}
_DECODERS = {"zlib": "zlib_decode", "lz4": "lz4_decode", "lz4hc": "lz4_decode", "zstd": "zstd_decode"}
_DIGESTS = {
    "sha1": "sha1",
    "sha256": "sha256",
    "sha512": "sha512",
    "sha3256": "sha3_256",
    "sha3512": "sha3_512",
}
_BY_PRODUCTS = re.compile(
    r"\w*Map(High|Low)?|(rejection|slope|crop_mask|weight).*"
)  # of stacking, by type or id


class _Encoding(NamedTuple):
    decoder: str | None  # in imagecodecs
    pieces: list[tuple[int, int]]  # the stored and the decoded size of each
    shuffled: int  # the size of the items whose bytes are grouped by their place
    checksum: tuple[str, str] | None


@dataclass(frozen=True, kw_only=True)
class XisfSource(Source):
    windowed: bool = False
    stored: np.dtype
    planar: bool
    block: range | bytes = field(repr=False)  # where it lies in the file, or itself if it was in the header
    encoding: _Encoding

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "XISF"):
            samples = self._decoded().view(self.stored)
        if self.planar:
            pixels = np.moveaxis(samples.reshape(self.channels, *self.info.shape), 0, -1)
        else:
            pixels = samples.reshape(*self.info.shape, self.channels)
        window = pixels[rows, columns, 0] if self.channels == 1 else pixels[rows, columns]
        return np.ascontiguousarray(window, self.dtype)

    def _decoded(self) -> np.ndarray:
        import imagecodecs

        if isinstance(self.block, range):
            with Ranges(self.location) as file:
                data = file.read(self.block.start, len(self.block))
        else:
            data = np.frombuffer(self.block, np.uint8).copy()
        decoder, pieces, shuffled, checksum = self.encoding
        if checksum and hashlib.new(checksum[0], data.data).hexdigest() != checksum[1]:
            raise damaged(self.location, "XISF", "its pixels fail their checksum")
        if decoder is None:
            return data
        whole = rest = np.empty(sum(size for _, size in pieces), np.uint8)
        for stored, size in pieces:
            if len(getattr(imagecodecs, decoder)(data[:stored], out=rest[:size])) != size:
                raise damaged(self.location, "XISF", "its pixels are fewer than it states")
            data, rest = data[stored:], rest[size:]
        if shuffled > 1:
            end = len(whole) - len(whole) % shuffled
            planes = whole[:end].copy().reshape(shuffled, -1)
            for place, plane in enumerate(planes):
                whole[place:end:shuffled] = plane
        return whole


def xisf_images(location: Location) -> list[Part]:
    return _parts(_images(_header(location)))


def open_xisf(probe: Probe) -> Source:
    location, root = probe.location, _header(probe.location)
    if not (images := _images(root)):
        raise UnusableFile(f"{location} holds no image. Leave it out.")
    wanted = probe.hints.image
    image = images[0 if wanted is None else index_of(location, _parts(images), wanted)]
    sides = _numbers(image.get("geometry", ""))
    if len(sides) != 3 or image.get("sampleFormat") not in _TYPES or image.get("colorSpace") == "CIELab":
        kind = " ".join(image.get(key, "") for key in ("geometry", "sampleFormat", "colorSpace"))[:80]
        raise UnusableFile(
            f"{location} is XISF of a kind that is not read ({kind}). Save a plain grey image."
        )
    width, height, channels = sides
    if not 1 <= channels <= 4:
        raise UnusableFile(f"{location} has {channels:,} channels. Save each mosaic as a grey image.")
    stored = np.dtype(
        (">" if image.get("byteOrder") == "big" else "<") + _TYPES[image.attrib["sampleFormat"]]
    )
    info = with_xisf_facts(location, plain_info(height, width, stored, channels=channels), image, root)
    if wanted is None and (others := len(root.findall("Image")) - 1):
        way = f" {location.name}[1] names another, and a folder as the output takes them all."
        info = info.noted(f"Passed over {others} of its {others + 1} images." + way * (len(images) > 1))

    block, holder = _block(probe, image)
    size, planar = info.pixels * info.bytes_per_pixel, image.get("pixelStorage", "Planar").lower() == "planar"
    encoding = _encoding(location, image.attrib | holder.attrib, len(block), size)
    if isinstance(block, range) and not encoding.decoder:
        rows = dense_rows(location, "XISF", info, stored, block.start, planar)
        if not encoding.checksum:
            return rows
        if info.pixels > limits.DECODED_PIXELS:
            return replace(rows, info=info.noted("It is too large for its checksum to be tried."))
    check_decodable(location, info.pixels, "frame")
    return XisfSource(
        location=location,
        format="XISF",
        info=info,
        chunks=info.shape,
        stored=stored,
        planar=planar,
        block=block,
        encoding=encoding,
    )


def _header(location: Location) -> Element:
    length = int.from_bytes(location.read(8, 12), "little")
    if length > limits.XML_BYTES:
        raise damaged(location, "XISF", f"its header claims more than {limits.XML_BYTES:,} bytes")
    text = location.read(_HEADER_START, _HEADER_START + length)
    if len(text) < length:
        raise damaged(location, "XISF", "it is truncated within its header")
    return parse_xml(text.rstrip(b"\0"))


def _images(root: Element) -> list[Element]:
    """Without the maps that stacking leaves beside a master."""
    images = root.findall("Image")
    return [
        one
        for one in images
        if not any(_BY_PRODUCTS.fullmatch(one.get(key, "")) for key in ("imageType", "id"))
    ] or images


def _parts(images: list[Element]) -> list[Part]:
    return parts_named([image.get("id") for image in images])


def _block(probe: Probe, image: Element) -> tuple[range | bytes, Element]:
    """And the element that says how it is encoded."""
    kind, _, rest = image.get("location", "").partition(":")
    if kind == "attachment":
        start, size = _numbers(rest)
        if probe.size < start + size:
            raise truncated(probe.location, probe.size, start + size)
        return range(start, start + size), image
    holder = image if kind == "inline" else image.find("Data") if kind == "embedded" else None
    if holder is None:
        raise UnusableFile(
            f"{probe.location} does not hold its pixels itself. Save it as a monolithic XISF file."
        )
    text = "".join((holder.text or "").split())
    return bytes.fromhex(text) if holder.get("encoding", rest) == "hex" else base64.b64decode(text), holder


def _encoding(location: Location, stated: dict[str, str], stored: int, size: int) -> _Encoding:
    algorithm, _, digest = stated.get("checksum", "").lower().partition(":")
    if algorithm and algorithm.replace("-", "") not in _DIGESTS:
        raise damaged(location, "XISF", f"it names the unknown checksum {algorithm[:20]!r}")
    checksum = (_DIGESTS[algorithm.replace("-", "")], digest) if algorithm else None
    codec, _, rest = stated.get("compression", "").lower().partition(":")
    if codec and codec.removesuffix("+sh") not in _DECODERS:
        raise unsupported(
            location, "XISF", f"the compression {codec[:20]}", "Save it with zlib, LZ4 or Zstandard."
        )
    decoded, *item = _numbers(rest) if codec else [stored]
    listed = _numbers(stated["subblocks"]) if codec and "subblocks" in stated else [stored, decoded]
    pieces = list(zip(listed[::2], listed[1::2], strict=True))
    if not (decoded == size == sum(listed[1::2]) and stored == sum(listed[::2])):
        raise damaged(location, "XISF", f"its block is not of the {size:,} bytes that its geometry needs")
    shuffled = item[0] if codec.endswith("+sh") else 1
    if shuffled > 16:
        raise damaged(location, "XISF", f"it claims to shuffle items of {shuffled:,} bytes")
    return _Encoding(_DECODERS.get(codec.removesuffix("+sh")), pieces, shuffled, checksum)


def _numbers(text: str) -> list[int]:
    words = re.split("[:,]", text)
    if not all(re.fullmatch(r"\s*[0-9]{1,18}\s*", word) for word in words):
        raise ValueError(f"{text[:40]!r} is no list of sizes")
    return list(map(int, words))
