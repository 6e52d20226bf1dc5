"""What a fixed sample of a mosaic shows: its grey-world gains, and where its greens lie.

The sample depends only on the image's shape, so results do not vary with format, tiling or workers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from demosaic.core.filters import colours_and_angles
from demosaic.core.missing import with_nan
from demosaic.core.sensor import Gains, Sensor
from demosaic.core.sequences import spread
from demosaic.read.layout_check import FOLD
from demosaic.read.lazy import piece_shape
from demosaic.read.source import Source, in_memory

_WHOLE_PIXELS = 1 << 25  # frames up to this size are sampled whole, so that no star is missed
_FEWEST_FRAMES, _MOST_FRAMES = 3, 16
MOST_FRAMES_FOR_WHITE = 256  # more than for a mean, since one bright frame decides it
_GRID, _WINDOW = 4, 512
_PATCH_GRID, _PATCH = 3, 132
_BLOCK_CELLS = 4  # averaged each way, to quieten noise
_CLEAR_RATIO = 3.0
_NEAR_WHITE = 0.98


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


def grey_world_sums(windows: Iterable[np.ndarray], sensor: Sensor) -> np.ndarray:
    """Each channel above black, summed over the unclipped cells. Sums of images can be added."""
    pattern = sensor.pattern
    assert pattern
    sums = np.zeros(len(pattern.filters))
    for window in windows:
        height, width = np.subtract(window.shape, np.mod(window.shape, pattern.period))
        sites = [window[:height, :width][rows, columns] for rows, columns, _ in pattern.sites()]
        usable = np.logical_and.reduce(
            [np.isfinite(site) & (site < _NEAR_WHITE * sensor.ceiling) for site in sites]
        )
        sums += [site.sum(where=usable, dtype=np.float64) for site in sites]
        sums -= np.count_nonzero(usable) * np.array(sensor.black_level or 0.0)
    # The angles behind one colour share its gain, or balancing would cancel the scene's polarisation.
    known = colours_and_angles(pattern.channels)
    colours = np.array([letter for letter, _ in known] if known else pattern.channels)
    of_sites = colours[[channel for _, _, channel in pattern.sites()]]
    return np.array([sums[of_sites == colour].mean() for colour in colours])


def grey_world_gains(sums: np.ndarray, channels: tuple[str, ...]) -> Gains | None:
    """The gains that make those sums grey, with green's or else the least at 1. None if one has no light."""
    unit = sums[channels.index("G")] if "G" in channels else sums.max()
    return tuple((unit / sums).tolist()) if sums.min() > 0 else None


def patches(source: Source) -> list[np.ndarray]:
    """A few small windows of the first frame, to judge its layout by. A tiny frame has none."""
    few_chunks = _GRID**2 * math.prod(source.chunks)  # which the patches would decode again and again
    if source.height * source.width <= min(_WHOLE_PIXELS, few_chunks):
        source = replace(in_memory(source), chunk_frames=1)
    found = _windows(source, 0, _PATCH_GRID, _PATCH, FOLD)
    return [patch.astype(np.float32) for patch in found if min(patch.shape) >= 8 * _BLOCK_CELLS]


def patterns_seen(patches: Sequence[np.ndarray]) -> Sequence[str]:
    """The two patterns whose greens lie where the patches' do; none if the pixels leave it open.

    The two greens of a cell see the same light, while its red and blue mostly do not.
    """
    main = other = 0.0
    for top_left, top_right, bottom_left, bottom_right in map(_sites, patches):
        main += _mismatch(top_left, bottom_right)
        other += _mismatch(top_right[:, ::-1], bottom_left[:, ::-1])
    if main > _CLEAR_RATIO * other:
        return ("RGGB", "BGGR")
    return ("GRBG", "GBRG") if other > _CLEAR_RATIO * main else ()


def _sites(window: np.ndarray) -> list[np.ndarray]:
    height, width = window.shape[0] & ~1, window.shape[1] & ~1
    return [window[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)]


def _mismatch(first: np.ndarray, second: np.ndarray) -> float:
    """How far `second`, half a cell down and right, is from the four of `first` around it, block by block."""
    with np.errstate(all="ignore"):
        pairs = first[1:] + first[:-1]
        error = (pairs[:, 1:] + pairs[:, :-1]) / 4 - second[:-1, :-1]
        down, across = (length // _BLOCK_CELLS * _BLOCK_CELLS for length in error.shape)
        rows = error[:down, :across].reshape(-1, _BLOCK_CELLS, across).sum(axis=1)
        blocks = np.abs(sum(rows[:, column::_BLOCK_CELLS] for column in range(_BLOCK_CELLS)))
    return float(blocks.sum(where=np.isfinite(blocks)))
