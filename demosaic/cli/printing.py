"""How the commands print their tables, facts and times."""

import datetime
import functools
import shutil
import sys
from collections.abc import Iterable

import typer

from demosaic.report.layout import Table
from demosaic.report.text import as_text


def print_table(table: Table, *, keep_rows_whole: bool = False) -> None:
    """Fitted to the terminal, or to 80 columns in a pipe. Rows that hold paths are better kept whole."""
    width = sys.maxsize if keep_rows_whole else shutil.get_terminal_size().columns
    typer.echo(as_text(table, width, functools.partial(typer.style, bold=True)))


def print_facts(facts: Iterable[tuple[str, object]], *, keep_rows_whole: bool = True) -> None:
    rows = [[name, str(value)] for name, value in facts]
    print_table(Table("", [], rows, labels=2), keep_rows_whole=keep_rows_whole)


def time_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(datetime.timedelta(seconds=round(seconds)))
