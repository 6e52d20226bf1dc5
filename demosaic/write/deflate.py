"""Deflate, by the quickest encoder that packs a tile nearly as well as the most thorough one does.

ISA-L is several times as fast as zlib and libdeflate, and on a sensor's noise it packs about as well. On dark
or smooth images it can lose a fifth. So the encoders are first tried on a sample of each tile.
"""

import functools
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import imagecodecs
import numpy as np
from isal import igzip_lib, isal_zlib

from demosaic.storage.publishing import Bytes

ZLIB_HEADER = b"\x78\x01"
_MOST_GROWTH = 1.045
_PIECES, _PIECE_BYTES = 3, 1 << 14  # of a sample
_WORTH_A_TRIAL = 8 * _PIECES * _PIECE_BYTES

Encoder = Callable[[np.ndarray], Bytes]


def stream_encoder(parts: Sequence[np.ndarray]) -> Encoder:
    """For parts that each become a whole zlib stream, as TIFF has them."""
    return _quickest([_nearby_matches, _all_matches, _libdeflate], parts)


def block_encoder(data: np.ndarray, compresses: bool = True) -> Encoder:
    """For parts of `data` that each become blocks which end on a byte and can be joined, as PNG has them."""
    thorough = zlib.compressobj(int(compresses), wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
    streams = [isal_zlib.compressobj(1, wbits=-9), thorough] if compresses else [thorough]
    return _quickest([functools.partial(_flushed, one) for one in streams], np.array_split(data, _PIECES))


def _quickest(encoders: Sequence[Encoder], parts: Sequence[np.ndarray]) -> Encoder:
    *quicker, thorough = encoders
    if not quicker or len(parts) * parts[0].nbytes < _WORTH_A_TRIAL:
        return thorough
    pieces = []
    for place in (np.arange(_PIECES) + 0.5) / _PIECES * len(parts):
        part = parts[int(place)].reshape(-1).view(np.uint8)
        pieces.append(part[int(place % 1 * max(0, len(part) - _PIECE_BYTES)) :][:_PIECE_BYTES])
    sample = np.concatenate(pieces)
    allowed = _MOST_GROWTH * len(thorough(sample))
    return next((encoder for encoder in quicker if len(encoder(sample)) <= allowed), thorough)


def _nearby_matches(data: np.ndarray) -> bytes:
    """Noise has no distant repeats, and looking for them takes a third of the time."""
    body = igzip_lib.compress(data.data, 1, igzip_lib.COMP_DEFLATE, hist_bits=3)
    return b"".join([ZLIB_HEADER, body, struct.pack(">I", isal_zlib.adler32(data.data))])


def _all_matches(data: np.ndarray) -> bytes:
    return igzip_lib.compress(data.data, 2, igzip_lib.COMP_ZLIB)


def _libdeflate(data: Any) -> Bytes:
    return imagecodecs.deflate_encode(data.data, level=1)


def _flushed(stream: Any, data: np.ndarray) -> bytes:
    return stream.compress(data.data) + stream.flush(zlib.Z_FULL_FLUSH)
