"""One Blosc chunk of a zarr array, decoded straight into its result.

zarr-python fills a buffer, decodes into another and copies, which takes half as long again as the decoding.
Masters are read a chunk at a time, and a flat twice over, so there it counts.
"""

import struct
import sys
from typing import Any

import imagecodecs
import numpy as np

from demosaic.storage.location import Location


def within_one_chunk(array: Any, place: Location, index: tuple[slice, ...]) -> np.ndarray | None:
    """`array[index]`; or None if that is left to zarr, as is any chunk that is absent or looks damaged."""
    if not _is_plain_blosc(array):
        return None
    spans = [part.indices(length)[:2] for part, length in zip(index, array.shape, strict=True)]
    chunk = tuple(start // side for (start, _), side in zip(spans, array.chunks, strict=True))
    inner = [
        slice(start - at * side, stop - at * side)
        for (start, stop), at, side in zip(spans, chunk, array.chunks, strict=True)
    ]
    if any(part.stop > side for part, side in zip(inner, array.chunks, strict=True)):
        return None
    try:
        data = (place / array.metadata.encode_chunk_key(chunk)).read()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None
    samples = np.empty(array.chunks, array.dtype)
    # Blosc trusts the sizes in its header.
    if len(data) < 16 or struct.unpack_from("<I4xI", data, 4) != (samples.nbytes, len(data)):
        return None
    out: Any = samples.reshape(-1).view(np.uint8)
    imagecodecs.blosc_decode(data, numthreads=1, out=out)
    part = samples[*inner]
    return part if part.size == samples.size else part.copy()


def _is_plain_blosc(array: Any) -> bool:
    metadata = array.metadata
    if metadata.zarr_format == 2:
        is_blosc = getattr(metadata.compressor, "codec_id", None) == "blosc"
        return is_blosc and not metadata.filters and metadata.order == "C"
    first, *others = (codec.to_dict() for codec in metadata.codecs)
    is_native = (
        first.get("configuration", {}).get("endian", sys.byteorder) == sys.byteorder and array.dtype.isnative
    )
    return first["name"] == "bytes" and is_native and [codec["name"] for codec in others] == ["blosc"]
