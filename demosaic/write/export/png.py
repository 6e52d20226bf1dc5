"""PNG, written as a stream: the libraries need the whole image in memory."""

import struct
import zlib
from typing import IO

import numpy as np

from demosaic.storage.location import Location
from demosaic.write.export.image import Exportable, Target, blocks, scatter, spans

CODECS = ("deflate", "none")
DTYPES = ("uint8", "uint16")
_SIGNATURE, _END = b"\x89PNG\r\n\x1a\n", b"\0\0\0\0IEND\xaeB`\x82"
_RECORD_AT, _RECORD_KEY = 33, b"demosaic\0"  # straight after the header
_RGB, _SUBTRACT_LEFT = 2, 1  # the colour type and the filter
_STRIP_BYTES = 1 << 22


def write(target: Target, image: Exportable) -> None:
    level, file = image.levels[0], target.file
    height, width = level.shape[-2:]
    stored = np.dtype(level.dtype).newbyteorder(">")
    pixel = 3 * stored.itemsize
    stride = width * pixel
    file.write(_SIGNATURE)
    _chunk(file, b"IHDR", struct.pack(">2I5B", width, height, 8 * stored.itemsize, _RGB, 0, 0, 0))
    _chunk(file, b"tEXt", _RECORD_KEY + image.record_text.encode())
    # Searching for matches gains little on a sensor's noise.
    deflate = zlib.compressobj(0 if image.codec == "none" else 1, memLevel=9, strategy=zlib.Z_RLE)
    with target.spool() as spool:
        for rows in spans(level, -2):
            for left, block in blocks(level, image.frame, rows):
                scatter(spool, np.stack(list(block), axis=-1).astype(stored), left * pixel, stride)
            spool.seek(0)
            step = max(1, _STRIP_BYTES // stride)
            for top in range(rows.start, rows.stop, step):
                count = min(step, rows.stop - top)
                strip = np.frombuffer(spool.read(count * stride), np.uint8).reshape(count, stride)
                if data := deflate.compress(_filtered(strip, pixel).data):
                    _chunk(file, b"IDAT", data)
    _chunk(file, b"IDAT", deflate.flush())
    file.write(_END)


def _filtered(strip: np.ndarray, pixel: int) -> np.ndarray:
    lines = np.empty((len(strip), 1 + strip.shape[1]), np.uint8)
    lines[:, 0] = _SUBTRACT_LEFT
    lines[:, 1 : 1 + pixel] = strip[:, :pixel]
    np.subtract(strip[:, pixel:], strip[:, :-pixel], out=lines[:, 1 + pixel :])
    return lines


def _chunk(file: IO[bytes], kind: bytes, data: bytes) -> None:
    file.writelines(
        [struct.pack(">I", len(data)), kind, data, struct.pack(">I", zlib.crc32(data, zlib.crc32(kind)))]
    )


def read_record(location: Location, size: int) -> str | None:
    text_at = _RECORD_AT + 8 + len(_RECORD_KEY)
    head = location.read(0, text_at)
    if not head.endswith(b"tEXt" + _RECORD_KEY) or location.read(size - len(_END), size) != _END:
        return None
    (length,) = struct.unpack_from(">I", head, _RECORD_AT)
    return location.read(text_at, min(size, text_at + length - len(_RECORD_KEY))).decode()
