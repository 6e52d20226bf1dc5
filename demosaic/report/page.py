"""One self-contained HTML page from a sweep's rankings."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import jinja2
import xarray as xr

from demosaic.batch.sweep.options import Protocol
from demosaic.methods.registry import definitions
from demosaic.report import plots, tables
from demosaic.report.crops import compare_crops
from demosaic.report.layout import Table
from demosaic.report.scores import metrics_of
from demosaic.report.statistics import LEAST_FOR_TESTS, Ranking
from demosaic.report.verdict import verdict
from demosaic.version import __version__

MOST_RANKED, MOST_COLUMNS, MOST_REASONS = 200, 30, 100
MOST_CONTENDERS, MOST_VERDICTS = 8, 6
MOST_TABLE_CELLS = 150_000  # in all the tables by image, so that a browser stays quick


def as_page(
    dataset: xr.Dataset, rankings: list[Ranking], name: str, crops: int, storage_options: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """The page, and why any crops are missing."""
    ranked = [ranking for ranking in rankings if ranking.variants]
    firsts = [next(group) for _, group in itertools.groupby(ranked, lambda one: one.part)]
    judged = (ranked if len(ranked) <= MOST_VERDICTS else firsts) or rankings[:1]
    content: dict[str, Any] = defaultdict(list)
    with plots.style():
        for one in firsts:
            content["ranking_plots"] += [plots.ranking_plot(one)] if len(one.variants) > 1 else []
            content["speed_plots"] += plots.speed_plots(one)
            content["parameter_plots"] += plots.parameter_plots(one)
            content["noise_plots"] += plots.noise_plots(one, one.contenders(MOST_CONTENDERS))
            comparisons, notes = compare_crops(one, crops, storage_options)
            content["comparisons"] += comparisons
            content["crop_notes"] += [note for note in notes if note not in content["crop_notes"]]
    content |= {
        "name": name,
        "version": __version__,
        "sizes": dataset.sizes,
        "patterns": dataset["pattern"].values.tolist(),
        "protocol": {name: dataset.attrs[name] for name in Protocol.model_fields if name in dataset.attrs},
        "software": json.loads(dataset.attrs.get("software", "{}")),
        "baseline": rankings[0].baseline,
        "verdicts": [verdict(one, dataset.sizes["noise"] > 1) for one in judged],
        "rankings": [(tables.ranking_table(one, MOST_RANKED), one in judged) for one in rankings],
        "tests": [
            tables.tests_table(one, one.contenders(MOST_CONTENDERS), MOST_RANKED)
            for one in ranked
            if len(one.variants) > 1 and len(one.scores) >= LEAST_FOR_TESTS
        ],
        "methods": list(_methods(dataset, ranked)),
        "failures": tables.failure_table(dataset, MOST_REASONS),
        "by_image": _image_tables(dataset, rankings),
    }
    if "seed" in dataset.coords:
        content["protocol"]["seed"] = ", ".join(map(str, dataset["seed"].values.ravel()))
    template = resources.files("demosaic.report").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(content), content["crop_notes"]


def _methods(dataset: xr.Dataset, ranked: list[Ranking]) -> Iterator[dict[str, Any]]:
    """Each method's citation and fidelity, and the settings of its variants, from the best down."""
    facts = [
        name for name in ("algorithm", "settings", "citation", "fidelity", "origin") if name in dataset.coords
    ]
    frame = dataset["variant"].coords.to_dataset().reset_coords()[facts].to_dataframe()
    order = dict.fromkeys([*(ranked[0].variants if ranked else ()), *frame.index])
    for name, variants in frame.loc[list(order)].groupby("algorithm", sort=False):
        about = variants.iloc[0].to_dict()
        if "fidelity" not in about and name in definitions():  # the first release stored neither
            about |= {"citation": definitions()[name].citation, "fidelity": str(definitions()[name].fidelity)}
        records = {
            label: json.loads(one.get("settings", "{}")) for label, one in variants[:MOST_RANKED].iterrows()
        }
        settings = {label: record.get("params", {}) for label, record in records.items()}
        code = next(iter(records.values())).get("code")
        yield {
            **about,
            "name": name,
            "code": code,
            "variants": settings,
            "more": len(variants) - len(records),
        }


def _image_tables(dataset: xr.Dataset, rankings: list[Ranking]) -> list[Table]:
    metrics = list(dict.fromkeys([rankings[0].metric, *metrics_of(dataset)]))
    columns = min(dataset.sizes["variant"], MOST_COLUMNS)
    rows = max(MOST_TABLE_CELLS // (columns * len(metrics) * len(rankings)), 1)
    return [
        tables.image_table(one, metric, [*one.variants, *one.variants_left_out][:columns], rows)
        for one in rankings
        for metric in metrics
    ]
