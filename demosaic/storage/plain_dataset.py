"""A dataset that needs no xarray to be built, printed or stored as zarr.

Importing xarray, and all that it imports to write, takes as long as the rest of a small job.
"""

import itertools
import json
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

ZARR_METADATA = "zarr.json"
ROWS_IN_A_CHUNK = 1 << 16  # so that encoding takes little more memory than the dataset does
_NAN, _NO_TIME = "AAAAAAAA+H8=", np.iinfo(np.int64).min  # as xarray spells them
_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray  # doubles, 64-bit integers, dates, or Python strings
    attrs: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class PlainDataset:
    """Its parts have xarray's names, so code that only looks at values takes either kind."""

    data_vars: Mapping[str, Variable]
    coords: Mapping[str, Variable]
    attrs: Mapping[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self.data_vars or name in self.coords

    def __getitem__(self, name: str) -> Variable:
        return self.coords[name] if name in self.coords else self.data_vars[name]

    def zarr_objects(self) -> Iterator[tuple[str, bytes]]:
        """The keys and contents of a zarr 3 store, as xarray would write it. The group's own comes last."""
        arrays = {}
        for name, variable in itertools.chain(self.coords.items(), self.data_vars.items()):
            along = sorted(
                other
                for other, one in self.coords.items()
                if name in self.data_vars and one.dims != (other,) and set(one.dims) <= set(variable.dims)
            )
            arrays[name] = _metadata(variable, along)
            yield f"{name}/{ZARR_METADATA}", json.dumps(arrays[name]).encode()
            values = variable.values
            for index, start in enumerate(range(0, len(values) if values.size else 0, ROWS_IN_A_CHUNK)):
                key = "/".join(map(str, [name, "c", index, *[0] * (values.ndim - 1)]))
                yield key, _chunk(values[start : start + ROWS_IN_A_CHUNK], min(len(values), ROWS_IN_A_CHUNK))
        inline = {"kind": "inline", "must_understand": False, "metadata": arrays}
        group = {"zarr_format": 3, "node_type": "group", "attributes": dict(self.attrs)}
        yield ZARR_METADATA, json.dumps(group | {"consolidated_metadata": inline}, indent=1).encode()


def as_xarray(dataset: "PlainDataset | xr.Dataset") -> "xr.Dataset":
    import xarray as xr

    if not isinstance(dataset, PlainDataset):
        return dataset
    variables, coordinates = (
        {name: tuple(one) for name, one in each.items()} for each in (dataset.data_vars, dataset.coords)
    )
    return xr.Dataset(variables, coordinates, dataset.attrs)


def storable(text: str) -> str:
    """A file's name need not be Unicode, but stored text must be."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _metadata(variable: Variable, coordinates: list[str]) -> dict[str, Any]:
    kinds: dict[str, tuple[str, Any, dict[str, Any]]] = {
        "f": ("float64", "NaN", {"_FillValue": _NAN}),
        "i": ("int64", 0, {}),
        "M": ("int64", _NO_TIME, _TIME_UNITS),
        "O": ("string", "", {}),
    }
    (data_type, fill, attributes), shape = kinds[variable.values.dtype.kind], variable.values.shape
    chunk = [max(1, length) for length in (min(shape[0], ROWS_IN_A_CHUNK), *shape[1:])]
    serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if data_type == "string" else serialiser,
            {"name": "zstd", "configuration": {"level": 0, "checksum": False}},
        ],
        "dimension_names": variable.dims,
        "attributes": {**(variable.attrs or {}), **attributes}
        | ({"coordinates": " ".join(coordinates)} if coordinates else {}),
    }


def _chunk(values: np.ndarray, rows: int) -> bytes:
    """Zarr stores a last chunk at full size."""
    import imagecodecs

    count = rows * math.prod(values.shape[1:])
    if values.dtype == object:
        texts = [storable(text).encode() for text in values.flat] + [b""] * (count - values.size)
        data = struct.pack("<I", count) + b"".join(struct.pack("<I", len(text)) + text for text in texts)
    else:
        stored = {"f": "<f8", "i": "<i8", "M": "<M8[ns]"}[values.dtype.kind]
        data = values.astype(stored).tobytes().ljust(8 * count, b"\0")
    return bytes(imagecodecs.zstd_encode(data))
