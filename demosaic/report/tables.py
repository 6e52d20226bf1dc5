"""Tables as plain text cells, for the terminal and the page alike."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from demosaic.metrics.catalogue import METRICS
from demosaic.report.statistics import Ranking, half_width, metrics_of, paired_tests, per_image

ABSENT = "–"


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]
    labels: int = 1  # how many columns, from the left, hold names and not numbers
    note: str = ""
    best: set[tuple[int, int]] = field(default_factory=set)  # cells to stress, as (row, column)


def heading(metric: str) -> str:
    units = "s/MP" if metric == "seconds" else METRICS[metric].units
    return METRICS[metric].title + ("" if units == "1" else f" ({units})")


def number(value: float, metric: str, sign: str = "") -> str:
    if math.isnan(value):
        return ABSENT
    return f"{value:{sign}#.3g}" if metric == "seconds" else f"{value:{sign}.{METRICS[metric].decimals}f}"


def _with_interval(mean: float, half: float, metric: str, sign: str = "") -> str:
    return number(mean, metric, sign) + (f" ± {number(half, metric)}" if math.isfinite(half) else "")


def _best_of(values: np.ndarray, metric: str) -> list[int]:
    known = values[~np.isnan(values)]
    if known.size < 2:
        return []
    return np.flatnonzero(
        values == (known.max() if METRICS[metric].higher_is_better else known.min())
    ).tolist()


def _first_of(most: int, count: int, things: str) -> str:
    return (
        f"These are the first {most:,} of {count:,} {things}; the dataset has them all."
        if count > most
        else ""
    )


def ranking_table(dataset: xr.Dataset, ranking: Ranking, most: int) -> Table:
    """Variants from the best down, with intervals for the ranking metric and means of the others."""
    metric, shown = ranking.metric, ranking.variants[:most]
    images = "1 image" if len(ranking.scores) == 1 else f"{len(ranking.scores):,} images"
    title = f"Ranked by {METRICS[metric].title} over {images}, noise {ranking.noise}"
    note = f"{ranking.caveat} {_first_of(most, len(ranking.variants), 'variants')}".strip()
    if not shown:
        return Table(title, [], [], note=note)
    others = [name for name in metrics_of(dataset) if name != metric]
    columns = [[str(rank + 1) for rank in range(len(shown))], shown]
    for scores, sign in ((ranking.scores[shown], ""), (ranking.gaps[shown], "+")):
        pairs = zip(scores.mean(), half_width(scores), strict=True)
        columns.append([_with_interval(mean, half, metric, sign) for mean, half in pairs])
    columns[-1][0] = ""
    best = {(0, 2)} if len(shown) > 1 else set()
    for name in others:
        means = ranking.alongside(dataset, name).to_numpy()
        best |= {(row, len(columns)) for row in _best_of(means, name)}
        columns.append([number(mean, name) for mean in means[:most]])
    headings = ["#", "Variant", heading(metric), "Gap to first", *map(heading, others)]
    return Table(title, headings, [list(row) for row in zip(*columns, strict=True)], 2, note, best)


def image_table(dataset: xr.Dataset, metric: str, noise: str, variants: list[str], most: int) -> Table:
    everything = per_image(dataset, metric, noise)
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
        f"{heading(metric)}, noise {noise}", ["Image", *variants], rows, 1, " ".join(notes).strip(), best
    )


def tests_table(ranking: Ranking, variants: list[str]) -> Table:
    metric = ranking.metric
    tests: pd.DataFrame = paired_tests(ranking.scores, variants, METRICS[metric].higher_is_better)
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
    best = {(row, columns.index("Holm p")) for row in np.flatnonzero(tests["holm"] < 0.05).tolist()}
    return Table(f"{heading(metric)}, noise {ranking.noise}", columns, rows, 2, best=best)


def failure_table(dataset: xr.Dataset, most: int) -> Table:
    """Each reason for which cells failed, with the first such cell."""
    errors = dataset["error"]
    counts: dict[str, int] = defaultdict(int)
    first: dict[str, str] = {}
    values = errors.values
    for place in map(tuple, np.argwhere(values != "")):
        counts[values[place]] += 1
        if values[place] not in first and len(first) < most:
            labels = (dataset[name].values[at] for name, at in zip(errors.dims, place, strict=True))
            first[values[place]] = ", ".join(labels)
    rows = [[cell, reason, f"{counts[reason]:,}"] for reason, cell in first.items()]
    return Table(
        "Failed cells", ["First cell", "Reason", "Cells"], rows, 2, _first_of(most, len(counts), "reasons")
    )
