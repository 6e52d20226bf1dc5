"""`demosaic sweep`: score methods on reference images, and print the ranking."""

import functools
import shutil
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.cli import common
from demosaic.core.errors import size_text
from demosaic.core.terminal import printable, printable_error

if TYPE_CHECKING:
    from demosaic.batch.sweep.job import Outcome

MOST_RANKED, MOST_REASONS = 40, 10


def _grid(text: str, metavar: str) -> Any:
    return common.option("What to sweep", text, metavar)


def _protocol(text: str, metavar: str | None = None) -> Any:
    return common.option("Protocol", text, metavar)


def sweep(
    references: Annotated[
        list[str],
        typer.Argument(
            help="Full-colour files, folders, globs or URLs; chart://zone-plate; chart://siemens-star."
        ),
    ],
    output: common.Output,
    method: Annotated[
        list[str] | None, _grid("Methods, presets, all, or FILE.py:NAME. Default: the three presets.", "A,B")
    ] = None,
    results: Annotated[
        list[str] | None, _grid("Score another tool's images too. Repeat it for more.", "NAME=FOLDER")
    ] = None,
    mosaics: Annotated[str | None, _grid("Write the mosaics there, for other tools.", "FOLDER")] = None,
    param: Annotated[
        list[str] | None,
        _grid(
            "K is NAME or METHOD.NAME. V is a value, a list 1,2,3, or a range: "
            "KIND:FIRST:LAST:COUNT, where KIND is linear, log, random or lograndom.",
            "K=V",
        ),
    ] = None,
    pattern: Annotated[
        list[str] | None, _grid("Such as GRBG, xtrans or quad-RGGB. Default: RGGB.", "P,Q")
    ] = None,
    noise: Annotated[
        list[str] | None,
        _grid(
            "none, gaussian:5, poisson:100 or poisson:100+gaussian:5, on a scale of 0-255. "
            "A strength may be a list or a range.",
            "SPEC",
        ),
    ] = None,
    denoise: Annotated[
        bool,
        common.option(
            "What to sweep", "Tell each cell's true noise to the methods that take sigma.", None, "--denoise"
        ),
    ] = False,
    light: Annotated[
        list[str] | None, _grid("encoded (the default); or linear, which undoes sRGB's curve first.", "A,B")
    ] = None,
    metric: Annotated[
        list[str] | None,
        _grid(
            "cpsnr (the default), psnr_r, psnr_g, psnr_b, ssim, scielab, ciede2000, fsim, fsimc, zipper, "
            "zipper_rgb, all, or FILE.py:NAME. The first ranks. seconds is always measured.",
            "A,B",
        ),
    ] = None,
    border: Annotated[
        str | None, _protocol("Pixels not scored: N, or TOP,LEFT,BOTTOM,RIGHT. Default: 0.", "N")
    ] = None,
    rounding: Annotated[bool, _protocol("Round results for integer references. Default: yes.")] = True,
    clip: Annotated[bool, _protocol("Clip results to between 0 and the peak. Default: yes.")] = True,
    edge: Annotated[str | None, _protocol("mirror (the default), or repeat the edge sample.", "RULE")] = None,
    portrait: Annotated[
        str | None, _protocol("upright (the default), clockwise or anticlockwise.", "TURN")
    ] = None,
    peak: Annotated[
        float | None, _protocol("The value of white. Needed for all but 8-bit references.", "N")
    ] = None,
    display: Annotated[str | None, _protocol("For S-CIELAB: srgb (the default) or crt1996.", "NAME")] = None,
    seed: Annotated[
        list[str] | None,
        _protocol("Of the noise and of random ranges. Several repeat the noise. Default: 0.", "N,M"),
    ] = None,
    tile: Annotated[int | None, typer.Option(help="Side of a tile. Default: 1024.", metavar="N")] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    cluster: common.Cluster = None,
    worker_timeout: common.WorkerTimeout = None,
    overwrite: common.Overwrite = False,
    dry_run: common.DryRun = False,
) -> None:
    """Score methods on reference images. The output is zarr, or netCDF or CSV by its suffix."""
    settings = {name: value for name, value in locals().items() if value is not None and value != []}
    params = common.assignments(settings.pop("param", None))
    run_job({**settings, "params": params})


def run_job(settings: dict[str, Any]) -> None:
    """Run the sweep that flags or a manifest describe, and print its result."""
    from demosaic.batch.sweep.job import run_sweep
    from demosaic.batch.sweep.options import SweepOptions
    from demosaic.report.exports import as_text
    from demosaic.report.scores import metrics_of
    from demosaic.report.statistics import rankings_of
    from demosaic.report.tables import failure_table, ranking_table
    from demosaic.storage.location import redact

    options = SweepOptions.parse(settings)
    outcome = run_sweep(options, progress=True)
    dataset = outcome.dataset
    cells, failed = outcome.cells, dataset.attrs["failed_cells"]
    counts = f"{cells - outcome.reused - failed:,} {'to compute' if options.dry_run else 'computed'}"
    counts += f", {outcome.reused:,} already stored, {failed:,} failed"
    if options.dry_run:
        _print_plan(outcome)
    else:
        width, bold = shutil.get_terminal_size().columns, functools.partial(typer.style, bold=True)
        for ranking in rankings_of(dataset, metrics_of(dataset)[0]):
            typer.echo(as_text(ranking_table(ranking, MOST_RANKED), width, bold))
    typer.echo(f"{printable(redact(options.output))}: {cells:,} cells; {counts}.")
    if outcome.unused:
        typer.echo(f"{outcome.unused:,} stored cells are outside this sweep. They are kept for a later one.")
    if failed:
        failures = failure_table(dataset, MOST_REASONS)
        for cell, reason, count in failures.rows:
            more = "" if count == "1" else f"; {count} cells in all"
            typer.echo(printable_error(f"Failed ({cell}{more}): {reason}"), err=True)
        if failures.note:
            typer.echo(failures.note, err=True)
        raise typer.Exit(1)


def _print_plan(outcome: "Outcome") -> None:
    for dimension in outcome.dataset["error"].dims:
        labels = list(map(str, outcome.dataset[dimension].values))
        listed = ", ".join(labels[:8]) + (", ..." if len(labels) > 8 else "")
        typer.echo(printable(f"{dimension}: {len(labels):,} ({listed})"))
    duration, memory = (
        common.time_text(outcome.seconds / outcome.slots),
        size_text(outcome.task_memory),
    )
    typer.echo(f"Roughly {duration}, with tasks running {outcome.slots} at a time in up to {memory} each.")
