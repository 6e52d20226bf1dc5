"""`demosaic convert`: demosaic files, and print what came of them."""

import contextlib
import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.api.keywords import ConvertKeywords
from demosaic.cli import completion, flags
from demosaic.cli.flags import OUTPUT, SENSOR, FlagGroup
from demosaic.cli.printing import print_facts, print_table, time_text
from demosaic.core.errors import count_text, size_text
from demosaic.report.layout import Table
from demosaic.run.nursery import nursery_started_early

if TYPE_CHECKING:
    import xarray as xr

    from demosaic.storage.plain_dataset import PlainDataset

_METHOD = FlagGroup("Method", ConvertKeywords)
_CALIBRATION = FlagGroup("Calibration", ConvertKeywords)
_COLOUR = FlagGroup("Colour (by default, the camera's linear RGB in the input's units)", ConvertKeywords)
_SCORING = FlagGroup("Metrics", ConvertKeywords)
_RUNNING = FlagGroup(flags.RUNNING.title, ConvertKeywords)
_MOST_ROWS = 30
_SMALL_BYTES = 1 << 26


def convert(
    inputs: Annotated[list[str], typer.Argument(help="Mosaics: files, folders, globs, URLs or CSV lists.")],
    output: flags.Output,
    format: Annotated[str | None, OUTPUT.value("format", "NAME", completion.formats)] = None,
    crop: Annotated[str | None, OUTPUT.value("crop", "REGION", ("camera",))] = None,
    preview: Annotated[bool, OUTPUT.switch("preview")] = False,
    pyramid: Annotated[bool, OUTPUT.on_by_default("pyramid")] = True,
    codec: Annotated[str | None, OUTPUT.value("codec", "NAME", ("lz4", "zstd", "none"))] = None,
    quality: Annotated[int | None, OUTPUT.value("quality", "N")] = None,
    chunk: Annotated[int | None, OUTPUT.value("chunk", "N")] = None,
    ome_version: Annotated[str | None, OUTPUT.value("ome_version", "VERSION", ("0.5", "0.4"))] = None,
    method: Annotated[str | None, _METHOD.value("method", "NAME", completion.methods)] = None,
    param: Annotated[
        list[str] | None,
        _METHOD.flag("--param", "Set a parameter of the method. Repeat it for more.", "NAME=VALUE"),
    ] = None,
    denoise: Annotated[str | None, _METHOD.value("denoise", "HOW", ("auto", "camera"))] = None,
    halo: Annotated[int | None, _METHOD.value("halo", "N")] = None,
    superpixel: Annotated[bool, _METHOD.switch("superpixel")] = False,
    split: Annotated[bool, _METHOD.switch("split")] = False,
    srgb: Annotated[bool, _COLOUR.switch("srgb")] = False,
    colour_space: Annotated[
        str | None, _COLOUR.value("colour_space", "NAME", completion.colour_spaces)
    ] = None,
    subtract_black: Annotated[bool, _COLOUR.switch("subtract_black")] = False,
    white_balance: Annotated[
        str | None, _COLOUR.value("white_balance", "HOW", ("camera", "grey-world", "grey-world-job"))
    ] = None,
    matrix: Annotated[str | None, _COLOUR.value("matrix", "A,B,...")] = None,
    exposure: Annotated[str | None, _COLOUR.value("exposure", "STOPS", ("camera",))] = None,
    clip: Annotated[bool, _COLOUR.switch("clip")] = False,
    orient: Annotated[bool, _COLOUR.switch("orient")] = False,
    dtype: Annotated[str | None, _COLOUR.value("dtype", "TYPE", ("uint8", "uint16", "float32"))] = None,
    scale: Annotated[str | None, _COLOUR.value("scale", "HOW", ("auto", "keep", "full"))] = None,
    dark: Annotated[str | None, _CALIBRATION.value("dark", "FILES")] = None,
    flat: Annotated[str | None, _CALIBRATION.value("flat", "FILES")] = None,
    flat_dark: Annotated[str | None, _CALIBRATION.value("flat_dark", "FILES")] = None,
    bad_pixels: Annotated[str | None, _CALIBRATION.value("bad_pixels", "MASK")] = None,
    pattern: flags.Pattern = None,
    black_level: flags.BlackLevel = None,
    white_level: flags.WhiteLevel = None,
    variable: flags.Variable = None,
    simulate: Annotated[bool, SENSOR.switch("simulate")] = False,
    width: flags.Width = None,
    height: flags.Height = None,
    packing: flags.Packing = None,
    bits: flags.Bits = None,
    stride: flags.Stride = None,
    offset: flags.Offset = None,
    frames: flags.Frames = None,
    byte_order: flags.ByteOrder = None,
    reference: Annotated[str | None, _SCORING.value("reference", "IMAGE")] = None,
    metrics_output: Annotated[str | None, _SCORING.value("metrics_output", "PATH")] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    cluster: flags.Cluster = None,
    worker_timeout: flags.WorkerTimeout = None,
    part: flags.Part = None,
    tile: Annotated[int | None, _RUNNING.value("tile", "N")] = None,
    disk_check: Annotated[bool, _RUNNING.on_by_default("disk_check")] = True,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    quiet: flags.Quiet = False,
) -> None:
    """Demosaic files into colour images.

    The output is one image (.zarr, .tif, .png, .jpg or .fits), or a folder with an image for each input. The
    same command resumes a job that was stopped. `demosaic methods` lists the methods.
    """
    settings = dict(locals())
    settings["params"] = flags.assignments(settings.pop("param"))
    run_job(settings, settings.pop("quiet"))


def run_job(settings: dict[str, Any], quiet: bool) -> None:
    """Run the job that flags or a manifest describe, and print its result."""
    with contextlib.ExitStack() as stack:
        if _may_start_workers(settings):
            stack.enter_context(nursery_started_early("demosaic.batch.convert"))
        _run(settings, quiet)


def _may_start_workers(settings: dict[str, Any]) -> bool:
    """A guess, made before anything is imported or planned. A wrong one costs only time."""
    from demosaic.core.machine import usable_cores

    if any(map(settings.get, ("scheduler", "cluster", "dry_run"))) or "DASK_SCHEDULER_ADDRESS" in os.environ:
        return False
    inputs = settings.get("inputs")
    is_small = (
        isinstance(inputs, list)
        and all(isinstance(one, str) and os.path.isfile(one) for one in inputs)
        and sum(map(os.path.getsize, inputs)) < _SMALL_BYTES
    )
    return bool(settings.get("workers")) or (usable_cores() > 1 and not is_small)


def _run(settings: dict[str, Any], quiet: bool) -> None:
    from demosaic.batch.convert.estimate import Estimate
    from demosaic.batch.convert.job import describe, run
    from demosaic.batch.convert.options import ConvertOptions
    from demosaic.batch.convert.plan import make_plan
    from demosaic.run.progress import quietly
    from demosaic.run.stopping import stop_cleanly

    with stop_cleanly(), quietly(quiet):
        plan = make_plan(ConvertOptions.parse(settings))
        count, own = len(plan.names), set(plan.names) if plan.job.options.part else None
        outcome = describe(plan) if plan.job.options.dry_run else run(plan, progress=True)
    # Printed outside the block, where a closed pipe is not taken for a fault in storage.
    if isinstance(outcome, dict):
        _print_plan(outcome)
        Estimate(plan).check_disk()
        return
    if not quiet:
        _print_results(outcome)
    # In an array, the metrics cover the other parts too.
    failures = outcome["image"].values[outcome["error"].values != ""]
    if failed := sum(own is None or name in own for name in failures):
        inputs = count_text(count, "input")
        print(f"{failed:,} of {inputs} failed. The metrics give the reasons, in `error`.", file=sys.stderr)
        raise typer.Exit(1)


def _print_plan(plan: dict[str, Any]) -> None:
    workers = count_text(plan["workers"], "worker")
    print_facts(
        {
            "method": plan["method"],
            "images": f"{plan['images']:,} to do, {plan['finished_images']:,} finished",
            "tiles": f"{plan['tiles']:,} of at most {plan['tile']} x {plan['tile']}",
            "halo": f"{plan['halo']} pixels",
            "tasks": f"about {plan['tasks']:,}",
            "memory per task": size_text(plan["task_memory"]),
            "output size": f"{size_text(plan['output_bytes'])} before compression",
            "estimated time": f"{time_text(plan['estimated_seconds'])} on {workers}",
        }.items()
    )


def _print_results(dataset: "PlainDataset | xr.Dataset") -> None:
    import numpy as np

    def shown(name: str) -> list[Any]:
        return dataset[name].values[finished[:_MOST_ROWS]].tolist()

    finished = np.flatnonzero(dataset["error"].values == "")
    columns = {
        "image": shown("image"),
        "size": [f"{w} x {h}" for w, h in zip(shown("width"), shown("height"), strict=True)],
        "pattern": shown("pattern"),
        "white": [f"{value:g}" for value in shown("white_level")],
        "seconds": [f"{value:.2f}" for value in shown("seconds")],
        "clipped": [f"{value:.1%}" for value in shown("clipped")],
    }
    for name in (name for name in ("missing", "repaired") if name in dataset and any(shown(name))):
        columns[name] = [f"{value:,.0f}" for value in shown(name)]
    for name in ("psnr_r", "psnr_g", "psnr_b", "cpsnr") if "cpsnr" in dataset else ():
        columns[name.replace("_", " ").upper()] = [f"{value:.2f}" for value in shown(name)]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    print_table(Table("", list(columns), rows), keep_rows_whole=not sys.stdout.isatty())
    if (more := len(finished) - _MOST_ROWS) > 0:
        print(f"... and {more:,} more")
    facts = {
        "method": dataset.attrs["method"]
        + " (approximate: its halo was shortened)" * dataset.attrs["approximate"]
    }
    if "cpsnr" in dataset and not np.isnan(dataset["cpsnr"].values).all():
        facts["mean CPSNR"] = f"{np.nanmean(dataset['cpsnr'].values):.2f} dB"
    print()
    print_facts(
        (facts | {"output": dataset.attrs["output"], "metrics": dataset.attrs["metrics_output"]}).items()
    )
