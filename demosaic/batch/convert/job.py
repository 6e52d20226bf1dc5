"""Runs a convert job: plan, claim, connect, dispatch, then store the metrics."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from demosaic.batch.convert import sizing, state
from demosaic.batch.convert.dataset import build_dataset
from demosaic.batch.convert.dispatch import Dispatch
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plan import Plan, find_finished, make_plan
from demosaic.core.machine import usable_cores
from demosaic.run.claim import claim
from demosaic.run.cluster import connect, expected_slots
from demosaic.run.progress import progress as show_progress
from demosaic.run.stopping import stop_cleanly

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

Path = str | os.PathLike[str]


def convert(
    inputs: Path | Sequence[Path],
    output: Path,
    *,
    client: "Client | None" = None,
    progress: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Demosaic files into `output`, and return the metrics that are stored beside it.

    Calling it again resumes. An input that fails has its reason in the dataset's `error`, and does not stop
    the others. With `dry_run`, nothing is written, and the plan is in the attributes of an empty dataset.

    Args:
        inputs: files, folders, globs, fsspec URLs or CSV lists.
        output: one image (.zarr, .tif, .png, .fits), or a folder for an image from each input.
        client: a distributed Client to run on, in place of `workers`, `scheduler` or `cluster`.
        progress: whether to show progress and warnings on standard error.
        **options: the keys of a convert manifest, such as method, params, pattern, tile and reference.

    Raises:
        DemosaicError: the job was refused before any work.
        JobStopped: it ended early, and its finished work is kept.
    """
    with stop_cleanly():
        plan = make_plan(ConvertOptions.parse({**options, "inputs": inputs, "output": output}))
        if not plan.recipe.options.dry_run:
            return run(plan, client, progress)
        import xarray as xr

        description = describe(plan, client)
        plan.check_disk()
        return xr.Dataset(attrs=description)


def describe(plan: Plan, client: "Client | None" = None) -> dict[str, Any]:
    """What the job would do. Files that were not opened are judged by their size."""
    recipe, needs = plan.recipe, plan.needs()
    slots = max(1, sum(client.nthreads().values())) if client else expected_slots(recipe.options, needs)
    per_task = sizing.task_pixels(recipe, plan.total_weight, slots)
    tasks = 0.0
    for item in plan.pending:
        if item.image and item.image.grid.pixels > per_task:
            rows, columns = sizing.window_in_tiles(item.image, per_task)
            down, across = item.image.grid.counts()
            windows = item.image.grid.frames * math.ceil(down / rows) * math.ceil(across / columns)
            tasks += min(windows, 2 * plan.weight(item) / per_task)
        else:
            tasks += min(1, plan.weight(item) / per_task)
    return {
        "method": recipe.method.name,
        "images": len(plan.pending),
        "finished_images": len(plan.receipts),
        "tiles": sum(map(plan.tiles, plan.pending)),
        "tile": recipe.options.tile,
        "halo": recipe.halo,
        "tasks": math.ceil(tasks),
        "task_memory": needs.task_memory,
        "output_bytes": plan.output_bytes,
        "workers": slots,
        "estimated_seconds": plan.seconds_of_work / slots,
    }


def run(plan: Plan, client: "Client | None" = None, progress: bool = False) -> "xr.Dataset":
    options, outputs = plan.recipe.options, plan.recipe.outputs
    names = [item.name for item in plan.items]
    plan.check_disk()
    with claim(outputs.state) as held:
        if state.read_job(outputs.state) != plan.earlier_job:  # another job ran while this one planned
            plan = Plan(plan.recipe, plan.items, opened=plan.opened)
            find_finished(plan)
        recipe, receipts, failures = replace(plan.recipe, claim=held), plan.receipts, {}
        up_to_date = not plan.pending and state.is_finished(recipe, names)
        if plan.pending:
            with connect(options, plan.needs(), client) as runner:
                state.begin_job(recipe, names)
                if runner.in_process and not (options.workers or options.cluster):
                    recipe = replace(recipe, threads=usable_cores())
                done = sum(len(receipt.tiles) for receipt in receipts.values())
                with show_progress(done + sum(map(plan.tiles, plan.pending)), "tiles", progress, done) as bar:
                    dispatch = Dispatch(plan, recipe, runner, bar)
                    dispatch.run()
            receipts, failures = receipts | dispatch.receipts, dispatch.failures
        elif not up_to_date:
            state.begin_job(recipe, names)
        dataset = build_dataset(recipe, plan.items, receipts, failures)
        if not up_to_date:
            state.finish_job(recipe, names, dataset)
    return dataset
