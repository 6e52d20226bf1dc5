"""A sweep's rankings, scores, tests and failures as tables, for the terminal and the page alike."""

import math
import sys
from collections import defaultdict

import numpy as np
import xarray as xr

from demosaic.metrics.catalogue import METRICS, Metric
from demosaic.report.layout import Table
from demosaic.report.scores import describe_metric
from demosaic.report.statistics import LEVEL, Ranking, half_width, paired_tests, per_image

ABSENT = "–"


def heading(metric: Metric) -> str:
    units = "s/MP" if metric is METRICS["seconds"] else metric.units
    return metric.title + ("" if units == "1" else f" ({units})")


def number(value: float, metric: Metric, sign: str = "") -> str:
    if math.isnan(value):
        return ABSENT
    return f"{value:{sign}#.3g}" if metric is METRICS["seconds"] else f"{value:{sign}.{metric.decimals}f}"


def _with_interval(mean: float, half: float, metric: Metric, sign: str = "") -> str:
    return number(mean, metric, sign) + (f" ± {number(half, metric)}" if math.isfinite(half) else "")


def _best_of(values: np.ndarray, metric: Metric) -> list[int]:
    known = values[~np.isnan(values)]
    if known.size < 2:
        return []
    return np.flatnonzero(values == (known.max() if metric.higher_is_better else known.min())).tolist()


def _first_of(most: int, count: int, things: str) -> str:
    return (
        f"These are the first {most:,} of {count:,} {things}; the dataset has them all."
        if count > most
        else ""
    )


def ranking_table(ranking: Ranking, most: int = sys.maxsize) -> Table:
    """Variants from the best down, with intervals for the ranking metric and means of the others."""
    metric, shown = ranking.about, ranking.variants[:most]
    title = f"Ranked by {metric.title} over {ranking.images}, noise {ranking.noise}"
    note = f"{ranking.caveat} {_first_of(most, len(ranking.variants), 'variants')}".strip()
    if not shown:
        return Table(title, [], [], note=note)
    headings = ["#", "Variant", heading(metric), f"Gap to {'baseline' if ranking.baseline else 'first'}"]
    columns = [[str(rank + 1) for rank in range(len(shown))], shown]
    for scores, sign in ((ranking.scores[shown], ""), (ranking.gaps[shown], "+")):
        pairs = zip(scores.mean(), half_width(scores), strict=True)
        columns.append([_with_interval(mean, half, metric, sign) for mean, half in pairs])
    if (zero := ranking.baseline or shown[0]) in shown:
        columns[-1][shown.index(zero)] = "baseline" if ranking.baseline else ""
    best = {(0, 2)} if len(shown) > 1 else set()
    if (tests := ranking.against_baseline) is not None:
        holm = tests["holm"].reindex(shown)
        best |= {(row, len(columns)) for row in np.flatnonzero(holm < LEVEL).tolist()}
        headings.append("Holm p")
        columns.append(["" if math.isnan(p) else f"{p:.2g}" for p in holm])
    for name in ranking.others:
        means, (other, _) = ranking.alongside(name).to_numpy(), describe_metric(ranking.dataset, name)
        best |= {(row, len(columns)) for row in _best_of(means, other) if row < len(shown)}
        headings.append(heading(other))
        columns.append([number(mean, other) for mean in means[:most]])
    return Table(title, headings, [list(row) for row in zip(*columns, strict=True)], 2, note, best)


def image_table(ranking: Ranking, name: str, variants: list[str], most: int) -> Table:
    everything, (metric, _) = (
        per_image(ranking.dataset, name, ranking.noise),
        describe_metric(ranking.dataset, name),
    )
    scores = everything[variants].iloc[:most]
    rows, best = [], set()
    for row, (image, values) in enumerate(zip(scores.index, scores.to_numpy(), strict=True)):
        rows.append([image, *(number(value, metric) for value in values)])
        best |= {(row, column + 1) for column in _best_of(values, metric)}
    notes = (
        _first_of(most, len(everything), "images"),
        _first_of(len(variants), everything.shape[1], "variants"),
    )
    return Table(
        f"{heading(metric)}, {ranking.where}", ["Image", *variants], rows, 1, " ".join(notes).strip(), best
    )


def tests_table(ranking: Ranking, variants: list[str], most: int) -> Table:
    """Of every variant against the baseline; or without one, of each pair among `variants`."""
    metric, tests = ranking.about, ranking.against_baseline
    tests = paired_tests(ranking.scores, variants, metric.higher_is_better) if tests is None else tests
    note, tests = _first_of(most, len(tests), "variants"), tests[:most]
    rows = [
        [
            test.first,
            test.second,
            _with_interval(test.gap, test.half_width, metric, "+"),
            f"{test.wins} of {len(ranking.scores)}",
            *(
                ABSENT if math.isnan(value) else f"{value:.3g}"
                for value in (test.wilcoxon, test.holm, test.slope, test.r_squared, test.regression)
            ),
        ]
        for test in tests.itertuples()
    ]
    columns = ["A", "B", "A − B", "A wins", "Wilcoxon p", "Holm p", "Slope", "R²", "Regression p"]
    best = {(row, columns.index("Holm p")) for row in np.flatnonzero(tests["holm"] < LEVEL).tolist()}
    return Table(f"{heading(metric)}, {ranking.where}", columns, rows, 2, note, best)


def failure_table(dataset: xr.Dataset, most: int) -> Table:
    """Each reason for which cells failed, with the first such cell."""
    errors = dataset.get("error", xr.DataArray(np.array([], str))).fillna("")
    counts: dict[str, int] = defaultdict(int)
    first: dict[str, str] = {}
    values = errors.values
    for place in map(tuple, np.argwhere(values != "")):
        counts[values[place]] += 1
        if values[place] not in first and len(first) < most:
            labels = (dataset[name].values[at] for name, at in zip(errors.dims, place, strict=True))
            first[values[place]] = ", ".join(map(str, labels))
    rows = [[cell, reason, f"{counts[reason]:,}"] for reason, cell in first.items()]
    return Table(
        "Failed cells", ["First cell", "Reason", "Cells"], rows, 2, _first_of(most, len(counts), "reasons")
    )
