"""The `demosaic` command: argument parsing and printing only."""

import atexit
import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.core.terminal import printable, printable_error

FAILED, REFUSED, INTERRUPTED = 1, 2, 130
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def main() -> None:
    from demosaic.cli.app import app
    from demosaic.run.stopping import before_work

    atexit.register(gc.freeze)  # or a fifth of a small job goes to searching the libraries for garbage
    try:
        with _plain_warnings(), before_work():  # a job that has begun reports its own storage faults
            app(prog_name="demosaic")
    except DemosaicError as error:
        print(printable_error(f"Error: {error}"), file=sys.stderr)
        sys.exit(REFUSED)
    except JobStopped as error:
        print(printable(f"Stopped: {error}"), file=sys.stderr)
        sys.exit(FAILED)
    except SystemExit as exit:
        if exit.code == INTERRUPTED:
            print("Interrupted. Finished work is kept, and the same command resumes it.", file=sys.stderr)
        raise


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Libraries quote names and headers in their warnings too."""
    usual, last_resort = warnings.formatwarning, logging.lastResort or logging.Handler()

    def plain(message: Any, *where: Any, **named: Any) -> str:
        if where[1].startswith(_PACKAGE):  # ours, whose place in the source would tell the user nothing
            return printable(f"Warning: {message}") + "\n"
        return usual(printable(message), *where, **named)

    def tidy(record: logging.LogRecord) -> bool:
        record.msg, record.args = printable(record.getMessage()), None
        return True

    warnings.formatwarning = plain  # type: ignore[assignment]
    last_resort.addFilter(tidy)
    try:
        yield
    finally:
        warnings.formatwarning = usual
        last_resort.removeFilter(tidy)
