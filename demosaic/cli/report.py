"""`demosaic report`: a sweep as one HTML page, or as tables."""

from typing import Annotated

import typer

from demosaic.cli import completion
from demosaic.cli.flags import OUTPUT
from demosaic.core.terminal import printable


def report(
    scores: Annotated[list[str], typer.Argument(help="The output of a sweep. Several are merged.")],
    output: Annotated[
        str, OUTPUT.flag("--output -o", "The file to write: .html, .tex, .md or .csv.", "REPORT")
    ],
    metric: Annotated[
        str | None,
        OUTPUT.flag(
            "--metric", "What to rank by. Default: the sweep's first metric.", "NAME", completion.metrics
        ),
    ] = None,
    baseline: Annotated[
        str | None, OUTPUT.flag("--baseline", "Test every other variant against this one.", "VARIANT")
    ] = None,
    crops: Annotated[
        int,
        typer.Option(
            min=0,
            help="How many images of each set to show magnified. Default: 3.",
            metavar="N",
            rich_help_panel=OUTPUT.title,
        ),
    ] = 3,
    overwrite: Annotated[bool, OUTPUT.flag("--overwrite", "Replace a file that is not a report.")] = False,
    quiet: Annotated[
        bool, OUTPUT.flag("--quiet -q", "Print only warnings, and not the report's path.")
    ] = False,
) -> None:
    """Write a sweep's results as a web page, or as tables.

    The page is one file, with the ranking, plots, paired tests and crops. The other formats hold the ranking.
    """
    from demosaic.batch.sweep.opening import open_sweep
    from demosaic.report.writing import write_report
    from demosaic.run.progress import COMPILING
    from demosaic.stencil.runtime.listeners import on_compiling
    from demosaic.storage.location import Location

    merged = open_sweep(*scores) if scores[1:] else scores[0]
    with on_compiling(lambda: None if quiet else typer.echo(COMPILING, err=True)):  # the crops run methods
        notes = write_report(
            merged, output, metric=metric, baseline=baseline, crops=crops, overwrite=overwrite
        )
    for note in notes:
        typer.echo(printable(note), err=True)
    if not quiet:
        typer.echo(printable(Location.of(output)))
