"""Arrays of any number of axes, stored in chunks: what zarr and HDF5 share.

Each axis has a letter: "y", "x", "c" for channels, and "t" for any that counts frames.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile
from demosaic.read.faults import check_decodable
from demosaic.read.source import Source, channel_axis

S = TypeVar("S", bound=Source)

_MOST_BYTES_READ_TOGETHER = 1 << 28  # of the frames that lie between those of one chunk
_CHANNEL_NAMES = ("c", "channel", "channels", "rgb", "band", "s", "samples")


def axis_letters(shape: tuple[int, ...], names: Sequence[str], colour: bool) -> str:
    names = [name.lower() for name in names] if len(names) == len(shape) else []
    located = "y" in names and "x" in names
    named = [axis for axis, name in enumerate(names) if name in _CHANNEL_NAMES and shape[axis] in (1, 3, 4)]
    channel = named[0] if named and len(shape) > 2 else None if located else channel_axis(shape, colour)
    others = [axis for axis in range(len(shape)) if axis != channel]
    # Stored order is kept even where x is named before y, since the pattern refers to the array as stored.
    y, x = sorted(map(names.index, "yx")) if located else others[-2:]
    return "".join({y: "y", x: "x", channel: "c"}.get(axis, "t") for axis in range(len(shape)))


def along(letter: str, letters: str, lengths: Sequence[int]) -> list[int]:
    return [length for length, each in zip(lengths, letters, strict=True) if each == letter]


def by_chunk(source: S, letters: str, shape: tuple[int, ...], chunks: tuple[int, ...], item_bytes: int) -> S:
    """`source`, knowing what is decoded together. Refuses chunks that are too large, or too many."""
    sides = dict(zip(letters, chunks, strict=True))
    check_decodable(source.location, math.prod(chunks) // sides.get("c", 1), "chunk")
    count = math.prod(-(-length // max(1, chunk)) for length, chunk in zip(shape, chunks, strict=True))
    if math.prod(chunks) < limits.TINY_CHUNK_SAMPLES and count > limits.TINY_CHUNKS:
        raise UnusableFile(
            f"{source.location} is stored as {count:,} chunks of {'×'.join(map(str, chunks))}, and each is a "
            "read of its own. Store it again with chunks of about 1024×1024."
        )
    counts, depths = (along("t", letters, each) for each in (shape, chunks))
    plane = (min(sides["y"], source.height), min(sides["x"], source.width))
    frames = _chunk_frames(counts, depths, sides["y"] * sides["x"] * item_bytes)
    return replace(source, chunks=plane, chunk_frames=frames, windowed=plane != source.info.shape)


def _chunk_frames(counts: list[int], chunks: list[int], plane_bytes: int) -> int:
    """The shortest run of frames that holds whole chunks, or as much of them as is worth reading at once."""
    for axis, chunk in enumerate(chunks):
        depth, between = min(chunk, counts[axis]), math.prod(counts[axis + 1 :])
        if depth > 1 and (between == 1 or depth * between * plane_bytes <= _MOST_BYTES_READ_TOGETHER):
            return depth * between
    return 1


def frames_from(
    read: Callable[[tuple[slice, ...]], np.ndarray],
    letters: str,
    shape: tuple[int, ...],
    frames: range,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    """A window of several frames, in one call of `read`, which indexes an array of `shape`."""
    places = np.array(np.unravel_index(frames, along("t", letters, shape) or [1]))
    first, last = places.min(axis=1), places.max(axis=1)
    spans = (slice(int(start), int(stop) + 1) for start, stop in zip(first, last, strict=True))
    chosen = {"y": rows, "x": columns, "c": slice(None)}
    box = read(tuple(next(spans) if letter == "t" else chosen[letter] for letter in letters))
    box = box.transpose(sorted(range(box.ndim), key=lambda axis: "tyxc".index(letters[axis])))
    channels = [count for count in along("c", letters, shape) if count > 1]
    stack = box.reshape(-1, rows.stop - rows.start, columns.stop - columns.start, *channels)
    if len(stack) > len(frames):
        stack = stack[np.ravel_multi_index(tuple(places - first[:, np.newaxis]), last - first + 1)]
    return stack.astype(stack.dtype.name, copy=False)
