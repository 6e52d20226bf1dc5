"""A fixed sample of a mosaic, from which its levels, balance, noise and layout are judged.

It depends only on the image's shape, so results do not vary with format, tiling or workers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from demosaic.core.missing import with_nan
from demosaic.core.sequences import spread
from demosaic.read.layout_check import FOLD
from demosaic.read.lazy import piece_shape
from demosaic.read.source import Source, in_memory

_WHOLE_PIXELS = 1 << 25  # frames up to this size are sampled whole, so that no star is missed
_FEWEST_FRAMES, _MOST_FRAMES = 3, 16
MOST_FRAMES_FOR_WHITE = 256  # more than for a mean, since one bright frame decides it
_GRID, _WINDOW = 4, 512
_PATCH_GRID, _PATCH, _LEAST_PATCH = 3, 132, 32
NEAR_WHITE = 0.98  # of the ceiling: a sample above it may have been clipped


def sample(source: Source, most_frames: int = _MOST_FRAMES) -> Iterator[np.ndarray]:
    """Windows, each starting on a whole cell, from frames spread over the file. Frame 0 comes last.

    A window with missing samples comes as floats, with NaN for those.
    """
    pixels = source.height * source.width
    count = min(most_frames, max(_FEWEST_FRAMES, _WHOLE_PIXELS // pixels))
    frames = spread(range(source.frames), count)[::-1]
    if pixels > _WHOLE_PIXELS:
        yield from (window for frame in frames for window in _windows(source, frame, _GRID, _WINDOW))
        return
    for _, together in itertools.groupby(frames, lambda frame: frame // source.chunk_frames):
        yield from (with_nan(frame, source.info.nodata) for frame in _whole_frames(source, list(together)))


def _whole_frames(source: Source, frames: list[int]) -> Iterable[np.ndarray]:
    """Frames that share their stored chunks, each of which is decoded once."""
    if len(frames) == 1:
        return [source.read_frame(frames[0])]
    span, found = (
        range(min(frames), max(frames) + 1),
        np.empty((len(frames), *source.info.shape), source.dtype),
    )
    rows, columns = source.info.bounds.edges(*piece_shape(source, (_WINDOW, _WINDOW)))
    for down, across in itertools.product(itertools.pairwise(rows), itertools.pairwise(columns)):
        piece = source.read_frames(span, slice(*down), slice(*across))
        found[:, slice(*down), slice(*across)] = piece[np.subtract(frames, span.start)]
    return found


def sample_bytes(source: Source) -> int:
    """The memory that measuring a window of the sample takes: the window, and masks of it."""
    pixels = source.height * source.width
    together = min(source.chunk_frames, MOST_FRAMES_FOR_WHITE, max(_FEWEST_FRAMES, _WHOLE_PIXELS // pixels))
    return (pixels if pixels <= _WHOLE_PIXELS else _WINDOW**2) * ((together + 1) * source.dtype.itemsize + 2)


def _windows(source: Source, frame: int, grid: int, side: int, multiple: int = 2) -> Iterator[np.ndarray]:
    """They start on whole cells, and on a `multiple` of pixels."""

    def spans(length: int, period: int) -> list[slice]:
        count = min(grid, max(1, length // side))
        starts = [max(0, length * (2 * index + 1) // (2 * count) - side // 2) for index in range(count)]
        starts = [start - start % math.lcm(period, multiple) for start in starts]
        return [slice(start, min(start + side, length)) for start in starts]

    pattern = source.sensor.pattern
    places = itertools.product(*map(spans, source.info.shape, pattern.period if pattern else (1, 1)))
    return (with_nan(source.read(frame, *place), source.info.nodata) for place in places)


def patches(source: Source) -> list[np.ndarray]:
    """A few small windows of the first frame, to judge its layout by. A tiny frame has none."""
    few_chunks = _GRID**2 * math.prod(source.chunks)  # which the patches would decode again and again
    if source.height * source.width <= min(_WHOLE_PIXELS, few_chunks):
        source = replace(in_memory(source), chunk_frames=1)
    found = _windows(source, 0, _PATCH_GRID, _PATCH, FOLD)
    return [patch.astype(np.float32) for patch in found if min(patch.shape) >= _LEAST_PATCH]
