"""A sweep from start to end: plan, claim the output, score what is missing, write the dataset."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from demosaic.api.keywords import Path, SweepKeywords, documenting
from demosaic.batch.sweep.cautions import warn_of_settings
from demosaic.batch.sweep.cells import Piece, Place, Score, Tally, reason
from demosaic.batch.sweep.ledger import SweepLedger
from demosaic.batch.sweep.mosaics import write_mosaics
from demosaic.batch.sweep.options import SweepOptions
from demosaic.batch.sweep.packing import Workload, halves
from demosaic.batch.sweep.references import Digest, PeakNeeded, Reference, find_references, is_stored
from demosaic.batch.sweep.scoreboard import Scoreboard, software_attributes
from demosaic.batch.sweep.supplied import Tool
from demosaic.batch.sweep.variants import expand_variants
from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError
from demosaic.core.sequences import fetched
from demosaic.methods.registry import former_preset
from demosaic.metrics.catalogue import reductions_for, scored_area
from demosaic.run import cluster
from demosaic.run.claim import claim
from demosaic.run.progress import progress as progress_bar
from demosaic.run.provenance import software_versions
from demosaic.run.runner import Runner
from demosaic.run.stopping import before_work, stop_cleanly
from demosaic.run.tasks import run_tasks
from demosaic.storage.additions import publish_dataset
from demosaic.storage.datasets import DATASET_SUFFIXES
from demosaic.storage.location import Location
from demosaic.storage.suffixes import check_suffix

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

PARALLEL_SECONDS = 6.0  # below this, starting workers costs more than they save
FOLDERS_CHECKED = 8  # by each worker, to see that it shares our storage
MEMORY_REMEDY = "Lower --tile, or store large references as tiled TIFF or zarr, which are read in parts."
WHOLE_IMAGE_REMEDY = "A metric of your own is given whole images. Use smaller ones, or only built-in metrics."


@dataclass(frozen=True)
class Outcome:
    dataset: "xr.Dataset"
    cells: int
    reused: int  # cells that an earlier run stored
    unused: int  # stored cells outside this sweep
    seconds: float  # the estimate of the work on one core
    task_memory: int
    slots: int


@documenting(SweepKeywords)
def sweep(
    references: Any,
    output: Path,
    *,
    client: "Client | None" = None,
    progress: bool = False,
    **options: Unpack[SweepKeywords],
) -> "xr.Dataset":
    """Score methods on `references`, store the metrics at `output`, and return them.

    `references` are paths, or (y, x, 3) arrays: one, a list, a stack, or a mapping from their names.
    A method or a metric may be a function or `file.py:name`.
    `options` are the keywords below, which are also the command's flags and a manifest's keys.
    `client` is a dask client to run on. Cells that `output` already holds are not computed again.
    A cell that fails is NaN, with its reason in the variable `error`, and a warning says how many there are.
    With `dry_run`, nothing is computed or written, and the cells still to do are NaN.
    """
    settings = SweepOptions.parse({"references": references, "output": output, **options})
    dataset = run_sweep(settings, client=client, progress=progress).dataset
    if failed := dataset.attrs["failed_cells"]:
        warnings.warn(f"{failed} cells failed; the variable 'error' says why.", RuntimeWarning, stacklevel=2)
    return dataset


def run_sweep(options: SweepOptions, *, client: Any = None, progress: bool = False) -> Outcome:
    def place(path: str) -> Location:
        return Location.of(path, options.storage_options)

    tools = [Tool(name, place(folder).url) for name, folder in (options.results or {}).items()]
    ledger = SweepLedger(place(options.output))
    if not options.overwrite and ledger.has_former_presets():
        options = _with_former_presets(options)
    variants = expand_variants(
        options.method, options.params, options.pattern, options.seed[0], tools, options.denoise
    )
    with stop_cleanly():
        with before_work():
            check_suffix(options.output, DATASET_SUFFIXES, options.storage_options)
            ledger.check_output(options.overwrite)
            beside = filter(None, [options.mosaics, *(tool.folder for tool in tools)])
            excluded = [ledger.output, ledger.folder, *map(place, beside)]
            entries = find_references(options.references, options.storage_options, excluded)
            board = Scoreboard(entries, variants, options)
            # Before the claim, so that a refusal leaves nothing behind.
            stored = ledger.cells.batches()
            work = _plan(board, ledger, options)
            warn_of_settings(board, work.references.values())
            if options.mosaics and not options.dry_run:
                write_mosaics(board, place(options.mosaics), options.tile)
        needs = _needs(work, ledger)
        slots = cluster.expected_slots(options, needs) if work.references and client is None else 1
        reused = int((~board.missing).sum())
        figures = (board.size, reused, ledger.unused, work.seconds, needs.task_memory, slots)
        if options.dry_run:
            return Outcome(board.to_dataset(software_attributes([software_versions()])), *figures)
        with claim(ledger.folder) as held:
            if ledger.cells.batches() != stored:
                raise DemosaicError(f"Another job has just written to {ledger.output}. Run this again.")
            discard = options.overwrite or ledger.is_abandoned()
            if work.references:
                with cluster.connect(options, needs, client) as runner:
                    ledger.begin(board, discard, held.check)
                    _compute(work, ledger, runner, progress)
            else:
                ledger.begin(board, discard, held.check)
            dataset = board.to_dataset(software_attributes(ledger.header["software"]))
            held.check()
            dataset = publish_dataset(dataset, ledger.output, ledger.folder, relabel=board.relabelled)
            ledger.finish(board.failed)
    return Outcome(dataset, *figures)


def _with_former_presets(options: SweepOptions) -> SweepOptions:
    """Unless it asks for what those methods cannot do."""
    if options.denoise or not all(CFA(pattern).is_bayer for pattern in options.pattern):
        return options
    return options.model_copy(update={"method": list(map(former_preset, options.method))})


def _plan(board: Scoreboard, ledger: SweepLedger, options: SweepOptions) -> Workload:
    """Fill in the stored cells, and open each image that still has some to do."""
    if not (options.overwrite or ledger.is_abandoned()):
        ledger.load(board)
    _ = board.supplied  # refuses a folder without results
    missing = board.missing
    images = np.flatnonzero(missing.any(axis=(1, 2, 3))).tolist()
    reductions = reductions_for(board.metrics)

    def open_one(image: int) -> Reference | str:
        try:
            entry = board.entries[image]
            reference = Reference.open(entry, board.protocol).watching(entry)
            scored_area(reference.bounds.shape, board.protocol.border, reductions)
        except PeakNeeded:
            raise
        except (DemosaicError, OSError) as error:
            return reason(error)
        return reference

    references = {}
    remote = any(is_stored(one.location) and not one.location.is_local for one in board.entries)
    for image, opened in zip(images, fetched(open_one, images, remote), strict=True):
        if isinstance(opened, str):
            board.errors[image][missing[image]] = opened
        else:
            references[image] = opened
            board.facts[image] = (*opened.bounds.shape, opened.peak)
    if board.failed == board.size:
        raise DemosaicError(f"No reference can be scored. {board.entries[0].name}: {board.errors.flat[0]}")
    tile = options.tile
    if board.needs_whole_images:
        tile = max([tile, *(side + side % 2 for one in references.values() for side in one.bounds.shape)])
    return Workload(board, references, tile)


def _needs(work: Workload, ledger: SweepLedger) -> cluster.Needs:
    locations = (reference.source.location for reference in work.references.values())
    one_per_folder = {one.parent.url: one for one in locations if is_stored(one)}
    return cluster.Needs(
        parallel=work.seconds > PARALLEL_SECONDS,
        task_memory=work.task_memory,
        memory_remedy=WHOLE_IMAGE_REMEDY if work.board.needs_whole_images else MEMORY_REMEDY,
        readable=list(one_per_folder.values())[:FOLDERS_CHECKED],
        writable=ledger.folder,
    )


def _compute(work: Workload, ledger: SweepLedger, runner: Runner, progress: bool) -> None:
    board = work.board
    collector = _Collector(board, ledger, work.tile)
    settled = int((~board.missing).sum()) + board.failed
    results = run_tasks(
        runner, work.tasks(runner.slots), lambda _, error: [[Tally(error=reason(error))]], halves
    )
    try:
        with progress_bar(board.size, "cells", progress, done=settled) as bar:
            for task, result in results:
                bar.advance(sum(map(collector.take, task.pieces, result)))
                ledger.cells.flush_if_due()
    finally:
        ledger.cells.flush()


class _Collector:
    """Enters results in the board and the ledger, first adding up the cells that come in parts."""

    def __init__(self, board: Scoreboard, ledger: SweepLedger, tile: int) -> None:
        self.board, self.ledger, self.tile = board, ledger, tile
        self.unfinished: dict[tuple[int, Place], tuple[Tally, int]] = {}

    def take(self, piece: Piece, results: Sequence[Tally | Score | str]) -> int:
        """Returns how many cells are now settled."""
        scored: dict[Digest, list[Place]] = {}
        failed = 0
        for cell, result in zip(piece.cells, results, strict=True):
            if isinstance(result, Tally):
                total, parts = self.unfinished.pop((piece.image, cell.place), (Tally(), 0))
                total.add(result)
                if parts + 1 < piece.parts:
                    self.unfinished[piece.image, cell.place] = total, parts + 1
                    continue
                result = total.finish(self.board.metrics, piece.reference.peak)
            if isinstance(result, str):
                self.board.errors[piece.image, *cell.place] = result
                failed += 1
            else:
                self.board.values[piece.image, *cell.place] = result.values
                scored.setdefault(Digest.of(self.tile, [result.read]), []).append(cell.place)
        for read, places in scored.items():
            self.ledger.add(self.board, piece.image, places, read)
        return sum(map(len, scored.values())) + failed
