"""A table as plain columns. Every table that a command prints is laid out here."""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace

from demosaic.core.terminal import printable
from demosaic.report.layout import GAP, Table, split, wrapped


def as_text(table: Table, width: int, stress: Callable[[str], str]) -> str:
    """No wider than `width`. `stress` marks the title and the best cells."""
    table = replace(
        table,
        columns=list(map(printable, table.columns)),
        rows=[list(map(printable, row)) for row in table.rows],
    )
    blocks = ["\n".join(_lines(*each, stress)) for each in (split(table, width) if table.rows else ())]
    if table.note:
        blocks.append(textwrap.fill(printable(table.note), width, break_on_hyphens=False))
    return "\n".join([*map(stress, textwrap.wrap(printable(table.title), width)), "\n\n".join(blocks)])


def _lines(table: Table, widths: list[int], stress: Callable[[str], str]) -> Iterator[str]:
    name_at = table.labels - 1
    indent = " " * sum(size + GAP for size in widths[:name_at])
    for y, row in enumerate([table.columns, *table.rows], -1):
        if not row:
            continue
        first, *more = wrapped(row[name_at], widths[name_at])
        cells = [*row[:name_at], first, *row[table.labels :]]
        cells = [
            cell.ljust(size) if x < table.labels else cell.rjust(size)
            for x, (cell, size) in enumerate(zip(cells, widths, strict=True))
        ]
        yield (" " * GAP).join(stress(c) if (y, x) in table.best else c for x, c in enumerate(cells)).rstrip()
        yield from (indent + line for line in more)
