"""Part of a Blosc frame, decoded from only the blocks that hold it.

A frame is a header, the start of each block, and the blocks, which are compressed apart and lie in any
order. So some of the blocks, under a header of their own, are a frame too.
"""

import struct
from typing import Any

import imagecodecs
import numpy as np

from demosaic.storage.location import Location

_HEADER = struct.Struct("<4sIII")  # the format and flags, and the bytes of the content, a block and the frame
_NOT_COMPRESSED = 2  # a flag, with which there are no blocks
_START = np.dtype("<i4")


def decoded_span(place: Location, size: int, start: int, stop: int) -> np.ndarray | None:
    """Those bytes of a content of `size` bytes; or None if the frame looks damaged."""
    # From afar, one request for everything is quicker than three for a part.
    found = _blocks_holding(place, size, start, stop) if place.is_local and stop - start < size / 2 else None
    frame, first, end = found or (place.read(), 0, size)
    # Blosc trusts the sizes in its header.
    if len(frame) < _HEADER.size or _HEADER.unpack_from(frame)[1::2] != (end - first, len(frame)):
        return None
    content: Any = np.empty(end - first, np.uint8)
    imagecodecs.blosc_decode(frame, numthreads=1, out=content)
    return content if stop - start == len(content) else content[start - first : stop - first].copy()


def _blocks_holding(place: Location, size: int, start: int, stop: int) -> tuple[bytes, int, int] | None:
    """A frame, and where its content starts and ends. None if the whole frame must be read."""
    header = place.read(0, _HEADER.size)
    if len(header) < _HEADER.size:
        return None
    kind, stated, block, length = _HEADER.unpack(header)
    if kind[2] & _NOT_COMPRESSED or stated != size or not 0 < block < size:
        return None
    count = -(-size // block)
    table_end = _HEADER.size + count * _START.itemsize
    if len(table := place.read(_HEADER.size, table_end)) < table_end - _HEADER.size:
        return None
    starts = np.frombuffer(table, _START)
    if not table_end <= starts.min() <= starts.max() < length:
        return None

    # A short last block is not a frame by itself.
    first, end = min(start // block, size // block - 1), -(-stop // block)
    own = starts[first:end]
    low, high = int(own.min()), int(starts[starts > own.max()].min(initial=length))
    front, content_end = _HEADER.size + own.nbytes, min(end * block, size)
    header = _HEADER.pack(kind, content_end - first * block, block, front + high - low)
    return (
        header + (own - low + front).astype(_START).tobytes() + place.read(low, high),
        first * block,
        content_end,
    )
