"""Classic netCDF, in versions 1, 2 and 5: a header, and then plain big-endian rows.

The header is parsed here because SciPy's reader either maps a local file or loads all of it.
"""

import functools
import math
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile
from demosaic.read.byte_ranges import Ranges, open_file
from demosaic.read.chunked import along
from demosaic.read.faults import damaged, truncated
from demosaic.read.rows import dense_rows
from demosaic.read.source import Probe, Source
from demosaic.read.variables import (
    SENSOR_ATTRIBUTES,
    Dimension,
    NamedArray,
    auxiliary_names,
    choose_variable,
    described,
    letters_of,
    plain_value,
    unpacked,
)

_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), 1))
_MOST_DIMENSIONS = 32


class _Declaration(NamedTuple):
    dimensions: list[str]
    shape: tuple[int, ...]
    attributes: dict[str, Any]
    dtype: np.dtype
    start: int
    in_records: bool  # its first axis is the unlimited one, along which all such variables take turns

    @property
    def slice_bytes(self) -> int:
        """Of one place along its first axis."""
        return math.prod(self.shape[1:]) * self.dtype.itemsize


class _NetcdfHeader:
    def __init__(self, probe: Probe, file: IO[bytes]) -> None:
        self._probe, self._file = probe, file
        version = self._bytes(4)[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8
        self._records = self._count()
        self._dimensions = [(self._name(), self._count()) for _ in self._items()]
        self.attributes = self._attributes()
        self.declarations = {self._name(): self._declaration() for _ in self._items()}

    def step(self, declared: _Declaration) -> int:
        """The bytes from one place along its first axis to the next."""
        sizes = [one.slice_bytes for one in self.declarations.values() if one.in_records]
        if not declared.in_records or len(sizes) == 1:
            return declared.slice_bytes
        return sum(size + -size % 4 for size in sizes)

    def _declaration(self) -> _Declaration:
        if (count := self._count()) > _MOST_DIMENSIONS:
            raise damaged(self._probe.location, "netCDF", f"a variable claims {count:,} dimensions")
        dimensions = [self._dimensions[self._count()] for _ in range(count)]
        attributes, dtype = self._attributes(), self._type()
        self._count()  # its size, which is wrong past 4 GiB
        names, shape = (
            [name for name, _ in dimensions],
            tuple(size or self._records for _, size in dimensions),
        )
        in_records = bool(dimensions) and dimensions[0][1] == 0
        return _Declaration(names, shape, attributes, dtype, self._number(self._offset_bytes), in_records)

    def _attributes(self) -> dict[str, Any]:
        return {self._name(): self._value() for _ in self._items()}

    def _value(self) -> Any:
        dtype = self._type()
        data = self._bytes(self._count() * dtype.itemsize)
        return plain_value(data if dtype.kind == "S" else np.frombuffer(data, dtype))

    def _items(self) -> range:
        self._number(4)  # says what kind of list follows, as its place does too
        if (count := self._count()) > limits.VARIABLES:
            raise damaged(self._probe.location, "netCDF", f"a list claims over {limits.VARIABLES:,} entries")
        return range(count)

    def _type(self) -> np.dtype:
        if (code := self._number(4)) not in _TYPES:
            raise damaged(self._probe.location, "netCDF", f"it names the unknown type {code}")
        return np.dtype(_TYPES[code])

    def _name(self) -> str:
        return self._bytes(self._count()).decode(errors="replace")

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "big")

    def _bytes(self, size: int) -> bytes:
        if self._file.tell() + size > min(self._probe.size, limits.HEADER_BYTES):
            reason = f"its header is truncated, or longer than {limits.HEADER_BYTES:,} bytes"
            raise damaged(self._probe.location, "netCDF", reason)
        return self._file.read(size + -size % 4)[:size]


def open_netcdf(probe: Probe) -> Source:
    location = probe.location
    with open_file(location) as file:
        header = _NetcdfHeader(probe, file)
    inherited = {name: value for name, value in header.attributes.items() if name in SENSOR_ATTRIBUTES}
    variables = {
        name: NamedArray(
            name,
            one.shape,
            one.dtype,
            inherited | one.attributes,
            functools.partial(_values, probe, header, one),
            one.dimensions,
        )
        for name, one in header.declarations.items()
    }
    variable, notes = choose_variable(probe, list(variables.values()))
    declared = header.declarations[variable.name]
    _check_size(probe, header, declared)
    dimensions: list[Dimension] = [(name, variables.get(name)) for name in declared.dimensions]
    letters = letters_of(variable, dimensions, probe.colour)
    if letters.lstrip("t") not in ("yx", "yxc", "cyx") or (letters == "cyx" and declared.in_records):
        raise UnusableFile(
            f"{location} has the dimensions {', '.join(declared.dimensions)}. In classic netCDF, rows and "
            "columns must follow those that count frames. Transpose it, or save it as netCDF-4."
        )
    auxiliaries = [variables[name] for name in auxiliary_names(variable) if name in variables]
    info = described(location, variable, dimensions, letters, auxiliaries).noted(*notes)
    stored, step = info.dtype.newbyteorder(">"), header.step(declared)
    rows = dense_rows(location, "netCDF", info, stored, declared.start, planar=letters.endswith("cyx"))
    first, *others = along("t", letters, variable.shape) or [1]
    if letters[0] == "y":
        rows = replace(rows, stride=step)
    elif letters[0] == "t" and math.prod(others) == 1:
        rows = replace(rows, frame_stride=step)
    elif step != declared.slice_bytes and info.frames <= limits.FRAMES:
        starts = np.add.outer(step * np.arange(first), rows.frame_stride * np.arange(math.prod(others)))
        rows = replace(rows, frame_offsets=tuple((declared.start + starts).ravel().tolist()))
    return unpacked(rows, variable)


def _check_size(probe: Probe, header: _NetcdfHeader, declared: _Declaration) -> None:
    needed = declared.start + (declared.shape[0] - 1) * header.step(declared) + declared.slice_bytes
    if probe.size < needed:
        raise truncated(probe.location, probe.size, needed)


def _values(probe: Probe, header: _NetcdfHeader, declared: _Declaration) -> np.ndarray:
    if not declared.shape or (declared.dtype.kind == "S" and len(declared.shape) == 1):  # a single value
        with Ranges(probe.location) as file:
            stored = file.read(declared.start, math.prod(declared.shape) * declared.dtype.itemsize)
        return stored.view(f"S{len(stored)}" if declared.dtype.kind == "S" else declared.dtype).reshape(())
    _check_size(probe, header, declared)
    data, step = np.empty((declared.shape[0], declared.slice_bytes), np.uint8), header.step(declared)
    with Ranges(probe.location) as file:
        if step == declared.slice_bytes:
            file.fill(data.reshape(-1), declared.start)
        else:
            file.fill_apart(data, range(declared.start, declared.start + len(data) * step, step))
    if declared.dtype.kind == "S":  # text has a further axis, along its letters
        return data.view(f"S{declared.slice_bytes}").ravel()
    return data.view(declared.dtype).reshape(declared.shape)
