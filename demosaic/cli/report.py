"""`demosaic report`: a sweep as one HTML page."""

from typing import Annotated

import typer

from demosaic.core.terminal import printable


def report(
    metrics: Annotated[str, typer.Argument(help="The output of a sweep.")],
    output: Annotated[str, typer.Option("--output", "-o", help="The page to write.", metavar="REPORT.html")],
    metric: Annotated[
        str | None, typer.Option(help="What to rank by. Default: the sweep's first metric.")
    ] = None,
    crops: Annotated[int, typer.Option(min=0, help="How many images to show magnified crops of.")] = 3,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not a report.")
    ] = False,
) -> None:
    """Write a sweep's ranking, plots, paired tests and crops as one self-contained HTML page."""
    from demosaic.report.page import write_report
    from demosaic.storage.location import Location

    page = Location.of(output)
    for note in write_report(Location.of(metrics), page, metric=metric, crops=crops, overwrite=overwrite):
        typer.echo(printable(note), err=True)
    typer.echo(printable(page))
