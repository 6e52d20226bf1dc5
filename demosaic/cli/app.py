"""The commands. Each imports what it needs only when it runs, so that help comes at once."""

from typing import Annotated

import typer

from demosaic.cli.convert import convert
from demosaic.cli.inspect import inspect
from demosaic.cli.methods import methods
from demosaic.cli.report import report
from demosaic.cli.run import run
from demosaic.cli.status import status
from demosaic.cli.sweep import sweep
from demosaic.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (convert, sweep, run, inspect, methods, status, report):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dask-demosaic {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Demosaic Bayer and other mosaics, from one frame to gigapixels, on a laptop or a cluster.

    Exit status: 0 done; 1 some items failed, or the job stopped; 2 refused before any work.
    """
