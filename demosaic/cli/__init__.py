"""The `demosaic` command: argument parsing and printing only."""

import atexit
import gc
import sys

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.core.terminal import printable

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def main() -> None:
    from demosaic.cli.app import app
    from demosaic.run.stopping import before_work

    atexit.register(gc.freeze)  # or a fifth of a small job goes to searching the libraries for garbage
    try:
        with before_work():  # a job that has begun reports its own storage faults
            app(prog_name="demosaic")
    except DemosaicError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(REFUSED)
    except JobStopped as error:
        print(printable(f"Stopped: {error}"), file=sys.stderr)
        sys.exit(FAILED)
    except SystemExit as exit:
        if exit.code == INTERRUPTED:
            print("Interrupted. Finished work is kept, and the same command resumes it.", file=sys.stderr)
        raise
