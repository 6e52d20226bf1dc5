"""BMP and WebP, which Pillow decodes whole. Their sizes are checked here first, from the headers."""

import io
import struct
from dataclasses import dataclass

import numpy as np

from demosaic.core.errors import UnusableFile
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import check_decodable, damaged, decoding, truncated, unsupported
from demosaic.read.source import Probe, Source, plain_info

_OLD_BMP_HEADER_BYTES = 12
_RUN_LENGTHS, _RUN_LENGTHS_BEST_RATIO = (1, 2), 128  # the compression's codes, and its pixels in a byte
_BMP_UNREAD = {4: "JPEG compression", 5: "PNG compression"}
_WEBP_MOST_CHUNKS = 64
_ANIMATION_FRAME_BYTES = 16  # before the frame's own chunks


@dataclass(frozen=True, kw_only=True)
class BitmapSource(Source):
    windowed: bool = False

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        from PIL import BmpImagePlugin, WebPImagePlugin

        # Image.open would try other formats too, and apply a limit on size that is not ours.
        kind = BmpImagePlugin.BmpImageFile if self.format == "BMP" else WebPImagePlugin.WebPImageFile
        with decoding(self.location, self.format), kind(io.BytesIO(self.location.read())) as image:
            if image.size != (self.width, self.height):
                raise damaged(self.location, self.format, "its headers disagree on its size")
            return np.array(np.asarray(image.convert("RGB" if self.channels == 3 else "L"))[rows, columns])


def open_bmp(probe: Probe) -> Source:
    from PIL import BmpImagePlugin

    location, head = probe.location, probe.head
    offset, header_bytes = struct.unpack_from("<2I", head, 10)
    if header_bytes == _OLD_BMP_HEADER_BYTES:
        width, height, depth, compression = *struct.unpack_from("<2H2xH", head, 18), 0
    else:
        width, height, depth, compression = struct.unpack_from("<Ii2xHI", head, 18)
    height = abs(height)  # it is negative if the first stored row is the top one
    if compression in _BMP_UNREAD:
        raise unsupported(location, "a BMP", _BMP_UNREAD[compression])
    check_decodable(location, width * height, "frame")
    bits = 8 / _RUN_LENGTHS_BEST_RATIO if compression in _RUN_LENGTHS else depth
    if probe.size < (needed := offset + int(width * height * bits) // 8):
        raise truncated(location, probe.size, needed)
    with open_file(location) as file, BmpImagePlugin.BmpImageFile(file) as image:
        info = plain_info(height, width, "u1", channels=1 if image.mode in ("1", "L") else 3)
    return BitmapSource(location=location, format="BMP", info=info, chunks=info.shape)


def open_webp(probe: Probe) -> Source:
    location, head = probe.location, probe.head
    if probe.size < (needed := 8 + int.from_bytes(head[4:8], "little")):
        raise truncated(location, probe.size, needed)
    if head[12:16] == b"VP8X":
        width, height = (1 + int.from_bytes(head[at : at + 3], "little") for at in (24, 27))
    elif head[12:16] == b"VP8L":
        width, height = (1 + (int.from_bytes(head[21:25], "little") >> at & 0x3FFF) for at in (0, 14))
    else:
        width, height = (side & 0x3FFF for side in struct.unpack_from("<2H", head, 26))
    check_decodable(location, width * height, "frame")
    info, chunks = plain_info(height, width, "u1", channels=3), _webp_chunks(probe)
    if b"ANMF" in chunks:
        info = info.noted("Only the first frame of this animated WebP is read.")
    if b"VP8 " in chunks and not probe.colour:
        raise UnusableFile(
            f"{location} has WebP's lossy compression, which mixes a mosaic's colours. Use a lossless copy."
        )
    return BitmapSource(location=location, format="WebP", info=info, chunks=info.shape)


def _webp_chunks(probe: Probe) -> list[bytes]:
    """Their names, up to that of the first frame's pixels."""
    names, at = [], 12
    with open_file(probe.location) as file:
        for _ in range(_WEBP_MOST_CHUNKS):
            file.seek(at)
            name, length = struct.unpack("<4sI", file.read(8))
            names.append(name)
            if name in (b"VP8 ", b"VP8L"):
                return names
            at += 8 + (_ANIMATION_FRAME_BYTES if name == b"ANMF" else length + length % 2)
    raise damaged(probe.location, "WebP", f"its first {_WEBP_MOST_CHUNKS} chunks hold no pixels")
