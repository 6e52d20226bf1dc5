"""The work on pixels: some windows of tiles, from the source through the pipeline to the sink."""

import functools
import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.batch.convert.conversion import Conversion
from demosaic.core.checksum import checksum
from demosaic.core.orientation import orient
from demosaic.core.window import Window
from demosaic.metrics.psnr import squared_error
from demosaic.pipeline.excess import watching_for_excess
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import DEFECTIVE, MISSING, Block
from demosaic.pipeline.summaries import sums_and_clipped
from demosaic.pipeline.witness import FlawWitness, Witness
from demosaic.read.lazy import as_dask
from demosaic.run.ledger import Ledger
from demosaic.run.tile_graph import map_tiles
from demosaic.run.writing import TileWriter, Written
from demosaic.write.grid import Tile

_ROWS_SCORED_AT_ONCE = 64

Use = Callable[[Tile, np.ndarray], None]


def convert_windows(conversion: Conversion, windows: Sequence[Sequence[Tile]]) -> Written:
    """A window is tiles that lie together, in one frame or in several that share stored chunks."""
    sink, pipeline, grid = conversion.sink, conversion.pipeline, conversion.grid
    kept = Ledger(sink).look_up(tile for tiles in windows for tile in tiles) if conversion.kept else []
    kept = [one for one in kept if np.isfinite(one.measures["sums"]).all()]  # version 1 let NaN spread
    wanted = {tile for tiles in windows for tile in tiles} - {receipt.tile for receipt in kept}
    peaks: dict[int, float] = {}  # of the frames that pass a guessed white level

    def store(witness: Witness, last: FlawWitness, tile: Tile, planes: np.ndarray) -> None:
        read = witness.checksums[tile.frame, pipeline.needs(grid.window(tile))]
        excess = {"excess": peaks[tile.frame]} if tile.frame in peaks else {}
        flaws = last.flawed.pop((tile.frame, grid.window(tile)), None)
        writer.write(tile, planes, _measures(conversion, tile, planes, read, flaws) | excess)

    def note_excess(frame: int, peak: float) -> None:
        peaks[frame] = max(peak, peaks.get(frame, peak))

    with TileWriter(sink, wanted, None if sink.brief else conversion.confirm) as writer:
        left = ([tile for tile in window if tile in wanted] for window in windows)
        for tiles in (part for window in left if window for part in _read_together(conversion, window)):
            witness = Witness(list({pipeline.needs(grid.window(tile)) for tile in tiles}))
            last = FlawWitness(list(set(map(grid.window, tiles))))
            watched = watching_for_excess(
                replace(pipeline, stages=(witness, *pipeline.stages, last)), note_excess
            )
            develop = _develop_whole_frames if grid.counts() == (1, 1) else _develop_tiles
            develop(conversion, watched, tiles, functools.partial(store, witness, last))
    return Written(writer.receipts, kept)


def _read_together(conversion: Conversion, tiles: list[Tile]) -> list[list[Tile]]:
    if not conversion.reads_by_rows:
        return [tiles]
    return [list(row) for _, row in itertools.groupby(tiles, lambda tile: (tile.frame, tile.row))]


def _develop_tiles(conversion: Conversion, pipeline: Pipeline, tiles: Sequence[Tile], use: Use) -> None:
    """The graph that `demosaic.develop` builds for a whole image, built for one window and run here."""
    import dask

    source, grid, side = conversion.source, conversion.grid, conversion.grid.side
    frames, window = range(tiles[0].frame, tiles[-1].frame + 1), Window.around(map(grid.window, tiles))
    held = pipeline.needs(window)
    name = f"read-{uuid.uuid4().hex}"
    # Small or distant chunks are quicker to read many at once. Large ones would only be copied together.
    by_chunk = source.location.is_local and min(source.chunks) >= side
    mosaic = as_dask(source, frames, held, (side, side if by_chunk else source.width), name)
    masters = conversion.job.masters.arrays(held, (side, side), name)
    image = pipeline.over(
        mosaic.rechunk({0: 1}, method="tasks"), window.edges(side, side), held, frames.start, masters
    )
    stored = map_tiles(use, image, grid, window, frames.start)

    top, left = window.top // side, window.left // side
    keys: list[Any] = [
        (stored.name, frame - frames.start, 0, row - top, column - left) for _, frame, row, column in tiles
    ]
    dask.get(dict(stored.dask.cull(keys)), keys)


def _develop_whole_frames(
    conversion: Conversion, pipeline: Pipeline, tiles: Sequence[Tile], use: Use
) -> None:
    """A frame of one tile has no halo to cut, and needs no graph."""
    frames, whole = range(tiles[0].frame, tiles[-1].frame + 1), pipeline.output.bounds
    held = pipeline.needs(whole)
    stack, masters = conversion.source.read_frames(frames, *held.slices), conversion.job.masters.blocks(held)
    for tile in tiles:
        block = Block(stack[tile.frame - frames.start], held, pipeline.input, tile.frame, masters=masters)
        use(tile, pipeline.apply(block, whole))


def _measures(
    conversion: Conversion, tile: Tile, planes: np.ndarray, read: int, flaws: np.ndarray | None
) -> dict[str, Any]:
    """The tile's sums for the metrics, and a checksum of all the pixels that were read for it."""
    white = conversion.pipeline.output.sensor.white_level
    assert white
    measures = {} if flaws is None else _counts(flaws, len(planes))
    missing = np.broadcast_to(flaws == MISSING, planes.shape) if measures.get("missing") else None
    planes = planes if missing is None else np.where(missing, 0, planes)  # which adds nothing to any sum
    sums, clipped = sums_and_clipped(planes, white)
    measures |= {"sums": sums, "clipped": clipped - sum(measures.get("missing_values", ())), "read": read}
    if conversion.reference is None:
        return measures
    truth, result = reference_tile(conversion, tile), planes.transpose(1, 2, 0)
    measures["read"] = checksum(truth, read)
    truth = truth if missing is None else np.where(missing.transpose(1, 2, 0), 0, truth)
    strips = [slice(top, top + _ROWS_SCORED_AT_ONCE) for top in range(0, len(truth), _ROWS_SCORED_AT_ONCE)]
    errors = np.sum([squared_error(truth[rows], result[rows]) for rows in strips], axis=0).tolist()
    return measures | {"squared_errors": errors}


def _counts(flaws: np.ndarray, channels: int) -> dict[str, Any]:
    """`flaws` has a plane for each channel, or is one for them all."""
    missing = [int(np.count_nonzero(plane == MISSING)) for plane in flaws.reshape(-1, *flaws.shape[-2:])]
    repaired = int(np.count_nonzero(flaws == DEFECTIVE))
    return {
        "missing": sum(missing),
        "missing_values": missing * (channels // len(missing)),
        "repaired": repaired,
    }


def reference_tile(conversion: Conversion, tile: Tile) -> np.ndarray:
    assert conversion.reference
    window = conversion.grid.window(tile)
    if not conversion.job.options.simulate:
        return conversion.reference.read(tile.frame, *window.slices)
    stored = conversion.reference.read(tile.frame, *conversion.pipeline.source_of(window).slices)
    return orient(stored.transpose(2, 0, 1), conversion.turn).transpose(1, 2, 0)
