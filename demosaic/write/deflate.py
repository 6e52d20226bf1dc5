"""Deflate, by the quickest encoder that packs a tile nearly as well as the most thorough one does.

On a sensor's noise, plain Huffman codes and ISA-L pack about as well as zlib and libdeflate, in a small part
of the time. On dark or smooth images they lose a fifth or more. So they are first tried on a sample of each
tile.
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
from demosaic.write.huffman import HuffmanBlocks

ZLIB_HEADER, LAST_BLOCK = b"\x78\x01", b"\x03\x00"
_MOST_GROWTH = 1.045
_PIECES, _PIECE_BYTES = 8, 6000  # of a sample
_WORTH_A_TRIAL = 8 * _PIECES * _PIECE_BYTES


def stream_encoder(parts: Sequence[np.ndarray]) -> Callable[[np.ndarray], Bytes]:
    """For parts, all of one size, that each become a whole zlib stream, as TIFF has them."""
    if (sample := _sample(parts)) is None:
        return _libdeflate
    huffman = HuffmanBlocks(sample)
    quicker = [
        lambda part: _stream(part, *huffman(part[np.newaxis]), LAST_BLOCK),
        _nearby_matches,
        _all_matches,
    ]
    return _quickest([*quicker, _libdeflate], lambda encoder: len(encoder(sample)))


def joinable_blocks(rows: np.ndarray, compresses: bool = True) -> list[bytes]:
    """Each row of bytes as blocks that end on a byte, and can follow any others, as PNG has them."""
    thorough = zlib.compressobj(int(compresses), wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
    if not compresses or (sample := _sample([rows])) is None:
        return _flushed(thorough, rows)
    libraries = (functools.partial(_flushed, one) for one in (isal_zlib.compressobj(1, wbits=-9), thorough))
    encoders: list[Any] = [HuffmanBlocks(sample), *libraries]
    return _quickest(encoders, lambda encoder: len(*encoder(sample[np.newaxis])))(rows)


def _sample(parts: Sequence[np.ndarray]) -> np.ndarray | None:
    if len(parts) * parts[0].nbytes < _WORTH_A_TRIAL:
        return None
    pieces = []
    for index in range(_PIECES):
        place = (index + index * 0.618 % 1) / _PIECES * len(parts)  # uneven, so as not to keep to one column
        part = parts[int(place)].reshape(-1)
        pieces.append(part[int(place % 1 * max(0, len(part) - _PIECE_BYTES)) :][:_PIECE_BYTES])
    return np.concatenate(pieces)


def _quickest(encoders: Sequence[Any], size: Callable[[Any], int]) -> Any:
    *quicker, thorough = encoders
    allowed = _MOST_GROWTH * size(thorough)
    return next((encoder for encoder in quicker if size(encoder) <= allowed), thorough)


def _stream(data: np.ndarray, *blocks: bytes) -> bytes:
    return b"".join([ZLIB_HEADER, *blocks, struct.pack(">I", isal_zlib.adler32(data.data))])


def _nearby_matches(data: np.ndarray) -> bytes:
    """Noise has no distant repeats, and looking for them takes a third of the time."""
    return _stream(data, igzip_lib.compress(data.data, 1, igzip_lib.COMP_DEFLATE, hist_bits=3))


def _all_matches(data: np.ndarray) -> bytes:
    return igzip_lib.compress(data.data, 2, igzip_lib.COMP_ZLIB)


def _libdeflate(data: Any) -> Bytes:
    return imagecodecs.deflate_encode(data.data, level=1)


def _flushed(stream: Any, rows: np.ndarray) -> list[bytes]:
    return [stream.compress(row.data) + stream.flush(zlib.Z_FULL_FLUSH) for row in rows]
