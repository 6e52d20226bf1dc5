"""A sweep from start to end: plan, claim the output, score what is missing, write the dataset."""

import os
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.batch.sweep import charts
from demosaic.batch.sweep.cells import Piece, ScoreTask, Tally, reason
from demosaic.batch.sweep.grid import Grid, software_attributes
from demosaic.batch.sweep.ledger import READERS, Ledger, Place
from demosaic.batch.sweep.options import SweepOptions
from demosaic.batch.sweep.packing import Workload, halves
from demosaic.batch.sweep.references import PeakNeeded, Reference, find_references
from demosaic.batch.sweep.variants import expand_variants
from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.metrics.catalogue import reductions_for, scored_area
from demosaic.run import cluster
from demosaic.run.claim import Claim, claim
from demosaic.run.progress import progress as progress_bar
from demosaic.run.provenance import software_versions
from demosaic.run.runner import Runner
from demosaic.run.stopping import stop_cleanly
from demosaic.storage.datasets import write_dataset
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

PARALLEL_SECONDS = 6.0  # below this, starting workers costs more than they save
FOLDERS_CHECKED = 8  # by each worker, to see that it shares our storage
MEMORY_REMEDY = "Lower --tile, or store large references as tiled TIFF or zarr, which are read in parts."

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Outcome:
    dataset: "xr.Dataset"
    reused: int  # cells that an earlier run stored
    unused: int  # stored cells outside this sweep
    seconds: float  # the estimate of the work on one core
    task_memory: int
    slots: int


def sweep(
    references: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Score methods on `references`, store the metrics at `output`, and return them.

    `options` are the keys of a sweep manifest, such as `method`, `params`, `pattern`, `noise`, `metric` and
    `border`. `client` is a dask client to run on. Cells that `output` already holds are not computed again.
    A cell that fails is NaN, with its reason in the variable `error`, and a warning says how many there are.
    With `dry_run`, nothing is computed or written, and the cells still to do are NaN.
    """
    settings = SweepOptions.parse({"references": references, "output": output, **options})
    dataset = run_sweep(settings, client=client, progress=progress).dataset
    if failed := dataset.attrs["failed_cells"]:
        warnings.warn(f"{failed} cells failed; the variable 'error' says why.", RuntimeWarning, stacklevel=2)
    return dataset


def run_sweep(options: SweepOptions, *, client: Any = None, progress: bool = False) -> Outcome:
    variants = expand_variants(options.method, options.params)
    ledger = Ledger(Location.of(options.output, options.storage_options))
    with stop_cleanly():
        ledger.check_output(options.overwrite)
        entries = find_references(options.references, options.storage_options, [ledger.output, ledger.folder])
        grid = Grid(entries, variants, options)
        # Before the claim, so that a refusal leaves nothing behind.
        stored = ledger.cells.names()
        work = _plan(grid, ledger, options)
        needs = _needs(work, ledger)
        slots = cluster.expected_slots(options, needs) if work.references and client is None else 1
        figures = (int((~grid.missing).sum()), ledger.unused, work.seconds, needs.task_memory, slots)
        if options.dry_run:
            return Outcome(grid.to_dataset(software_attributes([software_versions()])), *figures)
        with claim(ledger.folder) as held:
            if ledger.cells.names() != stored:
                raise DemosaicError(f"Another job has just written to {ledger.output}. Run this again.")
            discard = options.overwrite or ledger.is_abandoned()
            if work.references:
                with cluster.connect(options, needs, client) as runner:
                    ledger.begin(grid, discard)
                    _compute(work, ledger, runner, held, progress)
            else:
                ledger.begin(grid, discard)
            dataset = grid.to_dataset(software_attributes(ledger.header["software"]))
            held.check()
            write_dataset(dataset, ledger.output)
            ledger.finish(grid.failed)
    return Outcome(dataset, *figures)


def _plan(grid: Grid, ledger: Ledger, options: SweepOptions) -> Workload:
    """Fill in the stored cells, and open each image that still has some to do."""
    if not (options.overwrite or ledger.is_abandoned()):
        ledger.load(grid)
    missing = grid.missing
    images = np.flatnonzero(missing.any(axis=(1, 2, 3))).tolist()
    reductions = reductions_for(grid.metrics)

    def open_one(image: int) -> Reference | str:
        try:
            reference = Reference.open(grid.entries[image].location, grid.protocol)
            scored_area(reference.bounds.shape, grid.protocol.border, reductions)
        except PeakNeeded:
            raise
        except (DemosaicError, OSError) as error:
            return reason(error)
        return reference

    references = {}
    with ThreadPoolExecutor(READERS) as pool:
        # Threads hide a remote store's latency, but only slow a local one.
        each = map if all(entry.location.is_local for entry in grid.entries) else pool.map
        for image, opened in zip(images, each(open_one, images), strict=True):
            if isinstance(opened, str):
                grid.errors[image][missing[image]] = opened
            else:
                references[image] = opened
                grid.facts[image] = (*opened.bounds.shape, opened.peak)
    if grid.failed == grid.size:
        raise DemosaicError(f"No reference can be scored. {grid.entries[0].name}: {grid.errors.flat[0]}")
    return Workload(grid, references, options.tile)


def _needs(work: Workload, ledger: Ledger) -> cluster.Needs:
    locations = (reference.source.location for reference in work.references.values())
    one_per_folder = {one.parent.url: one for one in locations if not one.url.startswith(charts.SCHEME)}
    return cluster.Needs(
        parallel=work.seconds > PARALLEL_SECONDS,
        task_memory=work.task_memory,
        memory_remedy=MEMORY_REMEDY,
        readable=list(one_per_folder.values())[:FOLDERS_CHECKED],
        writable=ledger.folder,
    )


def _compute(work: Workload, ledger: Ledger, runner: Runner, held: Claim, progress: bool) -> None:
    grid = work.grid
    collector = _Collector(grid, ledger)
    backlog: deque[Iterator[ScoreTask]] = deque([work.tasks(runner.slots)])
    settled = int((~grid.missing).sum()) + grid.failed
    try:
        with progress_bar(grid.size, "cells", progress, done=settled) as bar:
            for task, result in runner.run(backlog):
                if isinstance(result, JobStopped):
                    raise result
                if isinstance(result, BaseException):
                    # A task died with its worker. Halving finds the cell to blame, and spares the others.
                    if smaller := halves(task):
                        backlog.appendleft(iter(smaller))
                        continue
                    result = [[Tally(error=reason(result))]]
                bar.advance(sum(map(collector.take, task.pieces, result)))
                if ledger.is_due:
                    held.check()
                    ledger.flush()
    finally:
        held.check()
        ledger.flush()


class _Collector:
    """Enters results in the grid and the ledger, first adding up the cells that come in parts."""

    def __init__(self, grid: Grid, ledger: Ledger) -> None:
        self.grid, self.ledger = grid, ledger
        self.unfinished: dict[tuple[int, Place], tuple[Tally, int]] = {}

    def take(self, piece: Piece, results: Sequence[Tally | list[float] | str]) -> int:
        """Returns how many cells are now settled."""
        scored, failed = [], 0
        for cell, result in zip(piece.cells, results, strict=True):
            if isinstance(result, Tally):
                total, parts = self.unfinished.pop((piece.image, cell.place), (Tally(), 0))
                total.add(result)
                if parts + 1 < piece.parts:
                    self.unfinished[piece.image, cell.place] = total, parts + 1
                    continue
                result = total.finish(self.grid.metrics, piece.reference.peak)
            if isinstance(result, str):
                self.grid.errors[piece.image, *cell.place] = result
                failed += 1
            else:
                self.grid.values[piece.image, *cell.place] = result
                scored.append(cell.place)
        if scored:
            self.ledger.add(self.grid, piece.image, scored)
        return len(scored) + failed
