"""Runs a convert job: plan, claim the output, convert what is pending, then store the metrics."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from demosaic.api.keywords import ConvertKeywords, Path, documenting
from demosaic.batch.convert import state
from demosaic.batch.convert.dataset import MIXED_SCALES, NAMES, TABLES, PackedInputs, build_dataset
from demosaic.batch.convert.estimate import Estimate
from demosaic.batch.convert.history import Fate, History
from demosaic.batch.convert.masters import folder_of_masters, prepared_masters
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plan import Plan, make_plan
from demosaic.batch.convert.plates import plates_among, write_plates
from demosaic.batch.convert.request import Job
from demosaic.batch.convert.rounds import convert_all
from demosaic.batch.convert.tracker import Tracker
from demosaic.core.errors import DemosaicError
from demosaic.core.machine import usable_cores
from demosaic.run.cluster import connect, expected_slots
from demosaic.run.progress import progress as show_progress
from demosaic.run.runner import Runner
from demosaic.run.stopping import stop_cleanly
from demosaic.storage.additions import is_whole, publish_dataset, withdraw_dataset
from demosaic.storage.datasets import read_dataset
from demosaic.storage.plain_dataset import PlainDataset, as_xarray

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


@documenting(ConvertKeywords)
def convert(
    inputs: Path | Sequence[Path],
    output: Path,
    *,
    client: "Client | None" = None,
    progress: bool = False,
    **options: Unpack[ConvertKeywords],
) -> "xr.Dataset":
    """Demosaic files into `output`, and return the metrics that are stored beside it.

    Calling it again resumes. An input that fails has its reason in the dataset's `error`, and does not stop
    the others. With `dry_run`, nothing is written, and the plan is in the attributes of an empty dataset.

    Args:
        inputs: files, folders, globs, fsspec URLs or CSV lists.
        output: one image (.zarr, .tif, .png, .jpg or .fits), or a folder for an image from each input.
        client: a distributed Client to run on, in place of `workers`, `scheduler` or `cluster`.
        progress: whether to show progress and warnings on standard error.
        **options: the keywords below, which are also the command's flags and a manifest's keys.

    Raises:
        DemosaicError: the job was refused before any work.
        JobStopped: it ended early, and its finished work is kept.
    """
    with stop_cleanly():
        plan = make_plan(ConvertOptions.parse({**options, "inputs": inputs, "output": output}))
        if not plan.job.options.dry_run:
            return as_xarray(run(plan, client, progress))
        import xarray as xr

        description = describe(plan, client)
        Estimate(plan).check_disk()
        return xr.Dataset(attrs=description)


def describe(plan: Plan, client: "Client | None" = None) -> dict[str, Any]:
    """What the job would do."""
    estimate = Estimate(plan)
    slots = sum(client.nthreads().values()) if client else expected_slots(plan.job.options, estimate.needs)
    return estimate.describe(max(1, slots))


def run(plan: Plan, client: "Client | None" = None, progress: bool = False) -> "PlainDataset | xr.Dataset":
    options, outputs = plan.job.options, plan.job.outputs
    estimate, history = Estimate(plan), History(outputs)
    estimate.check_disk()
    with state.hold(outputs.state, options.part) as held:
        if state.job_outline(outputs.state, options.part) != plan.job_file:
            raise DemosaicError(f"Another job has just written to {outputs.root}. Run this again.")
        job = replace(plan.job, guard=held.check)
        if _is_up_to_date(plan):
            plan.release()
            return read_dataset(job.metrics)
        history.journal.begin(held.check)
        if plan.pending:
            with connect(options, estimate.needs, client) as runner:
                _begin(job, plan, history)
                _convert(job, estimate, history, runner, progress)
        else:
            _begin(job, plan, history)
        folder_of_masters(job).remove()
        inputs, plates = PackedInputs.of(plan.entries), plates_among(plan.entries)
        plan.release()
        with state.turn_at_metrics(job):
            write_plates(job, plates, history)
            built = build_dataset(job, inputs, history)
            held.check()
            withdraw_dataset(job.metrics, outputs.state, NAMES)  # another part may have published since
            dataset = publish_dataset(built, job.metrics, outputs.state, TABLES)
        state.mark_finished(job)
    if progress and any(MIXED_SCALES in notes for notes in dataset["notes"].values):
        print(f"Warning: {MIXED_SCALES}", file=sys.stderr)
    return dataset


def _is_up_to_date(plan: Plan) -> bool:
    """Whether the last job here was this one, and left nothing to do."""
    last, metrics = plan.job_file, plan.job.metrics
    if plan.pending or plan.copied or plan.untidy or not (last and last["finished"]):
        return False
    is_same = last["images"] == state.digest_of(plan.names) and last["metrics"] == str(metrics)
    return is_same and is_whole(metrics)


def _begin(job: Job, plan: Plan, history: History) -> None:
    """From here on, nothing from before passes for this job's work on the pending images."""
    outputs = job.outputs
    copies = {input.name if outputs.is_folder else "": input for input in plan.copied}
    copies |= {input.name if outputs.is_folder else "": input for input in plan.pending if input.is_repair}
    for fate in history.latest() if copies else ():
        if (
            input := copies.get(fate.name if outputs.is_folder else "")
        ) and fate.identities != input.identities:
            history.add(Fate.of(input, fate.receipt))
    for input in plan.pending:
        if not input.is_repair:  # whose receipt still vouches for its other tiles
            history.add(Fate.of(input))
    if not job.options.part:
        history.journal.remove_partials()
    elif plan.job_file:  # the other parts may be writing theirs
        history.journal.remove_partials(plan.job_file["run"])
    history.journal.flush()
    if job.shared:
        job.shared.record(outputs.state, job.guard)
    state.write_job_file(job, plan.names, len(plan.entries), history.journal.run)
    with state.turn_at_metrics(job):
        withdraw_dataset(job.metrics, outputs.state, NAMES)
    state.remove_litter(outputs, plan.names)
    for name in plan.untidy:
        outputs.sink_type.workspace(outputs.destination(name)).remove()


def _convert(job: Job, estimate: Estimate, history: History, runner: Runner, progress: bool) -> None:
    plan, options = estimate.plan, job.options
    if runner.in_process and not (options.workers or options.cluster):
        job = replace(job, threads=usable_cores())
    total = plan.finished_tiles + sum(map(estimate.tiles, plan.pending))
    with show_progress(total, "tiles", progress, plan.finished_tiles) as bar:
        tracker = Tracker(history, estimate, bar)
        for name, found in plan.damaged.items():
            tracker.warn(name, [f"{found.damage[0]}, so the image is being repaired."])
        try:
            job = replace(job, masters=prepared_masters(job, plan, runner))
            convert_all(job, estimate, runner, tracker)
        except BaseException:
            with contextlib.suppress(Exception):  # the fault that stopped the job is the one to report
                tracker.flush()
            raise
