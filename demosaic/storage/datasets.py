"""Small xarray datasets stored as zarr, netCDF or CSV, on any store.

A dataset is encoded in memory and published by its last write, so a reader sees all of it or none.
A CSV has one row per combination of the dimensions; NAME.csv.json beside it holds the attributes.
"""

import contextlib
import io
import json
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import DemosaicError, import_extra
from demosaic.storage.location import Location, redact

if TYPE_CHECKING:
    import xarray as xr

SCHEMA_VERSION = 1  # of the file beside a CSV
_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".netcdf": "netcdf", ".csv": "csv"}
_ZARR_METADATA = "zarr.json"
# Spreadsheets evaluate text that starts with one of these. The quote is here so that escaping can be undone.
_FORMULA_STARTS = ("=", "+", "-", "@", "'", "\t", "\r", "\n", " ")


def dataset_format(location: Location) -> str:
    """`netcdf` or `csv` by suffix, else `zarr`. Refuses a format whose library is missing."""
    name = location.name.lower()
    kind = next((kind for suffix, kind in _SUFFIXES.items() if name.endswith(suffix)), "zarr")
    if kind == "netcdf":
        for module in ("h5netcdf", "h5py"):
            import_extra(module, "netcdf", f"The netCDF file {location}")
    return kind


def write_dataset(dataset: "xr.Dataset", location: Location) -> None:
    """Store `dataset`, in place of any dataset there. Attributes must be text or numbers for netCDF."""
    kind = dataset_format(location)
    dataset = _with_plain_text(dataset)
    if kind == "zarr":
        _write_zarr(dataset, location)
    elif kind == "netcdf":
        location.write(dataset.to_netcdf(engine="h5netcdf"))
    else:
        _write_csv(dataset, location)


def read_dataset(location: Location) -> "xr.Dataset":
    """Load what `write_dataset` stored."""
    with _opened(location) as dataset:
        return dataset.load()


def dataset_attributes(location: Location) -> dict[str, Any]:
    """The attributes alone. Look at them before loading what may be someone's gigapixel image."""
    if dataset_format(location) == "zarr" and location.exists():
        metadata = (location / _ZARR_METADATA).read_json()
        return metadata.get("attributes", {}) if isinstance(metadata, dict) else {}
    with _opened(location) as dataset:
        return dataset.attrs


@contextlib.contextmanager
def _opened(location: Location) -> Iterator["xr.Dataset"]:
    import xarray as xr

    kind = dataset_format(location)
    if not location.exists():
        raise DemosaicError(f"{location} does not exist. Check the path.")
    try:
        if kind == "csv":
            yield _read_csv(location)
        elif kind == "netcdf":
            with (
                location.open() as file,
                xr.open_dataset(file, engine="h5netcdf", decode_timedelta=False) as one,
            ):
                yield one
        else:
            options = dict(location.storage_options) or None
            yield xr.open_zarr(location.url, chunks=None, storage_options=options, decode_timedelta=False)
    except DemosaicError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise DemosaicError(
            f"{location} is not a whole {kind} dataset ({redact(str(error))}). "
            "Check the path, or run the job that writes it again."
        ) from error


def remove_dataset(location: Location) -> None:
    """Delete the dataset, and leave anything else in its folder."""
    kind = dataset_format(location)
    if kind != "zarr":
        location.remove()
        if kind == "csv":
            schema_of(location).remove()
        return
    (location / _ZARR_METADATA).remove()
    for name in location.names():
        metadata = (location / name / _ZARR_METADATA).read_json()
        if isinstance(metadata, dict) and metadata.get("node_type") == "array":
            (location / name).remove()


def _with_plain_text(dataset: "xr.Dataset") -> "xr.Dataset":
    """Text as Python strings, since zarr 3 has no settled type for NumPy's fixed-width text."""
    import numpy as np

    # A file's name need not be Unicode, but stored text must be.
    encodable = np.frompyfunc(lambda text: str(text).encode(errors="backslashreplace").decode(), 1, 1)
    dataset = dataset.drop_encoding()
    text = {
        name: (one.dims, np.asarray(encodable(one.values), object), one.attrs)
        for name, one in dataset.variables.items()
        if one.dtype.kind in "OUT"
    }
    coordinates = {name: text.pop(name) for name in dataset.coords if name in text}
    return dataset.assign_coords(coordinates).assign(text)


def _write_zarr(dataset: "xr.Dataset", location: Location) -> None:
    from zarr.storage import MemoryStore

    objects: dict[str, Any] = {}
    with warnings.catch_warnings():
        # Without consolidated metadata it is every reader that gets a warning.
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        dataset.to_zarr(MemoryStore(objects), zarr_format=3, consolidated=True)  # type: ignore[call-overload]
    remove_dataset(location)
    # An array's metadata comes first, so that `remove_dataset` recognises a half-written one.
    for key in sorted(objects, key=lambda key: (key == _ZARR_METADATA, not key.endswith(_ZARR_METADATA))):
        (location / key).write(objects[key].to_bytes())


def schema_of(table: Location) -> Location:
    """The file beside a CSV that holds its attributes."""
    return table.parent / f"{table.name}.json"


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _exact(value: Any) -> str:
    return repr(float(value))  # NumPy's own text follows its print options, which other libraries change


def _write_csv(dataset: "xr.Dataset", location: Location) -> None:
    table = dataset.to_dataframe().reset_index()
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_escape)
    schema = {"version": SCHEMA_VERSION, **dataset.to_dict(data=False)}
    location.remove()
    schema_of(location).write(json.dumps(schema, indent=1).encode())
    # With this line ending, text that holds either of its characters is quoted.
    text = table.rename(columns=_escape).to_csv(index=False, lineterminator="\r\n", float_format=_exact)
    location.write(text.encode())


def _read_csv(location: Location) -> "xr.Dataset":
    import numpy as np
    import pandas as pd
    import xarray as xr

    schema = schema_of(location).read_json()
    if not isinstance(schema, dict) or schema.get("version") != SCHEMA_VERSION:
        raise DemosaicError(
            f"{location} needs its attributes from {schema_of(location).name}, which is missing or of "
            "another version. Keep the two files together, or run the job that writes them again."
        )
    table = pd.read_csv(io.BytesIO(location.read()), dtype=str, keep_default_na=False)
    table = table.rename(columns=lambda name: name.removeprefix("'"))
    # By label, so that a table whose rows have been sorted still reads rightly.
    positions = {dimension: pd.factorize(table[dimension])[0] for dimension in schema["dims"]}
    rows = np.prod(list(schema["dims"].values()))
    if len(table) != rows or table.duplicated(list(positions)).any():
        raise ValueError(f"it should have {rows} different rows")

    def variable(name: str, details: dict[str, Any]) -> xr.Variable:
        column, dtype = table[name], details["dtype"]
        if dtype in ("object", "str"):
            column, dtype = column.str.removeprefix("'"), object
        else:
            column = column == "True" if dtype == "bool" else column.replace("", "nan")
        values = np.empty(details["shape"], dtype)
        cells = column.to_numpy(object).astype(dtype)
        values[tuple(positions[one] for one in details["dims"])] = cells if details["dims"] else cells[0]
        return xr.Variable(details["dims"], values, details["attrs"])

    data, coordinates = (
        {name: variable(name, details) for name, details in schema[part].items()}
        for part in ("data_vars", "coords")
    )
    return xr.Dataset(data, coordinates, schema["attrs"])
