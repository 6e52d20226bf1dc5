"""An xarray dataset as CSV. NAME.csv.json beside the table holds the attributes, and says how to read it.

By default a row is one combination of all the dimensions. A dataset that is really several tables names the
dimension of each. The first is then NAME.csv, another is NAME.csv.DIMENSION.csv, and any further dimension of
a variable spreads over columns, such as `channel_mean_R`.
"""

import contextlib
import io
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SCHEMA_VERSION = 2  # which brought `tables`
# Spreadsheets evaluate text that starts with one of these. The quote is here so that escaping can be undone.
_FORMULA_STARTS = ("=", "+", "-", "@", "'", "\t", "\r", "\n", " ")
_ROWS_AT_ONCE = 20_000


def schema_of(table: Location) -> Location:
    """The file beside a CSV that holds its attributes."""
    return table.parent / f"{table.name}.json"


def write_csv(dataset: "xr.Dataset", location: Location, tables: Sequence[str] = ()) -> None:
    schema = {"version": SCHEMA_VERSION if tables else 1, **dataset.to_dict(data=False)}
    remove_csv(location)
    if not tables:
        schema_of(location).write(json.dumps(schema, indent=1, default=_listed).encode())
        location.write(_text(dataset.to_dataframe().reset_index(), header=True))
        return
    rest = dataset.drop_dims(tables)
    schema |= {"tables": tables, "values": {name: one.values for name, one in rest.variables.items()}}
    schema_of(location).write(json.dumps(schema, indent=1, default=_listed).encode())
    for dimension in reversed(tables):
        size = 1000 * dataset.sizes[dimension]
        _file(location, tables, dimension).write_pieces(lambda: _rows(dataset, dimension), size)  # noqa: B023


def remove_csv(location: Location) -> None:
    schema = schema_of(location).read_json()
    tables = schema.get("tables", []) if isinstance(schema, dict) else []
    for place in (location, *(_file(location, tables, each) for each in tables[1:]), schema_of(location)):
        place.remove()


def read_csv(location: Location) -> "xr.Dataset":
    """A column that someone has added becomes a variable too."""
    import xarray as xr

    schema = schema_of(location).read_json()
    if not isinstance(schema, dict) or schema.get("version") not in range(1, SCHEMA_VERSION + 1):
        raise DemosaicError(
            f"{location} needs its attributes from {schema_of(location).name}, which is missing or of "
            "another version. Keep the two files together, or run the job that writes them again."
        )
    described, tables = schema["data_vars"] | schema["coords"], schema.get("tables", [])
    found = {
        name: xr.Variable(described[name]["dims"], np.array(values, _dtype(described[name])))
        for name, values in schema.get("values", {}).items()
    }
    for dimension in tables:
        found |= _from_table(_cells(_file(location, tables, dimension)), dimension, described, schema)
    if not tables:
        found = _from_combinations(_cells(location), described, schema["dims"])
    for name, details in described.items():
        found[name].attrs = details["attrs"]
    coordinates = {name: found.pop(name) for name in schema["coords"]}
    return xr.Dataset(found, coordinates, schema["attrs"])


def _file(location: Location, tables: Sequence[str], dimension: str) -> Location:
    return location if dimension == tables[0] else location.parent / f"{location.name}.{dimension}.csv"


def _column_names(name: Any, labels: Sequence[Sequence[Any]]) -> list[str]:
    return ["_".join(map(str, (name, *each))) for each in itertools.product(*labels)]


def _rows(dataset: "xr.Dataset", dimension: str) -> Iterator[bytes]:
    import pandas as pd

    columns: dict[str, np.ndarray] = {}
    for name in (name for name in (*dataset.coords, *dataset.data_vars) if dimension in dataset[name].dims):
        variable = dataset[name].transpose(dimension, ...)
        names = _column_names(name, [dataset[other].values for other in variable.dims[1:]])
        columns |= zip(names, variable.values.reshape(len(variable), len(names)).T, strict=True)
    for start in range(0, max(1, dataset.sizes[dimension]), _ROWS_AT_ONCE):
        part = {name: values[start : start + _ROWS_AT_ONCE] for name, values in columns.items()}
        yield _text(pd.DataFrame(part), header=start == 0)


def _text(table: "pd.DataFrame", header: bool) -> bytes:
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(escaped)
    # With this line ending, text that holds either of its characters is quoted.
    style: dict[str, Any] = {"index": False, "lineterminator": "\r\n", "float_format": _exact}
    return table.rename(columns=escaped).to_csv(header=header, **style).encode()


def escaped(cell: Any) -> Any:
    """So that a spreadsheet does not evaluate it."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _exact(value: Any) -> str:
    return repr(float(value))  # NumPy's own text follows its print options, which other libraries change


def _listed(value: Any) -> Any:
    return np.asarray(value).tolist()


def _cells(location: Location) -> "pd.DataFrame":
    import pandas as pd

    table = pd.read_csv(io.BytesIO(location.read()), dtype=str, keep_default_na=False)
    return table.rename(columns=lambda name: name.removeprefix("'"))


def _dtype(details: dict[str, Any]) -> Any:
    return object if details["dtype"] == "str" else details["dtype"]


def _parsed(column: "pd.Series", dtype: Any = None) -> np.ndarray:
    """Without a dtype, as numbers if all its cells are."""
    if dtype is None:
        with contextlib.suppress(ValueError):
            return _parsed(column, float)
    if dtype is None or np.dtype(dtype) == object:
        return column.str.removeprefix("'").to_numpy(object)
    blank = "NaT" if np.dtype(dtype).kind in "Mm" else "nan"
    return (column == "True" if dtype == "bool" else column.replace("", blank)).to_numpy(object).astype(dtype)


def _from_table(
    table: "pd.DataFrame", dimension: str, described: dict[str, Any], schema: dict[str, Any]
) -> dict[str, "xr.Variable"]:
    import xarray as xr

    if len(table) != schema["dims"][dimension]:
        raise ValueError(f"it should have {schema['dims'][dimension]} different rows")
    found = {}
    for name, details in described.items():
        if dimension in details["dims"]:
            others = [other for other in details["dims"] if other != dimension]
            labels = [schema["values"].get(other, range(schema["dims"][other])) for other in others]
            cells = [_parsed(table.pop(each), _dtype(details)) for each in _column_names(name, labels)]
            values = np.stack(cells, axis=1).reshape(len(table), *map(len, labels))
            found[name] = xr.Variable([dimension, *others], values).transpose(*details["dims"])
    return found | {name: xr.Variable(dimension, _parsed(table[name])) for name in table}


def _from_combinations(
    table: "pd.DataFrame", described: dict[str, Any], sizes: dict[str, int]
) -> dict[str, "xr.Variable"]:
    import pandas as pd
    import xarray as xr

    # By label, so that a table whose rows have been sorted still reads rightly.
    positions = {dimension: pd.factorize(table[dimension])[0] for dimension in sizes}
    if len(table) != math.prod(sizes.values()) or table.duplicated(list(sizes)).any():
        raise ValueError(f"it should have {math.prod(sizes.values())} different rows")

    def variable(name: str) -> xr.Variable:
        details = described.get(name)
        dims = details["dims"] if details else list(sizes)
        cells = _parsed(table[name], details and _dtype(details))
        values = np.empty([sizes[one] for one in dims], cells.dtype)
        values[tuple(positions[one] for one in dims)] = cells if dims else cells[0]
        return xr.Variable(dims, values)

    return {name: variable(name) for name in [*described, *(one for one in table if one not in sizes)]}
