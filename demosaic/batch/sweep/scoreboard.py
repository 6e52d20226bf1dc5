"""The cells of a sweep in memory, and as the dataset that is stored."""

import functools
import itertools
import json
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.batch.sweep.cells import Cell
from demosaic.batch.sweep.conditions import ENCODED, LINEAR, Condition
from demosaic.batch.sweep.options import SweepOptions
from demosaic.batch.sweep.references import sets_of
from demosaic.batch.sweep.scene import revisions_of
from demosaic.batch.sweep.supplied import SuppliedFiles, Tool
from demosaic.batch.sweep.variants import Variant
from demosaic.inputs.discovery import Entry
from demosaic.metrics.catalogue import METRICS, describe
from demosaic.metrics.own import OwnMetric

if TYPE_CHECKING:
    import xarray as xr

FORMAT_KEY, FORMAT_VERSION = "demosaic_sweep_version", 1
DIMENSIONS = ("image", "variant", "pattern", "noise")
IMAGE_FACTS = ("height", "width", "peak")
# The first release wrote none of these, so in its datasets they are the user's.
LATER_NAMES = ("set", "algorithm", "citation", "fidelity", "origin", "light")


class Scoreboard:
    """A value for each metric and cell, NaN until it is known."""

    def __init__(self, entries: Sequence[Entry], variants: Sequence[Variant], options: SweepOptions) -> None:
        self.entries, self.variants, self.protocol = entries, variants, options.protocol
        self.patterns = list(dict.fromkeys(options.pattern))
        self.noises = list(dict.fromkeys(options.noise))
        self.seeds, self.lights = list(dict.fromkeys(options.seed)), list(dict.fromkeys(options.light))
        # Noise, light and seed are one axis here, on which a clean mosaic has one place for all seeds.
        self._crossed = [
            Condition(noise, seed if noise and seed != self.seeds[0] else None, light == LINEAR)
            for noise, light, seed in itertools.product(self.noises, self.lights, self.seeds)
        ]
        self.conditions = list(dict.fromkeys(self._crossed))
        self.metrics: list[str | OwnMetric] = list(dict.fromkeys([*options.metric, "seconds"]))
        self.metric_keys = [
            f"{one}#{one.code.digest}" if isinstance(one, OwnMetric) else one for one in self.metrics
        ]
        self._storage_options = options.storage_options
        self.shape = (len(entries), len(variants), len(self.patterns), len(self.conditions))
        self.values = np.full((*self.shape, len(self.metrics)), np.nan)
        self.errors = np.full(self.shape, "", object)
        self.facts = np.full((len(entries), len(IMAGE_FACTS)), np.nan)
        # What the cells are stored under, along variant, pattern and condition.
        self.keys = ([one.key for one in variants], self.patterns, [str(one) for one in self.conditions])

    @property
    def size(self) -> int:
        return self.errors.size

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=-1)

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(self.errors != ""))

    @property
    def needs_whole_images(self) -> bool:
        return any(isinstance(metric, OwnMetric) for metric in self.metrics)

    @functools.cached_property
    def supplied(self) -> dict[int, SuppliedFiles]:
        """Other tools' files, by variant."""
        kinds = [one.folder(pattern) for pattern in self.patterns for one in self.conditions]
        return {
            index: SuppliedFiles(variant.method, self.entries, kinds, self._storage_options)
            for index, variant in enumerate(self.variants)
            if isinstance(variant.method, Tool)
        }

    def supplied_for(self, image: int, variant: int, pattern: int, condition: int) -> Tool:
        return self.supplied[variant].of(image, self.conditions[condition].folder(self.patterns[pattern]))

    def revisions(self, places: Iterable[tuple[int, ...]]) -> dict[str, int]:
        """Of the methods and stages behind the cells at these (variant, noise)."""
        found: dict[str, int] = {}
        for variant, noise in places:
            found |= revisions_of(self.variants[variant].method, self.conditions[noise].noise)
        return found

    def own_names(self) -> set[str]:
        """The variables and attributes that a sweep writes, whichever metrics and parameters it has."""
        dataset = self.to_dataset(software_attributes([{}, {}]))
        coordinates = (str(name) for name, one in dataset.coords.items() if "parameter" not in one.attrs)
        return {"error", "light", *coordinates, *dataset.attrs, *type(self.protocol).model_fields}

    def cells_missing(self, image: int) -> Iterator[Cell]:
        """The image's cells that lack a value, with those that share a mosaic together."""
        missing = np.isnan(self.values[image]).any(axis=-1)
        for noise, pattern, variant in np.argwhere(missing.T).tolist():
            method = self.variants[variant].method
            if variant in self.supplied:
                method = self.supplied_for(image, variant, pattern, noise)
            yield Cell((variant, pattern, noise), method, self.patterns[pattern], self.conditions[noise])

    @property
    def _further_axes(self) -> dict[str, list[Any]]:
        """The dataset has these dimensions only if they are asked for."""
        lights: dict[str, list[Any]] = {"light": self.lights} if self.lights != [ENCODED] else {}
        return lights | ({"seed": self.seeds} if len(self.seeds) > 1 else {})

    def _spread(self, cells: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        if not (axes := self._further_axes):
            return DIMENSIONS, cells
        places = {condition: index for index, condition in enumerate(self.conditions)}
        grid = np.reshape([places[one] for one in self._crossed], (-1, *map(len, axes.values())))
        return (*DIMENSIONS, *axes), cells[..., grid]

    def to_dataset(self, attributes: Mapping[str, Any]) -> "xr.Dataset":
        import xarray as xr

        variables: dict[str, Any] = {}
        for index, one in enumerate(self.metrics):
            metric, values = describe(one), self.values[..., index]
            better = "higher" if metric.higher_is_better else "lower"
            details = {"long_name": metric.title, "units": metric.units, "better": better}
            if isinstance(one, OwnMetric):
                details["code"] = one.code.digest
            if one == "seconds" and self.supplied:  # nobody timed the other tools
                values = values.copy()
                values[:, list(self.supplied)] = np.nan
            variables[str(one)] = (*self._spread(values), details)
        variables["error"] = (*self._spread(self.errors), {"long_name": "why the cell failed, if it did"})
        coordinates = self._coordinates()
        for name in dict.fromkeys(name for variant in self.variants for name in variant.swept):
            is_taken = name in (*coordinates, *variables, *METRICS, "light", "seed")
            label = f"param_{name}" if is_taken else name
            coordinates[label] = ("variant", self._parameter(name), {"parameter": name})
        protocol = self.protocol.as_attributes()
        peaks = {peak for peak in self.facts[:, IMAGE_FACTS.index("peak")].tolist() if not np.isnan(peak)}
        if len(peaks) == 1:
            protocol["peak"] = peaks.pop()
        counts = {"complete": int(not self.missing.any()), "failed_cells": self.failed}
        header = {
            FORMAT_KEY: FORMAT_VERSION,
            "metrics": ",".join(map(str, self.metrics)),
            "sets": len(set(coordinates["set"][1])),
        }
        header["revisions"] = json.dumps(self.revisions(np.ndindex(self.shape[1::2])))
        return xr.Dataset(variables, coordinates, {**header, **protocol, **counts, **attributes})

    def relabelled(self, earlier: "xr.Dataset") -> "xr.Dataset":
        """What a user added along `variant`, under the labels that the same settings have now."""
        if "settings" not in earlier.coords or "variant" not in earlier.indexes:
            return earlier
        labels = {variant.settings: variant.label for variant in self.variants}
        pairs = zip(earlier["settings"].values, earlier["variant"].values, strict=True)
        now = [labels.get(settings, label) for settings, label in pairs]
        return earlier.assign_coords(variant=np.array(now, object)) if len(set(now)) == len(now) else earlier

    def _coordinates(self) -> dict[str, Any]:
        sources = [entry.location.identity for entry in self.entries]
        methods = [variant.method for variant in self.variants]
        return {
            "image": [entry.name for entry in self.entries],
            "source": ("image", sources),
            "set": ("image", sets_of(sources)),
            "fingerprint": ("image", [entry.fingerprint for entry in self.entries]),
            **{name: ("image", self.facts[:, index]) for index, name in enumerate(IMAGE_FACTS)},
            "variant": [variant.label for variant in self.variants],
            "method": ("variant", [method.name for method in methods]),
            "algorithm": ("variant", [method.name for method in methods]),  # `method` is a keyword of `sel`
            "citation": ("variant", [method.citation for method in methods]),
            "fidelity": ("variant", [str(method.fidelity) for method in methods]),
            "origin": ("variant", [variant.origin for variant in self.variants]),
            "settings": ("variant", [variant.settings for variant in self.variants]),
            "pattern": self.patterns,
            "noise": [str(noise) for noise in self.noises],
            **self._further_axes,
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
