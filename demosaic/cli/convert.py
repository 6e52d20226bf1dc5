"""`demosaic convert`: demosaic files, and print what came of them."""

import contextlib
import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.cli import common
from demosaic.cli.common import option, print_facts, time_text
from demosaic.core.errors import size_text
from demosaic.core.terminal import printable
from demosaic.run.nursery import nursery_started_early

if TYPE_CHECKING:
    import xarray as xr

    from demosaic.storage.plain_dataset import PlainDataset

_METHOD, _COLOUR, _OUT = "Method", "Colour (by default: linear camera RGB, samples unchanged)", "Output"
_CALIBRATION = "Calibration (on the mosaic)"
_MOST_ROWS = 30
_SMALL_BYTES = 1 << 26


def convert(
    inputs: Annotated[list[str], typer.Argument(help="Files, folders, globs, URLs or CSV lists.")],
    output: common.Output,
    method: Annotated[
        str | None, option(_METHOD, "See `demosaic methods`; or FILE.py:NAME. Default: balanced.", "M")
    ] = None,
    param: Annotated[
        list[str] | None, option(_METHOD, "A parameter of the method; repeat it for more.", "K=V")
    ] = None,
    denoise: Annotated[
        str | None,
        option(
            _METHOD,
            "Remove noise too: auto measures it; camera reads it from the file; or SIGMA, its deviation where "
            "black is 0 and white is 255, or SIGMA,SHOT. A preset then names a method that denoises.",
            "HOW",
        ),
    ] = None,
    halo: Annotated[
        int | None, option(_METHOD, "Shorten the exact halo; the output is marked approximate.", "N")
    ] = None,
    tile: Annotated[int | None, option(_METHOD, "The side of a tile, made even. Default: 2048.", "N")] = None,
    superpixel: Annotated[
        bool,
        option(_METHOD, "No method: a pixel for each cell, with each colour averaged.", None, "--superpixel"),
    ] = False,
    split: Annotated[
        bool,
        option(_METHOD, "No method: a pixel for each cell, and a channel for each site.", None, "--split"),
    ] = False,
    pattern: common.PatternOption = None,
    black_level: common.BlackLevel = None,
    white_level: common.WhiteLevel = None,
    width: common.Width = None,
    height: common.Height = None,
    packing: common.Packing = None,
    bits: common.Bits = None,
    stride: common.Stride = None,
    offset: common.Offset = None,
    frames: common.Frames = None,
    byte_order: common.ByteOrder = None,
    variable: common.Variable = None,
    dark: Annotated[
        str | None, option(_CALIBRATION, "Dark frames: a file, stack, folder or quoted glob.", "F")
    ] = None,
    flat: Annotated[
        str | None, option(_CALIBRATION, "Flat frames; camera, for a DNG's gain maps; or none.", "F")
    ] = None,
    flat_dark: Annotated[str | None, option(_CALIBRATION, "The flat's own dark or bias frames.", "F")] = None,
    bad_pixels: Annotated[
        str | None, option(_CALIBRATION, "A mask; camera, for a DNG's list of defects; auto; or none.", "F")
    ] = None,
    subtract_black: Annotated[
        bool, option(_COLOUR, "Subtract the black level.", None, "--subtract-black")
    ] = False,
    white_balance: Annotated[
        str | None,
        option(
            _COLOUR,
            "camera; grey-world, or grey-world-job for all inputs alike; or each channel's gain.",
            "HOW",
        ),
    ] = None,
    srgb: Annotated[
        bool, option(_COLOUR, "Convert to sRGB with what the file states.", None, "--srgb")
    ] = False,
    colour_space: Annotated[
        str | None, option(_COLOUR, "srgb, linear-srgb, adobe-rgb or prophoto, with its ICC profile.", "NAME")
    ] = None,
    matrix: Annotated[
        str | None,
        option(_COLOUR, "From the balanced channels to linear sRGB: three rows of numbers.", "A,B,..."),
    ] = None,
    exposure: Annotated[
        str | None, option(_COLOUR, "A gain in stops; or camera, for a DNG's BaselineExposure.", "STOPS")
    ] = None,
    clip: Annotated[
        bool, option(_COLOUR, "Keep the output between black and white.", None, "--clip")
    ] = False,
    orient: Annotated[bool, option(_COLOUR, "Turn the image as the file says.", None, "--orient")] = False,
    dtype: Annotated[str | None, option(_COLOUR, "uint8, uint16 or float32. See --scale.", "TYPE")] = None,
    scale: Annotated[
        str | None,
        option(
            _COLOUR,
            "full puts white at the dtype's maximum, and keep keeps the input's units. The default, auto, is "
            "full for a colour space or another dtype than the input's, so mixed inputs get mixed scales.",
            "HOW",
        ),
    ] = None,
    crop: Annotated[
        str | None,
        option(_OUT, "Y,X,HEIGHT,WIDTH of the whole result; or camera, for the file's crop.", "REGION"),
    ] = None,
    format: Annotated[
        str | None, option(_OUT, "zarr, tiff, png, jpeg or fits. Default: by OUT's suffix, else zarr.", "F")
    ] = None,
    codec: Annotated[
        str | None, option(_OUT, "For zarr: lz4 (the default), zstd or none. Others have their own.", "C")
    ] = None,
    quality: Annotated[int | None, option(_OUT, "For JPEG: from 1 to 100. Default: 95.", "Q")] = None,
    ome_version: Annotated[str | None, option(_OUT, "For zarr: 0.5, or 0.4 for older viewers.", "V")] = None,
    chunk: Annotated[
        int | None, option(_OUT, "For zarr: the side of the chunks within a tile. Default: 512.", "N")
    ] = None,
    pyramid: Annotated[bool, option(_OUT, "Store halved copies too, in zarr and TIFF. Default: yes.")] = True,
    preview: Annotated[bool, option(_OUT, "Write a small PNG beside each image.", None, "--preview")] = False,
    reference: Annotated[
        str | None, option(_OUT, "The true image, or a folder of them, to score against.", "RGB")
    ] = None,
    simulate: Annotated[
        bool,
        option(
            _OUT, "The inputs are colour images: sample them by --pattern, and score.", None, "--simulate"
        ),
    ] = False,
    metrics_output: Annotated[
        str | None, option(_OUT, "zarr, .nc or .csv. Default: beside the images.", "PATH")
    ] = None,
    disk_check: Annotated[bool, option(_OUT, "Refuse a job that the disk cannot hold. Default: yes.")] = True,
    part: common.Part = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    cluster: common.Cluster = None,
    worker_timeout: common.WorkerTimeout = None,
    overwrite: common.Overwrite = False,
    dry_run: common.DryRun = False,
) -> None:
    """Demosaic files into one image (.zarr, .tif, .png, .jpg, .fits) or a folder. Run it again to resume."""
    settings = dict(locals())
    settings["params"] = common.assignments(settings.pop("param"))
    run_job(settings)


def run_job(settings: dict[str, Any]) -> None:
    with contextlib.ExitStack() as stack:
        if _may_start_workers(settings):
            stack.enter_context(nursery_started_early("demosaic.batch.convert"))
        _run(settings)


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


def _run(settings: dict[str, Any]) -> None:
    from demosaic.batch.convert.estimate import Estimate
    from demosaic.batch.convert.job import describe, run
    from demosaic.batch.convert.options import ConvertOptions
    from demosaic.batch.convert.plan import make_plan
    from demosaic.run.stopping import stop_cleanly

    with stop_cleanly():
        plan = make_plan(ConvertOptions.parse(settings))
        count, own = len(plan.names), set(plan.names) if plan.job.options.part else None
        outcome = describe(plan) if plan.job.options.dry_run else run(plan, progress=True)
    # Printed outside the block, where a closed pipe is not taken for a fault in storage.
    if isinstance(outcome, dict):
        _print_plan(outcome)
        Estimate(plan).check_disk()
        return
    _print_results(outcome)
    # In an array, the metrics cover the other parts too.
    failures = outcome["image"].values[outcome["error"].values != ""]
    if failed := sum(own is None or name in own for name in failures):
        print(
            f"{failed} of {count} inputs failed. The metrics give the reasons, in `error`.", file=sys.stderr
        )
        raise typer.Exit(1)


def _print_plan(plan: dict[str, Any]) -> None:
    print_facts(
        {
            "method": plan["method"],
            "images": f"{plan['images']:,} to do, {plan['finished_images']:,} finished",
            "tiles": f"{plan['tiles']:,} of at most {plan['tile']} x {plan['tile']}",
            "halo": f"{plan['halo']} pixels",
            "tasks": f"about {plan['tasks']:,}",
            "memory per task": size_text(plan["task_memory"]),
            "output size": f"{size_text(plan['output_bytes'])} before compression",
            "estimated time": f"{time_text(plan['estimated_seconds'])} on {plan['workers']} worker(s)",
        }
    )


def _print_results(dataset: "PlainDataset | xr.Dataset") -> None:
    import numpy as np

    def shown(name: str) -> list[Any]:
        return dataset[name].values[finished[:_MOST_ROWS]].tolist()

    finished = np.flatnonzero(dataset["error"].values == "")
    columns = {
        "image": [printable(name) for name in shown("image")],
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
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    if (more := len(finished) - _MOST_ROWS) > 0:
        print(f"... and {more:,} more")
    facts = {
        "method": dataset.attrs["method"]
        + " (approximate: its halo was shortened)" * dataset.attrs["approximate"]
    }
    if "cpsnr" in dataset and not np.isnan(dataset["cpsnr"].values).all():
        facts["mean CPSNR"] = f"{np.nanmean(dataset['cpsnr'].values):.2f} dB"
    print()
    print_facts(facts | {"output": dataset.attrs["output"], "metrics": dataset.attrs["metrics_output"]})
