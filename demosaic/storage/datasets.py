"""Small xarray datasets stored as zarr, netCDF or CSV, on any store.

A dataset is encoded in memory and published by its last write, so a reader sees all of it or none.
"""

import contextlib
import functools
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from demosaic.core.errors import DemosaicError, import_extra
from demosaic.storage.credentials import redact
from demosaic.storage.csv_dataset import read_csv, remove_csv, write_csv
from demosaic.storage.location import Location
from demosaic.storage.plain_dataset import ROWS_IN_A_CHUNK, ZARR_METADATA, PlainDataset, as_xarray, storable
from demosaic.storage.retries import is_transient

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".netcdf": "netcdf", ".csv": "csv"}
DATASET_SUFFIXES = (".zarr", *_SUFFIXES)


def dataset_format(location: Location) -> str:
    """`netcdf` or `csv` by suffix, else `zarr`. Refuses a format whose library is missing."""
    name = location.name.lower()
    kind = next((kind for suffix, kind in _SUFFIXES.items() if name.endswith(suffix)), "zarr")
    if kind == "netcdf":
        for module in ("h5netcdf", "h5py"):
            import_extra(module, "netcdf", f"The netCDF file {location}")
    return kind


def write_dataset(
    dataset: "xr.Dataset | PlainDataset", location: Location, tables: Sequence[str] = ()
) -> None:
    """Store `dataset`, in place of any dataset there. Attributes must be text or numbers for netCDF.

    As CSV, each of the dimensions in `tables` gives the rows of a table of its own.
    """
    kind = dataset_format(location)
    if kind == "zarr":
        objects = dataset.zarr_objects() if isinstance(dataset, PlainDataset) else _zarr_objects(dataset)
        remove_dataset(location)
        for key, data in objects:
            (location / key).write(data)
    elif kind == "netcdf":
        location.write(with_plain_text(as_xarray(dataset)).to_netcdf(engine="h5netcdf"))
    else:
        write_csv(with_plain_text(as_xarray(dataset)), location, tables)


def read_dataset(location: Location) -> "xr.Dataset":
    """Load what `write_dataset` stored."""
    with _opened(location) as dataset:
        return with_plain_text(dataset).load()


def dataset_attributes(location: Location) -> dict[str, Any]:
    """The attributes alone. Look at them before loading what may be someone's gigapixel image."""
    if dataset_format(location) == "zarr" and location.exists():
        metadata = (location / ZARR_METADATA).read_json()
        return metadata.get("attributes", {}) if isinstance(metadata, dict) else {}
    with _opened(location) as dataset:
        return dataset.attrs


@contextlib.contextmanager
def _opened(location: Location, listed: bool = False) -> Iterator["xr.Dataset"]:
    kind = dataset_format(location)
    if not location.exists():
        raise DemosaicError(f"{location} does not exist. Check the path.")

    import xarray as xr

    from demosaic.storage.zarr_store import ReadOnlyStore

    try:
        if kind == "csv":
            yield read_csv(location)
        elif kind == "netcdf":
            with (
                location.open() as file,
                xr.open_dataset(file, engine="h5netcdf", decode_timedelta=False) as one,
            ):
                yield one
        else:
            opening: dict[str, Any] = {"decode_timedelta": False, "cache": False}
            if listed:
                others = [name for name, is_variable in _arrays(location).items() if not is_variable]
                opening |= {"consolidated": False, "drop_variables": others}
            with warnings.catch_warnings():  # the folder may hold a job's state, or the user's files
                warnings.filterwarnings("ignore", message="Object at .* is not recognized")
                dataset = xr.open_dataset(cast(Any, ReadOnlyStore(location)), engine="zarr", **opening)
            yield dataset
    except DemosaicError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        if is_transient(error):  # a dataset that passed for torn would be replaced
            raise
        raise DemosaicError(
            f"{location} is not a whole {kind} dataset ({redact(str(error))}). "
            "Check the path, or run the job that writes it again."
        ) from error


def read_variables(location: Location, leave_out: Collection[str]) -> "xr.Dataset":
    """With the coordinates that they lie along, and even if they were added behind xarray's back."""
    if is_torn(location):
        (location / ZARR_METADATA).write_json({"zarr_format": 3, "node_type": "group"})
    with _opened(location, listed=True) as dataset:
        wanted = [name for name in dataset.variables if name not in leave_out]
        along = {dimension for name in wanted for dimension in dataset[name].dims}
        coordinates = [name for name, one in dataset.coords.items() if one.dims and set(one.dims) <= along]
        return dataset.drop_vars(dataset.variables.keys() - {*wanted, *coordinates}).load()


def holds_only(location: Location, names: Collection[str]) -> bool:
    """Whether it is a zarr with no variables or attributes but these, which is seen without opening it."""
    if dataset_format(location) != "zarr":
        return False
    return all(name in names for name in (*_arrays(location), *dataset_attributes(location)))


def is_torn(location: Location) -> bool:
    """Whether it is a zarr whose own metadata is blank, as a power cut may leave it."""
    metadata = location / ZARR_METADATA
    return dataset_format(location) == "zarr" and metadata.exists() and not metadata.read().strip(b"\0")


def remove_dataset(location: Location) -> None:
    """Delete the dataset, and leave anything else in its folder."""
    kind = dataset_format(location)
    if kind == "zarr":
        (location / ZARR_METADATA).remove()
        for name in (name for name, is_variable in _arrays(location).items() if is_variable):
            (location / name / "c").remove()  # first, so that what a kill leaves is still recognised
            (location / name).remove()
    elif kind == "csv":
        remove_csv(location)
    else:
        location.remove()


def with_plain_text(dataset: "xr.Dataset") -> "xr.Dataset":
    """Text as Python strings, since zarr 3 has no settled type for NumPy's fixed-width text."""
    import numpy as np

    @functools.lru_cache(1024)  # so that a text which many rows repeat is held once
    def mended(value: Any) -> str:
        return "" if value is None or value != value else storable(str(value))  # NaN is missing text too

    def plain(values: np.ndarray) -> np.ndarray:
        if values.dtype != object or not all(type(one) is str and one.isascii() for one in values.flat):
            values = np.fromiter(map(mended, values.flat), object, values.size).reshape(values.shape)
        return values.view(np.dtype(object, metadata={"element_type": str}))  # or xarray copies it to be sure

    dataset = dataset.drop_encoding()
    text = {
        name: (one.dims, plain(one.values), one.attrs)
        for name, one in dataset.variables.items()
        if one.dtype.kind in "OUT"
    }
    coordinates = {name: text.pop(name) for name in dataset.coords if name in text}
    return dataset.assign_coords(coordinates).assign(text)


def _zarr_objects(dataset: "xr.Dataset") -> list[tuple[str, bytes]]:
    from zarr.storage import MemoryStore

    objects: dict[str, Any] = {}
    dataset = with_plain_text(dataset)
    encoding = {
        name: {"chunks": (ROWS_IN_A_CHUNK, *one.shape[1:])}
        for name, one in dataset.variables.items()
        if one.ndim and len(one) > ROWS_IN_A_CHUNK
    }
    with warnings.catch_warnings():
        # Without consolidated metadata it is every reader that gets a warning.
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        dataset.to_zarr(MemoryStore(objects), zarr_format=3, consolidated=True, encoding=encoding)  # type: ignore[call-overload]
    # An array's metadata comes first, so that `remove_dataset` recognises a half-written one.
    keys = sorted(objects, key=lambda key: (key == ZARR_METADATA, not key.endswith(ZARR_METADATA)))
    return [(key, objects[key].to_bytes()) for key in keys]


def _arrays(location: Location) -> dict[str, bool]:
    """The arrays in a zarr group, and whether each has the named dimensions that make it a variable."""
    found = {name: (location / name / ZARR_METADATA).read_json() for name in location.names()}
    return {
        name: bool(metadata.get("dimension_names") or not metadata.get("shape"))
        for name, metadata in found.items()
        if isinstance(metadata, dict) and metadata.get("node_type") == "array"
    }
