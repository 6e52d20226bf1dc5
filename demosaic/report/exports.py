"""Rankings as LaTeX, Markdown and CSV."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

from demosaic.core.terminal import printable
from demosaic.report.layout import Table, split, wrapped
from demosaic.report.statistics import Ranking, half_width
from demosaic.report.tables import ranking_table
from demosaic.storage.csv_dataset import escaped

WRITTEN_BY = "Written by dask-demosaic"
CSV_START = "set,light,noise,rank,variant,algorithm,images"
LATEX_WIDTH = 75  # characters that fit across an article's page, in a small size and with narrow gaps
_NARROWEST_HEADING = 8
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


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in printable(text).replace("--", "-\0-"))
    return re.sub(r"^-(?=\d)", "$-$", escaped.replace("\0", "{}"))


def _stacked(lines: list[str], level_with: str, aligned: str) -> str:
    """One cell. Its top (t) or bottom (b) line is level with the rest of the row."""
    text = r"\\".join(map(_latex, lines))
    return (
        rf"\begin{{tabular}}[{level_with}]{{@{{}}{aligned}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text
    )


def _with_narrow_headings(table: Table) -> Table:
    """Broken into lines about as wide as their numbers, so that more columns fit side by side."""
    headings = []
    for heading, *cells in zip(table.columns, *table.rows, strict=True):
        width = max(_NARROWEST_HEADING, *map(len, [*cells, *heading.split()]))
        headings.append("\n".join(wrapped(heading, width)))
    return replace(table, columns=headings)


def as_latex(rankings: Sequence[Ranking]) -> str:
    """Tables to \\input, which need no package."""
    lines = [f"% {WRITTEN_BY}"]
    for table in (ranking_table(one) for one in rankings):
        if not table.rows:
            lines.append(f"% {_latex(table.title)}: {_latex(table.note)}")
            continue
        caption = f"{table.title}. Means, with 95% intervals. {table.note}".strip()
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines.append(rf"\caption{{{_latex(caption)}}}")
        for part, widths in split(_with_narrow_headings(table), LATEX_WIDTH):
            rows = [[_stacked(heading.split("\n"), "b", "r") for heading in part.columns]]
            for rank, name, *numbers in part.rows:
                rows.append([rank, _stacked(wrapped(name, widths[1]), "t", "l"), *map(_latex, numbers)])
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
    writer.writerow([*CSV_START.split(","), *map(escaped, headings)])
    for one in (ranking for ranking in rankings if ranking.variants):
        dataset, tests = one.dataset, one.against_baseline
        sets = "+".join(dict.fromkeys(dataset["set"].values.tolist())) if "set" in dataset.coords else ""
        light = dataset["light"].item() if "light" in dataset.coords else "encoded"
        columns = [one.scores.mean(), half_width(one.scores), one.gaps.mean(), half_width(one.gaps)]
        columns += [{} if tests is None else tests["holm"], *map(one.alongside, others)]
        algorithms = dataset["algorithm"].to_series()
        for rank, variant in enumerate(one.variants, 1):
            numbers = (float(column.get(variant, "nan")) for column in columns)
            labels = [escaped(sets), light, one.noise, rank, escaped(variant), escaped(algorithms[variant])]
            writer.writerow(
                [*labels, len(one.scores), *(value if value == value else "" for value in numbers)]
            )
    return text.getvalue()
