"""Stored sweeps as datasets again, alone or merged."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.batch.sweep.conditions import ENCODED
from demosaic.batch.sweep.ledger import status
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.references import sets_of
from demosaic.batch.sweep.scoreboard import FORMAT_KEY, FORMAT_VERSION
from demosaic.core.errors import DemosaicError
from demosaic.storage.datasets import dataset_attributes, read_dataset
from demosaic.storage.fingerprint import agrees
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr


def open_sweep(
    path: "str | os.PathLike[str]",
    *more_paths: "str | os.PathLike[str]",
    storage_options: Mapping[str, Any] | None = None,
) -> "xr.Dataset":
    """The dataset that `sweep` returned, in memory. Several are merged, with NaN in cells that none has.

    They must share their protocol, and a name must mean the same image or variant in each.
    """
    places = [Location.of(one, storage_options) for one in (path, *more_paths)]
    sweeps = [read_sweep(place) for place in places]
    return _merged(sweeps, [str(place) for place in places]) if more_paths else sweeps[0]


def read_sweep(location: Location) -> "xr.Dataset":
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
    return completed(read_dataset(location))


def completed(dataset: "xr.Dataset") -> "xr.Dataset":
    """With plain text, and with the coordinates that the first release did not write."""
    if "algorithm" not in dataset.variables and "method" in dataset.coords:
        dataset = dataset.assign_coords(algorithm=dataset["method"].variable)
    if "set" not in dataset.variables and "source" in dataset.coords:
        dataset = dataset.assign_coords(set=("image", sets_of(dataset["source"].values.tolist())))
    text = {
        name: (one.dims, np.array(one.values.tolist(), str), one.attrs)
        for name, one in dataset.coords.items()
        if one.dtype.kind in "OT" and all(isinstance(value, str) for value in one.values.flat)
    }
    return dataset.assign_coords(text)


def _merged(sweeps: list["xr.Dataset"], names: Sequence[str]) -> "xr.Dataset":
    import xarray as xr

    _check_protocols(sweeps, names)
    for dimension in ("light", "seed"):
        if any(dimension in one.dims for one in sweeps):
            sweeps = [_along(one, dimension) for one in sweeps]
    labels: dict[Any, dict[Any, None]] = {}
    for one in sweeps:
        for name, index in one.indexes.items():
            labels.setdefault(name, {}).update(dict.fromkeys(index))
    _check_meanings(sweeps, names)
    variables: dict[Any, xr.Variable] = {}
    for one in sweeps:
        blanks = {name: "" for name, each in one.variables.items() if each.dtype.kind in "OUT"}
        wide = one.reindex({name: list(labels[name]) for name in one.indexes}, fill_value=blanks)
        for name, each in wide.variables.items():
            if name in variables and name not in labels:
                known = variables[name]
                is_known = known != "" if name in blanks else known.notnull()
                each = known.copy(data=np.where(is_known, known, each.set_dims(known.sizes)))
            variables[name] = each
    coordinates = {name for one in sweeps for name in one.coords}
    merged = xr.Dataset(variables).set_coords(coordinates)
    attributes = {key: value for one in reversed(sweeps) for key, value in one.attrs.items()}
    metrics = list(dict.fromkeys(name for one in sweeps for name in one.attrs["metrics"].split(",")))
    is_scored = merged[metrics].to_dataarray().notnull().any("variable")
    merged["error"] = merged["error"].where(~is_scored, "")
    attributes |= {"metrics": ",".join(metrics), "complete": int(is_scored.all())}
    attributes["failed_cells"] = int((merged["error"] != "").sum())
    revisions = [json.loads(one.attrs.get("revisions", "{}")) for one in sweeps]
    attributes["revisions"] = json.dumps({key: value for one in revisions for key, value in one.items()})
    if len(set(merged["peak"].dropna("image").values.tolist())) > 1:
        attributes.pop("peak", None)
    return completed(merged.drop_vars("set").assign_attrs(attributes))


def _along(sweep: "xr.Dataset", dimension: str) -> "xr.Dataset":
    if dimension in sweep.dims:
        return sweep
    label = ENCODED if dimension == "light" else sweep.attrs["seed"]
    cells = {name: one for name, one in sweep.data_vars.items() if "noise" in one.dims}
    return sweep.assign({name: one.expand_dims({dimension: [label]}, -1) for name, one in cells.items()})


def _check_protocols(sweeps: Sequence["xr.Dataset"], names: Sequence[str]) -> None:
    # The peak is a fact of each image, and the seed may be an axis.
    apart = {"peak"} | ({"seed"} if any("seed" in one.dims for one in sweeps) else set())
    for name, one in zip(names[1:], sweeps[1:], strict=True):
        changes = [
            f"{key} {sweeps[0].attrs.get(key)} and {one.attrs.get(key)}"
            for key in Protocol.model_fields
            if key not in apart and str(sweeps[0].attrs.get(key)) != str(one.attrs.get(key))
        ]
        if changes:
            raise DemosaicError(
                f"{names[0]} and {name} have different protocols ({'; '.join(changes)}), so their scores "
                "cannot be compared. Open them apart, or sweep both in the same way."
            )


def _check_meanings(sweeps: Sequence["xr.Dataset"], names: Sequence[str]) -> None:
    """A label must stand for the same thing wherever it occurs."""
    seen: dict[tuple[str, str], tuple[str, Any]] = {}
    for name, one in zip(names, sweeps, strict=True):
        meanings: list[tuple[str, str, Any]] = []
        for label, settings in zip(one["variant"].values, one["settings"].values, strict=True):
            meanings.append(("variant", label, settings))
        facts = (
            one[key].values.tolist() for key in ("image", "source", "fingerprint", "height", "width", "peak")
        )
        meanings += [
            ("image", label, rest) for label, *rest in zip(*facts, strict=True) if rest[-1] == rest[-1]
        ]
        meanings += [("step", key, at) for key, at in json.loads(one.attrs.get("revisions", "{}")).items()]
        meanings += [("metric", str(key), each.attrs.get("code")) for key, each in one.data_vars.items()]
        for kind, label, meaning in meanings:
            first, earlier = seen.setdefault((kind, label), (name, meaning))
            if not (_is_same_image(earlier, meaning) if kind == "image" else earlier == meaning):
                raise DemosaicError(
                    f"The {kind} {label} differs in {first} and {name}: it was edited, or only shares "
                    "the name. Run one of those sweeps again, or open them apart."
                )


def _is_same_image(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """A copy in another folder is taken on trust if it has the same set, size and peak."""
    if first[0] == second[0]:
        return first[2:] == second[2:] and (agrees(first[1], second[1]) or agrees(second[1], first[1]))
    return first[2:] == second[2:] and sets_of([first[0]]) == sets_of([second[0]])
