"""Rankings as LaTeX, Markdown, CSV and plain columns."""

import csv
import io
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from demosaic.core.terminal import printable
from demosaic.report.statistics import Ranking, half_width
from demosaic.report.tables import Table, ranking_table

WRITTEN_BY = "Written by dask-demosaic"
CSV_START = "set,light,noise,rank,variant,algorithm,images"
LATEX_WIDTH = 70  # characters that fit across an article's page in a small size
_GAP = 2
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"},
    **{
        "±": r"$\pm$",
        "−": "$-$",
        "–": "--",
        "Δ": r"$\Delta$",
        "σ": r"$\sigma$",
        "²": "$^2$",
        "×": r"$\times$",
    },
    **{"[": "{[}", "]": "{]}"},
}


def split(table: Table, width: int) -> Iterator[tuple[Table, list[int]]]:
    """Tables no wider than `width`, each with the names again, and their columns' widths."""
    widths = [max(map(len, column)) for column in zip(table.columns, *table.rows, strict=True)]
    names, numbers = list(range(table.labels)), list(range(table.labels, len(widths)))

    def total(columns: Sequence[int]) -> int:
        return sum(widths[at] + _GAP for at in columns) - _GAP

    spare = width - total([*names[:-1], *numbers[:2]]) - _GAP
    widths[names[-1]] = min(widths[names[-1]], max(spare, 16))
    while numbers:
        kept = [*names, numbers.pop(0)]
        while numbers and total([*kept, numbers[0]]) <= width:
            kept.append(numbers.pop(0))
        part = replace(
            table,
            columns=[table.columns[at] for at in kept],
            rows=[[row[at] for at in kept] for row in table.rows],
            best={(y, kept.index(x)) for y, x in table.best if x in kept},
            note="" if numbers else table.note,
        )
        yield part, [widths[at] for at in kept]


def _wrapped(name: str, width: int) -> list[str]:
    """Broken only between its parameters, so that their values stay whole."""
    lines = [""]
    for piece in re.split(r"(?<=[,(])", name):
        if lines[-1] and len(lines[-1] + piece) > width:
            lines.append("")
        lines[-1] += piece
    return [part for line in lines for part in textwrap.wrap(line, width)] or [""]


def as_text(table: Table, width: int, stress: Callable[[str], str]) -> str:
    lines = [stress(line) for line in textwrap.wrap(printable(table.title), width)]
    for part, widths in split(table, width) if table.rows else ():
        name_at = part.labels - 1
        for y, row in enumerate([part.columns, *part.rows], -1):
            first, *more = _wrapped(printable(row[name_at]), widths[name_at])
            cells = [*row[:name_at], first, *map(printable, row[part.labels :])]
            cells = [
                cell.ljust(size) if x < part.labels else cell.rjust(size)
                for x, (cell, size) in enumerate(zip(cells, widths, strict=True))
            ]
            lines.append(
                (" " * _GAP).join(stress(c) if (y, x) in part.best else c for x, c in enumerate(cells))
            )
            lines += [" " * sum(size + _GAP for size in widths[:name_at]) + line for line in more]
        lines.append("")
    notes = textwrap.wrap(printable(table.note), width)
    return "\n".join([*lines, *notes, ""] if notes else lines)


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in printable(text).replace("--", "-\0-"))
    return re.sub(r"^-(?=\d)", "$-$", escaped.replace("\0", "{}"))


def as_latex(rankings: Sequence[Ranking]) -> str:
    """Tables to \\input, which need no package."""
    lines = [f"% {WRITTEN_BY}"]
    for table in (ranking_table(one) for one in rankings):
        if not table.rows:
            lines.append(f"% {_latex(table.title)}: {_latex(table.note)}")
            continue
        caption = f"{table.title}. Means, with 95% intervals. {table.note}".strip()
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize", rf"\caption{{{_latex(caption)}}}"]
        for part, widths in split(table, LATEX_WIDTH):
            rows = [list(map(_latex, row)) for row in (part.columns, *part.rows)]
            for row, cells in zip(rows[1:], part.rows, strict=True):
                if len(pieces := _wrapped(cells[1], widths[1])) > 1:
                    stacked = r"\\".join(map(_latex, pieces))
                    row[1] = rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{stacked}\end{{tabular}}"
            for y, x in part.best:
                rows[y + 1][x] = rf"\textbf{{{rows[y + 1][x]}}}"
            head, *body = (" & ".join(row) + r" \\" for row in rows)
            lines.append(rf"\par\smallskip\begin{{tabular}}{{rl{'r' * (len(widths) - 2)}}}")
            lines += [r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        lines += [r"\end{table}", ""]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", printable(text))


def as_markdown(rankings: Sequence[Ranking]) -> str:
    lines = [f"<!-- {WRITTEN_BY} -->"]
    for table in (ranking_table(one) for one in rankings):
        lines += ["", f"**{_markdown(table.title)}**", ""]
        if table.rows:
            rows = [list(map(_markdown, row)) for row in table.rows]
            for y, x in table.best:
                rows[y][x] = f"**{rows[y][x]}**"
            rule = ["--:", ":--", *["--:"] * (len(table.columns) - 2)]
            lines += [f"| {' | '.join(row)} |" for row in (list(map(_markdown, table.columns)), rule, *rows)]
        lines += ["", _markdown(table.note)] if table.note else []
    return "\n".join(lines) + "\n"


def as_csv(rankings: Sequence[Ranking]) -> str:
    """One row for each ranked variant, with numbers in full."""
    metric, text = rankings[0].metric, io.StringIO()
    others = rankings[0].others
    headings = [metric, f"{metric}_interval", "gap", "gap_interval", "holm_p", *others]
    headings = [f"{name}_per_megapixel" if name == "seconds" else name for name in headings]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*CSV_START.split(","), *map(_inert, headings)])
    for one in (ranking for ranking in rankings if ranking.variants):
        dataset, tests = one.dataset, one.against_baseline
        sets = "+".join(dict.fromkeys(dataset["set"].values.tolist())) if "set" in dataset.coords else ""
        light = dataset["light"].item() if "light" in dataset.coords else "encoded"
        columns = [one.scores.mean(), half_width(one.scores), one.gaps.mean(), half_width(one.gaps)]
        columns += [{} if tests is None else tests["holm"], *map(one.alongside, others)]
        algorithms = dataset["algorithm"].to_series()
        for rank, variant in enumerate(one.variants, 1):
            numbers = (float(column.get(variant, "nan")) for column in columns)
            labels = [_inert(sets), light, one.noise, rank, _inert(variant), _inert(algorithms[variant])]
            writer.writerow(
                [*labels, len(one.scores), *(value if value == value else "" for value in numbers)]
            )
    return text.getvalue()


def _inert(text: str) -> str:
    """So that a spreadsheet does not evaluate it."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
