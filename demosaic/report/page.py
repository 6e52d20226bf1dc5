"""One self-contained HTML page from a stored sweep."""

import json
from importlib import resources
from typing import Any

import jinja2
import xarray as xr

from demosaic.batch.sweep import status
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.scoreboard import FORMAT_KEY, FORMAT_VERSION
from demosaic.core.errors import DemosaicError, unknown
from demosaic.report import plots, tables
from demosaic.report.crops import compare_crops
from demosaic.report.statistics import Ranking, metrics_of
from demosaic.storage.datasets import dataset_attributes, read_dataset
from demosaic.storage.location import Location
from demosaic.version import __version__

GENERATOR = b'<meta name="generator" content="dask-demosaic'
MOST_RANKED, MOST_COLUMNS, MOST_REASONS = 200, 30, 100
MOST_CONTENDERS, MOST_CROPPED = 8, 6
MOST_TABLE_CELLS = 150_000  # in all the tables by image, so that a browser stays quick
LEAST_FOR_TESTS = 3


def write_report(
    metrics: Location, page: Location, *, metric: str | None = None, crops: int = 3, overwrite: bool = False
) -> list[str]:
    """Write the report, ranking by `metric` or else the sweep's first. Returns why any crops are missing."""
    _check_output(page, overwrite)
    dataset = _read_sweep(metrics)
    known = metrics_of(dataset)
    if metric is not None and metric not in known:
        raise unknown("metric of this sweep", metric, known)
    rankings = [Ranking.of(dataset, metric or known[0], noise) for noise in dataset["noise"].values]
    content = {
        "name": metrics.name,
        "version": __version__,
        "sizes": dataset.sizes,
        "patterns": dataset["pattern"].values.tolist(),
        "protocol": {name: dataset.attrs[name] for name in Protocol.model_fields if name in dataset.attrs},
        "software": json.loads(dataset.attrs["software"]),
        "rankings": [tables.ranking_table(dataset, ranking, MOST_RANKED) for ranking in rankings],
        "failures": tables.failure_table(dataset, MOST_REASONS),
        "by_image": _image_tables(dataset, rankings),
        "crop_notes": [],
    }
    if ranked := [ranking for ranking in rankings if ranking.variants]:
        content |= _analysis(dataset, ranked)
        cropped = ranked[0].contenders(dataset, MOST_CROPPED)
        comparisons, notes = compare_crops(dataset, ranked[0], cropped, crops, metrics.storage_options)
        content |= {"comparisons": comparisons, "crop_notes": notes}
    template = resources.files("demosaic.report").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    html = environment.from_string(template).render(content)
    try:
        page.write(html.encode(errors="replace"))
    except OSError as error:
        raise DemosaicError(f"{page} cannot be written: {error.strerror or error}. Choose another.") from None
    return content["crop_notes"]


def _check_output(page: Location, overwrite: bool) -> None:
    if not page.name.lower().endswith((".html", ".htm")):
        raise DemosaicError(f"{page} is not the name of a web page. End it with .html.")
    details = page.info()
    if details and details["type"] == "directory":
        raise DemosaicError(f"{page} is a folder. Name a file.")
    if (
        details
        and details["size"]
        and not overwrite
        and GENERATOR not in page.read(0, min(512, details["size"]))
    ):
        raise DemosaicError(f"{page} exists and is not a report. Choose another name, or pass --overwrite.")


def _read_sweep(location: Location) -> xr.Dataset:
    progress = status(location)
    if progress and progress["state"] in ("running", "interrupted"):
        raise DemosaicError(
            f"The sweep {location} is {progress['state']}, at {progress['done']:,} of {progress['total']:,} "
            "cells. Let it finish, or resume it with the same command."
        )
    version = dataset_attributes(location).get(FORMAT_KEY)
    if version is None:
        raise DemosaicError(f"{location} is not a sweep's metrics. Give the output of `demosaic sweep`.")
    if version != FORMAT_VERSION:
        raise DemosaicError(f"{location} was written by another version of demosaic. Use that version.")
    return read_dataset(location)


def _analysis(dataset: xr.Dataset, rankings: list[Ranking]) -> dict[str, Any]:
    first = rankings[0]
    contenders = [(ranking, ranking.contenders(dataset, MOST_CONTENDERS)) for ranking in rankings]
    with plots.style():
        return {
            "noise": first.noise,
            "ranking_plot": plots.ranking_plot(first) if len(first.variants) > 1 else None,
            "speed_plot": plots.speed_plot(dataset, first) if first.metric != "seconds" else None,
            "parameter_plots": list(plots.parameter_plots(dataset, first)),
            "noise_plots": list(plots.noise_plots(dataset, first.metric, contenders[0][1])),
            "tests": [
                tables.tests_table(ranking, variants)
                for ranking, variants in contenders
                if len(variants) > 1 and len(ranking.scores) >= LEAST_FOR_TESTS
            ],
        }


def _image_tables(dataset: xr.Dataset, rankings: list[Ranking]) -> list[tables.Table]:
    metrics = list(dict.fromkeys([rankings[0].metric, *metrics_of(dataset)]))
    columns = min(dataset.sizes["variant"], MOST_COLUMNS)
    rows = max(MOST_TABLE_CELLS // (columns * len(metrics) * len(rankings)), 1)
    return [
        tables.image_table(
            dataset, metric, one.noise, [*one.variants, *one.variants_left_out][:columns], rows
        )
        for one in rankings
        for metric in metrics
    ]
