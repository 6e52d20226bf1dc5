"""A sweep's report, in the format that its name asks for."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from demosaic.batch.sweep.opening import read_sweep
from demosaic.core.errors import DemosaicError, unknown
from demosaic.report import exports
from demosaic.report.scores import find_variant, metrics_of, with_all_dimensions
from demosaic.report.statistics import rankings_of
from demosaic.storage.location import Location

_TABLES = {".tex": exports.as_latex, ".md": exports.as_markdown, ".csv": exports.as_csv}
_SUFFIXES = (".html", ".htm", *_TABLES)
_MARKS = ('<meta name="generator" content="dask-demosaic', exports.WRITTEN_BY, exports.CSV_START)


def write_report(
    scores: "xr.Dataset | xr.DataArray | str | os.PathLike[str]",
    output: "str | os.PathLike[str]",
    *,
    metric: str | None = None,
    baseline: str | None = None,
    crops: int = 3,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> list[str]:
    """Write a page (.html), or the rankings (.tex, .md or .csv). Returns why any crops are missing.

    Args:
        scores: a sweep's path or dataset. It may be a selection, and may have metrics of your own added.
        output: the file to write. It replaces an earlier report, and any other file only with `overwrite`.
        metric: what to rank by; by default the first. For one that you added, set its attribute `better` to
            "higher" or "lower".
        baseline: a variant that every other is tested against.
        crops: how many images of each set to show magnified.
    """
    place = Location.of(output, storage_options)
    suffix = _checked_suffix(place, overwrite)
    name = ""
    if not isinstance(scores, xr.Dataset | xr.DataArray):
        source = Location.of(scores, storage_options)
        name, scores = source.name, read_sweep(source)
    dataset = with_all_dimensions(scores)
    known = metrics_of(dataset)
    metric = known[0] if metric is None else metric if metric in known else metric.lower()
    if metric not in known:
        raise unknown("metric of this sweep", metric, known)
    rankings = rankings_of(dataset, metric, baseline and find_variant(dataset, baseline))
    notes: list[str] = []
    if suffix in _TABLES:
        text = _TABLES[suffix](rankings)
    else:
        from demosaic.report.page import as_page

        text, notes = as_page(dataset, rankings, name, crops, storage_options or {})
    try:
        place.write(text.encode(errors="replace"))
    except OSError as error:
        raise DemosaicError(
            f"{place} cannot be written: {error.strerror or error}. Choose another."
        ) from None
    return notes


def _checked_suffix(place: Location, overwrite: bool) -> str:
    suffix = os.path.splitext(place.name.lower())[1]
    if suffix not in _SUFFIXES:
        raise DemosaicError(f"{place} is not the name of a report. End it with .html, .tex, .md or .csv.")
    details = place.info()
    if details and details["type"] == "directory":
        raise DemosaicError(f"{place} is a folder. Name a file.")
    if details and details["size"] and not overwrite:
        head = place.read(0, min(512, details["size"]))
        if not any(mark.encode() in head for mark in _MARKS):
            raise DemosaicError(
                f"{place} exists and is not a report. Choose another name, or pass --overwrite."
            )
    return suffix
