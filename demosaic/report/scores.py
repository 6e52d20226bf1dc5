"""What a report needs of a dataset, which the user may have cut down or added to."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from demosaic.batch.sweep.conditions import LINEAR
from demosaic.batch.sweep.opening import completed
from demosaic.core.errors import DemosaicError, unknown
from demosaic.metrics.catalogue import METRICS, Metric

MOST_SETS = 12
AVERAGED = "averaged"  # labels a dimension that the user has reduced
_ALONG = {
    "image": ("source", "fingerprint", "height", "width", "peak", "set"),
    "variant": ("method", "algorithm", "settings", "citation", "fidelity", "origin"),
    "pattern": (),
    "noise": ("gaussian", "poisson"),
}


def with_all_dimensions(scores: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Ready to report, even if `sel` or `mean` has taken some of the four."""
    dataset = scores.to_dataset(name=scores.name or "score") if isinstance(scores, xr.DataArray) else scores
    for dimension, labels in _ALONG.items():
        if dimension in dataset.dims:
            continue
        if dimension not in dataset.coords:
            if dimension in ("image", "variant"):
                raise DemosaicError(
                    f"The scores have no {dimension!r}. Give a sweep's dataset, or a selection from it: "
                    "the report takes the means itself."
                )
            dataset = dataset.assign_coords({dimension: AVERAGED})
        dataset = dataset.expand_dims(dimension)
        dataset = dataset.assign_coords(
            {name: dataset[name].variable.set_dims([dimension]) for name in labels if name in dataset.coords}
        )
    if "light" in dataset.coords and "light" not in dataset.dims:
        dataset = dataset.expand_dims("light")
    if not metrics_of(dataset) or not all(dataset.sizes.values()):
        raise DemosaicError("There are no scores to report. Select at least one metric, image and variant.")
    dataset = completed(dataset.compute())
    if "algorithm" not in dataset.coords:
        dataset = dataset.assign_coords(algorithm=("variant", dataset["variant"].values))
    return dataset


def metrics_of(dataset: xr.Dataset) -> list[str]:
    """In the order asked for, so the first is the one to rank by. Those that the user added come last."""
    known = {*_ALONG, "light", "seed"}
    found = [
        str(name)
        for name, one in dataset.data_vars.items()
        if one.dtype.kind in "fiu" and {"image", "variant"} <= set(one.dims) <= known
    ]
    asked = [name for name in str(dataset.attrs.get("metrics", "")).split(",") if name in found]
    return list(dict.fromkeys([*asked, *found]))


def describe_metric(dataset: xr.Dataset, name: str) -> tuple[Metric, bool]:
    """A metric's description, and whether its direction is a guess from how it follows a known metric."""
    if name in METRICS:
        return METRICS[name], False
    attrs, values = dataset[name].attrs, dataset[name]
    if attrs.get("long_name") in [one.title for one in METRICS.values()]:  # left over from arithmetic
        attrs = {}
    finite = np.abs(values.values[np.isfinite(values.values)])
    typical = float(np.median(finite)) if finite.size else 0
    decimals = int(np.clip(3 - np.floor(np.log10(typical or 1)), 0, 12))
    better, is_guess = attrs.get("better"), attrs.get("better") not in ("higher", "lower")
    if is_guess:
        better = "higher"
        if guide := next((one for one in metrics_of(dataset) if one in METRICS and one != "seconds"), None):
            finite_pair = (one.where(np.isfinite(one)) for one in (values, dataset[guide]))
            first, second = (one - one.mean("variant") for one in finite_pair)
            together = float((first * second).sum())
            better = "lower" if together * (1 if METRICS[guide].higher_is_better else -1) < 0 else "higher"
    title, units = str(attrs.get("long_name", name)), str(attrs.get("units", "1"))
    return Metric(title, units, better == "higher", decimals, None), is_guess


def by_set_and_light(dataset: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each set of images under each kind of light, with its name. A mean would hide too much."""
    sets = dataset["set"].values if keeps_sets_apart(dataset) else None
    for light in dataset["light"].values if "light" in dataset.dims else [None]:
        lit = dataset if light is None else dataset.sel(light=light)
        for name in [""] if sets is None else dict.fromkeys(sets.tolist()):
            label = " in ".join(filter(None, [name, "linear light" if light == LINEAR else ""]))
            yield label, lit if sets is None else lit.isel(image=sets == name)


def count_sets(dataset: xr.Dataset) -> int:
    return len(set(dataset["set"].values.tolist())) if "set" in dataset.coords else 1


def keeps_sets_apart(dataset: xr.Dataset) -> bool:
    """Not if the folders are many, or are only a way of storing one image each."""
    count = count_sets(dataset)
    return count == 2 or 2 < count <= min(MOST_SETS, dataset.sizes["image"] - 1)


def find_variant(dataset: xr.Dataset, name: str) -> str:
    """By its label, or by its method or preset if that has one variant."""
    from demosaic.methods.registry import ALIASES, PRESET_CHOICES

    labels = dataset["variant"].values.tolist()
    if exact := [label for label in labels if label.replace(" ", "") == name.replace(" ", "")]:
        return exact[0]
    key, methods = name.lower(), [one.lower() for one in dataset["algorithm"].values]
    meant = next((one for one in PRESET_CHOICES.get(key, ()) if one in methods), ALIASES.get(key, key))
    found = [label for label, one in zip(labels, methods, strict=True) if one == meant]
    if len(found) != 1:
        raise unknown("variant for a baseline", name, (found or labels)[:40])
    return found[0]
