"""`demosaic sweep`: score methods on reference images, and print the ranking."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.api.keywords import SweepKeywords
from demosaic.cli import completion, flags
from demosaic.cli.flags import FlagGroup
from demosaic.cli.printing import print_table, time_text
from demosaic.core.errors import count_text, size_text
from demosaic.core.terminal import printable, printable_error

if TYPE_CHECKING:
    import xarray as xr

    from demosaic.batch.sweep.job import Outcome

_GRID = FlagGroup("What to sweep (lists have commas between their items)", SweepKeywords)
_TOOLS = FlagGroup("Other tools", SweepKeywords)
_PROTOCOL = FlagGroup("How results are scored", SweepKeywords)
_RUNNING = FlagGroup(flags.RUNNING.title, SweepKeywords)
_MOST_RANKED, _MOST_REASONS, _MOST_LABELS = 40, 10, 8


def sweep(
    references: Annotated[
        list[str],
        typer.Argument(
            help="Full-colour images: files, folders, globs or URLs; chart://zone-plate; or "
            "chart://siemens-star."
        ),
    ],
    output: flags.Output,
    method: Annotated[list[str] | None, _GRID.value("method", "A,B", completion.methods)] = None,
    param: Annotated[
        list[str] | None,
        _GRID.flag(
            "--param",
            "Try values of a parameter, which is NAME or METHOD.NAME. Give one, a list, or a range "
            "KIND:FIRST:LAST:COUNT, where KIND is linear, log, random or lograndom. Repeat it for more.",
            "NAME=VALUES",
        ),
    ] = None,
    pattern: Annotated[list[str] | None, _GRID.value("pattern", "A,B", completion.colour_patterns)] = None,
    noise: Annotated[list[str] | None, _GRID.value("noise", "A,B")] = None,
    denoise: Annotated[str | None, _GRID.value("denoise", "HOW", ("true", "auto"))] = None,
    light: Annotated[list[str] | None, _GRID.value("light", "A,B", ("encoded", "linear"))] = None,
    seed: Annotated[list[str] | None, _GRID.value("seed", "N,M")] = None,
    metric: Annotated[list[str] | None, _PROTOCOL.value("metric", "A,B", completion.metrics)] = None,
    border: Annotated[str | None, _PROTOCOL.value("border", "N")] = None,
    peak: Annotated[float | None, _PROTOCOL.value("peak", "N")] = None,
    rounding: Annotated[bool, _PROTOCOL.on_by_default("rounding")] = True,
    clip: Annotated[bool, _PROTOCOL.on_by_default("clip")] = True,
    edge: Annotated[str | None, _PROTOCOL.value("edge", "RULE", ("mirror", "repeat"))] = None,
    portrait: Annotated[
        str | None, _PROTOCOL.value("portrait", "TURN", ("upright", "clockwise", "anticlockwise"))
    ] = None,
    display: Annotated[str | None, _PROTOCOL.value("display", "NAME", ("srgb", "crt1996"))] = None,
    mosaics: Annotated[str | None, _TOOLS.value("mosaics", "FOLDER")] = None,
    results: Annotated[
        list[str] | None,
        _TOOLS.flag("--results", "Score another tool's images too. Repeat it for more.", "NAME=FOLDER"),
    ] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    cluster: flags.Cluster = None,
    worker_timeout: flags.WorkerTimeout = None,
    tile: Annotated[int | None, _RUNNING.value("tile", "N")] = None,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    quiet: flags.Quiet = False,
) -> None:
    """Score and rank methods on images whose true colours are known.

    Each image is sampled as a sensor would, demosaicked, and compared with itself. The scores are stored as
    zarr, or as netCDF (.nc) or CSV by the output's suffix. The same command resumes or extends a sweep.
    """
    settings = {name: value for name, value in locals().items() if value is not None and value != []}
    settings["params"] = flags.assignments(settings.pop("param", None))
    run_job(settings, settings.pop("quiet"))


def run_job(settings: dict[str, Any], quiet: bool) -> None:
    """Run the sweep that flags or a manifest describe, and print its result."""
    from demosaic.batch.sweep.job import run_sweep
    from demosaic.batch.sweep.options import SweepOptions
    from demosaic.run.progress import quietly
    from demosaic.storage.credentials import redact

    options = SweepOptions.parse(settings)
    with quietly(quiet):
        outcome = run_sweep(options, progress=True)
    if options.dry_run:
        _print_plan(outcome)
        _print_counts(outcome, redact(options.output), "to compute")
    elif not quiet:
        _print_rankings(outcome.dataset)
        _print_counts(outcome, redact(options.output), "computed")
    if outcome.dataset.attrs["failed_cells"]:
        _print_failures(outcome.dataset)
        raise typer.Exit(1)


def _print_plan(outcome: "Outcome") -> None:
    for dimension in outcome.dataset["error"].dims:
        labels = list(map(str, outcome.dataset[dimension].values))
        listed = ", ".join(labels[:_MOST_LABELS]) + (", ..." if len(labels) > _MOST_LABELS else "")
        typer.echo(printable(f"{dimension}: {len(labels):,} ({listed})"))
    duration, memory = time_text(outcome.seconds / outcome.slots), size_text(outcome.task_memory)
    typer.echo(f"Roughly {duration}, with tasks running {outcome.slots} at a time in up to {memory} each.")


def _print_rankings(dataset: "xr.Dataset") -> None:
    from demosaic.report.scores import metrics_of
    from demosaic.report.statistics import rankings_of
    from demosaic.report.tables import ranking_table

    for ranking in rankings_of(dataset, metrics_of(dataset)[0]):
        print_table(ranking_table(ranking, _MOST_RANKED))
        typer.echo()


def _print_counts(outcome: "Outcome", output: str, state_of_new: str) -> None:
    failed = outcome.dataset.attrs["failed_cells"]
    new = outcome.cells - outcome.reused - failed
    typer.echo(
        f"{printable(output)}: {count_text(outcome.cells, 'cell')}; {new:,} {state_of_new}, "
        f"{outcome.reused:,} already stored, {failed:,} failed."
    )
    if outcome.unused:
        typer.echo(f"Kept for a later sweep: {count_text(outcome.unused, 'stored cell')} outside this one.")


def _print_failures(dataset: "xr.Dataset") -> None:
    from demosaic.report.tables import failure_table

    failures = failure_table(dataset, _MOST_REASONS)
    for cell, reason, count in failures.rows:
        more = "" if count == "1" else f"; {count} cells in all"
        typer.echo(printable_error(f"Failed ({cell}{more}): {reason}"), err=True)
    if failures.note:
        typer.echo(failures.note, err=True)
