"""`demosaic report`: a sweep as one HTML page, or as tables."""

from typing import Annotated

import typer

from demosaic.core.terminal import printable


def report(
    metrics: Annotated[list[str], typer.Argument(help="The output of a sweep. Several are merged.")],
    output: Annotated[
        str,
        typer.Option("--output", "-o", help="A page (.html), or tables (.tex, .md, .csv).", metavar="REPORT"),
    ],
    metric: Annotated[
        str | None, typer.Option(help="What to rank by. Default: the sweep's first metric.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(help="Test every other variant against this one.", metavar="VARIANT")
    ] = None,
    crops: Annotated[int, typer.Option(min=0, help="How many images of each set to show crops of.")] = 3,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not a report.")
    ] = False,
) -> None:
    """Write a sweep's ranking, plots, paired tests and crops as one self-contained page, or its tables."""
    from demosaic.batch.sweep.opening import open_sweep
    from demosaic.report.writing import write_report
    from demosaic.storage.location import Location

    scores = open_sweep(*metrics) if metrics[1:] else metrics[0]
    for note in write_report(
        scores, output, metric=metric, baseline=baseline, crops=crops, overwrite=overwrite
    ):
        typer.echo(printable(note), err=True)
    typer.echo(printable(Location.of(output)))
