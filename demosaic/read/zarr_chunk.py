"""One Blosc chunk of a zarr array, decoded straight into its result.

zarr-python fills a buffer, decodes into another and copies, which takes half as long again as the decoding.
It also decodes a whole chunk for the few rows of it that a halo needs.
"""

import math
import sys
from typing import Any

import numpy as np

from demosaic.read.blosc_blocks import decoded_span
from demosaic.storage.location import Location

_MANY_BLOCKS = 1 << 22  # bytes. Blosc's blocks are seldom above a megabyte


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
    if not all(part.start < part.stop <= side for part, side in zip(inner, array.chunks, strict=True)):
        return None
    strides = [math.prod(array.chunks[axis + 1 :]) * array.dtype.itemsize for axis in range(len(inner))]
    # Bytes are wanted from the first axis along which there is more than one place.
    axis = next((k for k, part in enumerate(inner) if part.stop - part.start != 1), len(inner) - 1)
    start = sum(part.start * stride for part, stride in zip(inner[: axis + 1], strides, strict=False))
    shape = (*(part.stop - part.start for part in inner[: axis + 1]), *array.chunks[axis + 1 :])
    stored, size = place / array.metadata.encode_chunk_key(chunk), array.chunks[0] * strides[0]
    try:
        span = decoded_span(stored, size, start, start + shape[axis] * strides[axis])
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None
    if span is None:
        return None
    samples = span.view(array.dtype).reshape(shape)
    part = samples[..., *inner[axis + 1 :]]
    return part if part.size == samples.size else part.copy()


def reads_by_rows(array: Any, place: Location) -> bool:
    """Whether its chunks are single planes of many blocks, which `within_one_chunk` can decode apart."""
    is_large = math.prod(array.chunks) * array.dtype.itemsize >= _MANY_BLOCKS
    return place.is_local and is_large and math.prod(array.chunks[:-2]) == 1 and _is_plain_blosc(array)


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
