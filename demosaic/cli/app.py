"""The commands. Each imports what it needs only when it runs, so that help comes at once."""

from typing import Annotated

import typer

from demosaic.cli.convert import convert
from demosaic.cli.help import CommandWithHelp, ProgramWithHelp
from demosaic.cli.inspect import inspect
from demosaic.cli.methods import methods
from demosaic.cli.report import report
from demosaic.cli.run import run
from demosaic.cli.samples import samples
from demosaic.cli.status import status
from demosaic.cli.sweep import sweep
from demosaic.version import __version__

app = typer.Typer(
    cls=ProgramWithHelp,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (convert, sweep, run, inspect, methods, status, report, samples):
    app.command(cls=CommandWithHelp)(command)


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

    The exit status is 0 when all is done, 1 if some items failed or the job stopped, 2 if the request was
    refused before any work, and 130 after an interruption.
    """
