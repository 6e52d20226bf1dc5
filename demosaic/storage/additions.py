"""Replacing a job's dataset without losing the variables and attributes that its user has added.

They wait in the job's state while the dataset is withdrawn, and then return by label.
"""

import contextlib
import itertools
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, TypeVar

from demosaic.core.errors import DemosaicError
from demosaic.storage.datasets import (
    dataset_attributes,
    holds_only,
    is_torn,
    read_dataset,
    read_variables,
    remove_dataset,
    with_plain_text,
    write_dataset,
)
from demosaic.storage.location import Location
from demosaic.storage.plain_dataset import PlainDataset, as_xarray

if TYPE_CHECKING:
    import xarray as xr

SET_ASIDE = "set_aside"  # the attribute that names a store of additions which no longer fit
_WAITING = "added.zarr"

Dataset = TypeVar("Dataset", PlainDataset, "xr.Dataset")


def withdraw_dataset(location: Location, state: Location, ours: Collection[str]) -> None:
    """Remove a dataset that is about to be out of date. `ours` are all the names that the job ever writes."""
    if is_whole(location) and holds_only(location, ours):
        (state / _WAITING).remove()
    elif is_whole(location) or is_torn(location):
        added = read_variables(location, ours)
        added.attrs = {key: value for key, value in added.attrs.items() if key not in (*ours, SET_ASIDE)}
        # Ours are kept only to tell where the others belong.
        added.attrs["labels"] = [str(name) for name in added.coords if name in ours]
        (state / _WAITING).remove()
        if len(added.variables) or len(added.attrs) > 1:
            write_dataset(added, state / _WAITING)
    remove_dataset(location)


def publish_dataset(
    dataset: Dataset,
    location: Location,
    state: Location,
    tables: Sequence[str] = (),
    relabel: "Callable[[xr.Dataset], xr.Dataset]" = lambda added: added,
) -> "Dataset | xr.Dataset":
    """Store `dataset` with whatever `withdraw_dataset` kept, and return the two together.

    `relabel` gives what was kept the labels that the same things have now.
    """
    if not is_whole(state / _WAITING):
        write_dataset(dataset, location, tables)
        return dataset
    added = with_plain_text(read_dataset(state / _WAITING))  # zarr's own text has no missing value
    labels = added.attrs.pop("labels")
    merged, is_complete = _with_additions(as_xarray(dataset), relabel(added), labels)
    if not is_complete:
        stem = location.name.rpartition(".")[0] or location.name
        places = (location.parent / f"{stem}.set-aside-{number}.zarr" for number in itertools.count(1))
        write_dataset(added, place := next(place for place in places if not place.exists()))
        merged.attrs[SET_ASIDE] = str(place)
    write_dataset(merged, location, tables)
    (state / _WAITING).remove()
    return merged


def is_whole(location: Location) -> bool:
    with contextlib.suppress(DemosaicError):
        return bool(dataset_attributes(location))
    return False


def _with_additions(
    dataset: "xr.Dataset", added: "xr.Dataset", labels: Collection[str]
) -> tuple["xr.Dataset", bool]:
    """The two together, and whether every added value has found its place."""
    indexed = [name for name in added.dims if name in added.indexes and name in dataset.indexes]
    # Along a dimension with no index, values keep their meaning only if all its coordinates are as they were.
    changed = [
        dimension
        for dimension in added.sizes.keys() & dataset.sizes.keys() - set(indexed)
        if added.sizes[dimension] != dataset.sizes[dimension]
        or not all(
            name in dataset.coords and added[name].variable.equals(dataset[name].variable)
            for name in labels
            if dimension in added[name].dims
        )
    ]
    taken = [name for name in added.variables if name in dataset.variables and name not in labels]
    fitting = added.drop_dims(changed).reindex({name: dataset.indexes[name] for name in indexed})
    fitting = fitting.drop_vars([*labels, *taken], errors="ignore")
    dropped = any(not added.indexes[name].isin(dataset.indexes[name]).all() for name in indexed)
    merged = dataset.assign(fitting.data_vars).assign_coords(fitting.coords)
    return merged.assign_attrs(added.attrs | dataset.attrs), not (changed or dropped or taken)
