"""A table of text cells, and how it is cut to fit a width. The terminal, LaTeX and the page all use it."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

GAP = 2  # characters between columns
_NARROWEST_NAMES = 16


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]  # the headings, if it has any. For LaTeX they may have several lines
    rows: list[list[str]]
    labels: int = 1  # how many columns, from the left, hold names and not numbers
    note: str = ""
    best: set[tuple[int, int]] = field(default_factory=set)  # cells to stress, as (row, column)


def split(table: Table, width: int) -> Iterator[tuple[Table, list[int]]]:
    """Tables no wider than `width`, each with the names again, and their columns' widths."""
    rows = [table.columns, *table.rows] if table.columns else table.rows
    widths = [max(map(len, "\n".join(column).split("\n"))) for column in zip(*rows, strict=True)]
    names, numbers = list(range(table.labels)), list(range(table.labels, len(widths)))

    def total(columns: Sequence[int]) -> int:
        return sum(widths[at] + GAP for at in columns) - GAP

    spare = width - total([*names[:-1], *numbers[:2]]) - GAP
    widths[names[-1]] = min(widths[names[-1]], max(spare, _NARROWEST_NAMES))
    groups = [[*names, *numbers[:1]]]
    for at in numbers[1:]:
        if total([*groups[-1], at]) > width:
            groups.append([*names])
        groups[-1].append(at)
    for kept in groups:
        part = replace(
            table,
            columns=[table.columns[at] for at in kept if table.columns],
            rows=[[row[at] for at in kept] for row in table.rows],
            best={(y, kept.index(x)) for y, x in table.best if x in kept},
        )
        yield part, [widths[at] for at in kept]


def wrapped(text: str, width: int) -> list[str]:
    """Broken between words or between a variant's parameters, so that their values stay whole."""
    if len(text) <= width:
        return [text]
    lines = [""]
    for piece in re.split(r"(?<=[, ])(?! )|(?<=\S\()", text):
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [part for line in lines for part in textwrap.wrap(line, width)] or [""]
