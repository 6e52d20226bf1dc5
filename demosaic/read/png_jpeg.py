"""PNG and JPEG, which can only be decoded whole."""

import struct
from dataclasses import dataclass

import numpy as np

from demosaic.core.errors import UnusableFile
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import check_decodable, damaged, decoding, unsupported
from demosaic.read.raspberry_pi import find_trailer, open_appended_raw
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

_PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # stored in a pixel, by colour type
_PNG_GREY = (0, 4)
_DEFLATE_BEST_RATIO = 1032
_JPEG_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_UNREAD = dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF), "hierarchical compression")
_JPEG_UNREAD |= {0xCB: "lossless arithmetic compression", 0xF7: "JPEG-LS compression"}
_JPEG_MOST_SEGMENTS = 4096


@dataclass(frozen=True, kw_only=True)
class PictureSource(Source):
    windowed: bool = False

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        import imagecodecs

        with decoding(self.location, self.format):
            data = self.location.read()
            if self.format == "JPEG" and (trailer := find_trailer(data)):
                data = data[: trailer.start]
            if self.format == "PNG":
                pixels = imagecodecs.png_decode(data)
            elif data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):  # libjpeg would fill the rest with grey
                raise damaged(self.location, "JPEG", "it is truncated")
            else:
                pixels = imagecodecs.jpeg8_decode(data)
            pixels = pixels.reshape(self.height, self.width, -1)[rows, columns]
        return np.ascontiguousarray(pixels[..., 0] if self.channels == 1 else pixels[..., :3])


def open_png(probe: Probe) -> Source:
    location, head, size = probe.location, probe.head, probe.size
    if len(head) < 33 or head[12:16] != b"IHDR" or head[25] not in _PNG_SAMPLES:
        raise damaged(location, "PNG", "its header is cut short or garbled")
    width, height, depth, kind = struct.unpack_from(">2I2B", head, 16)
    check_decodable(location, width * height, "frame")
    if width * height * _PNG_SAMPLES[kind] * depth // 8 > size * _DEFLATE_BEST_RATIO:
        raise damaged(location, "PNG", f"{size:,} bytes cannot hold {width}×{height} pixels")
    info = plain_info(height, width, "u2" if depth == 16 else "u1", channels=1 if kind in _PNG_GREY else 3)
    if b"\0\0\0\x08acTL" in head:
        info = info.noted("Only the first frame of this animated PNG is read.")
    return PictureSource(location=location, format="PNG", info=info, chunks=info.shape)


def open_jpeg(probe: Probe) -> Source:
    if not probe.colour and (raw := open_appended_raw(probe)):
        return raw
    location = probe.location
    depth, height, width, channels = _jpeg_frame(location)
    check_decodable(location, width * height, "frame")
    if channels not in (1, 3):
        raise UnusableFile(f"{location} is a JPEG with {channels} channels, such as CMYK. Save it as RGB.")
    info = plain_info(height, width, "u2" if depth > 8 else "u1", channels=channels)
    if not probe.colour:
        info = info.noted("JPEG compression mixes a mosaic's colours. Use a lossless copy if any.")
    return PictureSource(location=location, format="JPEG", info=info, chunks=info.shape)


def _jpeg_frame(location: Location) -> tuple[int, ...]:
    with open_file(location) as file:
        file.seek(2)
        for _ in range(_JPEG_MOST_SEGMENTS):
            lead, marker, length = struct.unpack(">2BH", file.read(4))
            if lead != 0xFF or length < 2:
                break
            if marker in _JPEG_UNREAD:
                raise unsupported(location, "a JPEG", _JPEG_UNREAD[marker], "Save it as PNG or TIFF.")
            if marker in _JPEG_FRAME_MARKERS:
                return struct.unpack(">B2HB", file.read(6))
            file.seek(-3 if marker == 0xFF else length - 2, 1)  # 0xFF pads the marker that follows
    raise damaged(location, "JPEG", "it has no frame header")
