"""The cells of a sweep in memory, and as the dataset that is stored."""

import json
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.batch.sweep.cells import Cell
from demosaic.batch.sweep.options import SweepOptions
from demosaic.batch.sweep.scene import revisions_of
from demosaic.batch.sweep.variants import Variant
from demosaic.inputs.discovery import Entry
from demosaic.metrics.catalogue import METRICS

if TYPE_CHECKING:
    import xarray as xr

FORMAT_KEY, FORMAT_VERSION = "demosaic_sweep_version", 1
DIMENSIONS = ("image", "variant", "pattern", "noise")
IMAGE_FACTS = ("height", "width", "peak")


class Scoreboard:
    """A value for each metric and cell, NaN until it is known."""

    def __init__(self, entries: Sequence[Entry], variants: Sequence[Variant], options: SweepOptions) -> None:
        self.entries, self.variants, self.protocol = entries, variants, options.protocol
        self.patterns = list(dict.fromkeys(options.pattern))
        self.noises = list(dict.fromkeys(options.noise))
        self.metrics = list(dict.fromkeys([*options.metric, "seconds"]))
        self.shape = (len(entries), len(variants), len(self.patterns), len(self.noises))
        self.values = np.full((*self.shape, len(self.metrics)), np.nan)
        self.errors = np.full(self.shape, "", object)
        self.facts = np.full((len(entries), len(IMAGE_FACTS)), np.nan)
        # What the cells are stored under, along variant, pattern and noise.
        self.keys = ([one.key for one in variants], self.patterns, [str(noise) for noise in self.noises])

    @property
    def size(self) -> int:
        return self.errors.size

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=-1)

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(self.errors != ""))

    def revisions(self, places: Iterable[tuple[int, ...]]) -> dict[str, int]:
        """Of the methods and stages behind the cells at these (variant, noise)."""
        found: dict[str, int] = {}
        for variant, noise in places:
            found |= revisions_of(self.variants[variant].method, self.noises[noise])
        return found

    def own_names(self) -> set[str]:
        """The variables and attributes that a sweep writes, whichever metrics and parameters it has."""
        dataset = self.to_dataset(software_attributes([{}, {}]))
        coordinates = (str(name) for name, one in dataset.coords.items() if "parameter" not in one.attrs)
        return {"error", *coordinates, *dataset.attrs, *type(self.protocol).model_fields}

    def cells_missing(self, image: int) -> Iterator[Cell]:
        """The image's cells that lack a value, with those that share a mosaic together."""
        missing = np.isnan(self.values[image]).any(axis=-1)
        for noise, pattern, variant in np.argwhere(missing.T).tolist():
            method = self.variants[variant].method
            yield Cell((variant, pattern, noise), method, self.patterns[pattern], self.noises[noise])

    def to_dataset(self, attributes: Mapping[str, Any]) -> "xr.Dataset":
        import xarray as xr

        variables: dict[str, Any] = {}
        for index, name in enumerate(self.metrics):
            metric = METRICS[name]
            better = "higher" if metric.higher_is_better else "lower"
            details = {"long_name": metric.title, "units": metric.units, "better": better}
            variables[name] = (DIMENSIONS, self.values[..., index], details)
        variables["error"] = (DIMENSIONS, self.errors, {"long_name": "why the cell failed, if it did"})
        coordinates = self._coordinates()
        for name in dict.fromkeys(name for variant in self.variants for name in variant.swept):
            label = f"param_{name}" if name in coordinates or name in METRICS or name == "error" else name
            coordinates[label] = ("variant", self._parameter(name), {"parameter": name})
        protocol = self.protocol.as_attributes()
        peaks = {peak for peak in self.facts[:, IMAGE_FACTS.index("peak")].tolist() if not np.isnan(peak)}
        if len(peaks) == 1:
            protocol["peak"] = peaks.pop()
        counts = {"complete": int(not self.missing.any()), "failed_cells": self.failed}
        header = {FORMAT_KEY: FORMAT_VERSION, "metrics": ",".join(self.metrics)}
        header["revisions"] = json.dumps(self.revisions(np.ndindex(len(self.variants), len(self.noises))))
        return xr.Dataset(variables, coordinates, {**header, **protocol, **counts, **attributes})

    def _coordinates(self) -> dict[str, Any]:
        return {
            "image": [entry.name for entry in self.entries],
            "source": ("image", [entry.location.identity for entry in self.entries]),
            "fingerprint": ("image", [entry.fingerprint for entry in self.entries]),
            **{name: ("image", self.facts[:, index]) for index, name in enumerate(IMAGE_FACTS)},
            "variant": [variant.label for variant in self.variants],
            "method": ("variant", [variant.method.name for variant in self.variants]),
            "settings": ("variant", [variant.settings for variant in self.variants]),
            "pattern": self.patterns,
            "noise": self.keys[2],
            "gaussian": ("noise", [one.gaussian for one in self.noises], {"units": "levels of 255"}),
            "poisson": (
                "noise",
                [one.poisson or np.nan for one in self.noises],
                {"units": "counts per level"},
            ),
        }

    def _parameter(self, name: str) -> list[Any]:
        """Each variant's value: NaN or empty text where its method has no such parameter."""
        values = [variant.method.params.get(name) for variant in self.variants]
        if all(value is None or isinstance(value, numbers.Real) for value in values):
            return [np.nan if value is None else float(value) for value in values]
        return ["" if value is None else str(value) for value in values]


def software_attributes(history: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """The versions that computed the newest cells, and any others that computed older ones."""
    *earlier, latest = history
    return {"software": json.dumps(latest)} | ({"earlier_software": json.dumps(earlier)} if earlier else {})
