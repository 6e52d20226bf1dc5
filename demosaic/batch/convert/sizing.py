"""How much work goes into one task, and how much memory that takes."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.request import Job
from demosaic.core.sequences import batched
from demosaic.core.window import Window
from demosaic.read.sampling import sample_bytes
from demosaic.read.survey import SMALL_PIXELS
from demosaic.storage.downloads import KEPT_BYTES
from demosaic.write.grid import Tile
from demosaic.write.preview import PREVIEW_BYTES

# Long enough that one scheduler feeds hundreds of workers, and short enough to show progress.
_SHORTEST_TASK_SECONDS, _USUAL_TASK_SECONDS, _LONGEST_TASK_SECONDS = 0.1, 4.0, 60.0
_USUAL_TASKS_PER_SLOT, _FEWEST_TASKS_PER_SLOT = 8, 2
_MOST_TILES_IN_WINDOW = 256  # bounds the graph of a window
_WINDOW_BYTES = 2**28  # of the mosaic, held at once; its masters may take as much again
_FEW_ENOUGH_DECODES = 1.25  # of each stored chunk, on average
_DECODE_SECONDS_PER_PIXEL, _SPARE_SHARE = 5e-9, 0.03  # of a job's time
_LEAST_TILE_PIXELS = 2**16  # a smaller tile takes as long
_CHUNKS_DECODED_AT_ONCE = 10  # by zarr
_GRAPH_BYTES_PER_TILE, _OTHER_BYTES = 2**15, 2**22


class TaskSize(NamedTuple):
    """In pixels. A task goes beyond the usual only so that fewer stored chunks are decoded for its halo."""

    usual: float
    largest: float


ANY_SIZE = TaskSize(math.inf, math.inf)


class WindowShape(NamedTuple):
    """In tiles."""

    frames: int
    rows: int
    columns: int


def task_size(job: Job, pixels: int, slots: int) -> TaskSize:
    """For a job of so many pixels on so many threads."""
    each = pixels * job.seconds_per_pixel / slots
    usual = min(max(each / _USUAL_TASKS_PER_SLOT, _SHORTEST_TASK_SECONDS), _USUAL_TASK_SECONDS)
    largest = min(max(each / _FEWEST_TASKS_PER_SLOT if slots > 1 else math.inf, usual), _LONGEST_TASK_SECONDS)
    return TaskSize(usual / job.seconds_per_pixel, largest / job.seconds_per_pixel)


def window_shape(conversion: Conversion, size: TaskSize) -> WindowShape:
    """The tiles that are read together. Chunks on a window's rim are decoded for its neighbours too."""
    grid = conversion.grid
    area = grid.window(Tile(0, 0, 0, 0)).area
    largest, source = size.largest, conversion.source
    if not source.location.is_local and source.chunks[1] >= source.width:
        # Each narrower window would download the same rows.
        largest = max(largest, _LONGEST_TASK_SECONDS / conversion.job.seconds_per_pixel)
    most_bytes = max(_WINDOW_BYTES * (2 if conversion.job.masters.sources else 1), _chunk_bytes(conversion))
    shapes = [
        shape
        for shape in _shapes(conversion)
        if math.prod(shape) * area <= largest
        and shape.rows * shape.columns <= _MOST_TILES_IN_WINDOW
        and _held_bytes(conversion, shape) <= most_bytes
    ] or [next(_shapes(conversion))]
    decodes = {shape: _decodes(conversion, shape) for shape in shapes}
    enough = max(_FEW_ENOUGH_DECODES, min(decodes.values()))
    if source.location.is_local:
        # Beside a slow method, decoding again costs less than waiting for the last long task.
        enough = max(enough, 1 + _SPARE_SHARE * conversion.job.seconds_per_pixel / _DECODE_SECONDS_PER_PIXEL)

    def distance(shape: WindowShape) -> tuple[float, ...]:
        """From the usual size, and then from a square, whose coarser levels it can make too."""
        pixels = math.prod(shape) * area
        return max(pixels, size.usual), -pixels, abs(math.log(shape.columns / shape.rows) - 0.1)

    return min((shape for shape in shapes if decodes[shape] <= enough), key=distance)


def window_batches(conversion: Conversion, size: TaskSize) -> Iterator[list[list[Tile]]]:
    """The full resolution as windows, and those as tasks."""
    grid, shape = conversion.grid, window_shape(conversion, size)
    totals = (grid.frames, *grid.counts())
    starts = itertools.product(*(range(0, total, step) for total, step in zip(totals, shape, strict=True)))
    spans = (
        [range(at, min(at + step, total)) for at, step, total in zip(start, shape, totals, strict=True)]
        for start in starts
    )
    windows = ([Tile(0, *place) for place in itertools.product(*each)] for each in spans)
    return batched(windows, _windows_in_a_task(conversion, shape, size))


def task_count(conversion: Conversion, size: TaskSize) -> int:
    grid, shape = conversion.grid, window_shape(conversion, size)
    windows = math.prod(
        math.ceil(total / step) for total, step in zip((grid.frames, *grid.counts()), shape, strict=True)
    )
    return math.ceil(windows / _windows_in_a_task(conversion, shape, size))


def task_memory(conversion: Conversion) -> int:
    """An upper estimate in bytes, beyond what an idle worker holds."""
    source, sink, pipeline = conversion.source, conversion.sink, conversion.pipeline
    shape = window_shape(conversion, ANY_SIZE)
    tile = _interior(conversion, WindowShape(1, 1, 1))
    made = tile.area * pipeline.output.bytes_per_pixel

    frame = source.chunk_frames * math.prod(source.info.shape) * source.dtype.itemsize
    kept = frame if not source.windowed or source.info.pixels <= SMALL_PIXELS else 0
    decoding = 2 * min(frame, _chunk_bytes(conversion) * _CHUNKS_DECODED_AT_ONCE)
    kept += 0 if source.location.is_local else KEPT_BYTES
    surveying = sample_bytes(source)

    each = pipeline.working_bytes + 2 * conversion.job.masters.bytes_per_pixel
    working = pipeline.needs(tile).area * each + math.prod(shape) * _GRAPH_BYTES_PER_TILE
    # The halves of two rows of tiles wait at each level, and then a coarser tile is put together.
    pyramid = (shape.columns // 2 + 2) * made * (sink.grid.levels > 1) * (sink.grid.counts() != (1, 1))
    scoring = 0
    if reference := conversion.reference:
        scoring = (
            3
            * (tile.area if reference.windowed else reference.info.bounds.area)
            * reference.info.bytes_per_pixel
        )
    converting = _held_bytes(conversion, shape) + working + pyramid + scoring
    combining = conversion.job.masters.working_bytes
    previewing = (PREVIEW_BYTES + 4 * made) * conversion.job.options.preview
    finishing = (sink.working_bytes + previewing) * conversion.job.outputs.is_folder  # the image before
    return (
        _OTHER_BYTES
        + finishing
        + kept
        + decoding
        + sink.working_bytes
        + max(surveying, combining, converting, previewing)
    )


def _shapes(conversion: Conversion) -> Iterator[WindowShape]:
    """From the smallest. Powers of two line up with the pyramid, and mostly with stored chunks."""

    def lengths(whole: int) -> list[int]:
        return [min(whole, 2**power) for power in range((whole - 1).bit_length() + 1)]

    frames, (down, across) = lengths(conversion.source.chunk_frames), conversion.grid.counts()
    planes = itertools.product(lengths(down), lengths(across)) if conversion.windowed else [(down, across)]
    return (WindowShape(count, *plane) for plane in planes for count in frames)


def _interior(conversion: Conversion, shape: WindowShape) -> Window:
    """A window of this shape, away from the image's corner if there is room."""
    side, bounds = conversion.grid.side, conversion.pipeline.output.bounds
    top, left = (
        side * (count > length + 1) for count, length in zip(conversion.grid.counts(), shape[1:], strict=True)
    )
    return Window(top, left, top + shape.rows * side, left + shape.columns * side).within(bounds)


def _decodes(conversion: Conversion, shape: WindowShape) -> float:
    """Roughly how often each stored chunk is decoded."""
    source, pipeline = conversion.source, conversion.pipeline
    own, whole = (pipeline.source_of(each) for each in (_interior(conversion, shape), pipeline.output.bounds))
    times: float = math.ceil(source.chunk_frames / shape.frames)
    for length, total, chunk in zip(own.shape, whole.shape, source.chunks, strict=True):
        windows = math.ceil(total / length)
        times *= min(windows, 1 + (windows - 1) * 2 * max(chunk, pipeline.halo) / total)
    return times


def _chunk_bytes(conversion: Conversion) -> int:
    source = conversion.source
    return source.chunk_frames * math.prod(source.chunks) * source.dtype.itemsize


def _held_bytes(conversion: Conversion, shape: WindowShape) -> int:
    """Of the mosaic and its masters. A window is read in bands, and one frame's are dropped in turn."""
    source, side = conversion.source, conversion.grid.side
    held = shape._replace(rows=1) if conversion.reads_by_rows else shape
    height, width = conversion.pipeline.needs(_interior(conversion, held)).shape
    own, masters = shape.frames * source.dtype.itemsize, conversion.job.masters.bytes_per_pixel
    if conversion.grid.counts() == (1, 1):
        return height * width * (own + masters)
    band = min(height, side + -side % source.chunks[0] if source.windowed else side)
    rows = min(height, 3 * band) if shape.frames == 1 else height
    return ((band + rows) * own + rows * masters) * width  # masters are read by tile, and need no cutting


def _windows_in_a_task(conversion: Conversion, shape: WindowShape, size: TaskSize) -> int:
    area = max(conversion.grid.window(Tile(0, 0, 0, 0)).area, _LEAST_TILE_PIXELS)
    return max(1, int(size.usual / (math.prod(shape) * area)))
