"""HDF5, and so netCDF-4 and NeXus, by chunk through h5py.

Nothing outside the file is read: a job would not notice that another file had changed, and HDF5 gives fill
values in place of a virtual dataset's missing source.
"""

import contextlib
import math
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile, import_extra
from demosaic.core.missing import NODATA_ATTRIBUTES
from demosaic.read.byte_ranges import open_file
from demosaic.read.chunked import by_chunk, frames_from
from demosaic.read.faults import check_decodable, decoding, unsupported
from demosaic.read.hdf5_stream import HeapCheckingFile
from demosaic.read.plane_coordinates import MAP_ATTRIBUTES
from demosaic.read.rows import row_chunks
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
from demosaic.storage.location import Location

_OWN: tuple[str, ...] = (
    "units",
    "calendar",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "coordinates",
    "bounds",
    "element_size_um",
)
_OWN += ("grid_mapping", *MAP_ATTRIBUTES)
_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"
_PLUGINS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32015: "Zstandard",
    32026: "Blosc2",
}


@dataclass(frozen=True, kw_only=True)
class Hdf5Source(Source):
    path: str  # of the dataset within the file
    letters: str  # one for each of its axes

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, self.format), _opened(self.location) as file:
            dataset = file[self.path]
            _check_readable(self.location, dataset)  # which loads its filters in this process too
            return frames_from(dataset.__getitem__, self.letters, dataset.shape, frames, rows, columns).view(
                self.dtype
            )


@contextlib.contextmanager
def _opened(location: Location) -> Iterator[Any]:
    h5py = import_extra("h5py", "netcdf", f"Reading the HDF5 or netCDF file {location}")
    with open_file(location) as stream, h5py.File(HeapCheckingFile(stream), "r") as file:
        yield file


def open_hdf5(probe: Probe) -> Source:
    location = probe.location
    with _opened(location) as file:
        variables, elsewhere = _contents(location, file)
        if elsewhere and not any(len(one.shape) >= 2 for one in variables):
            raise _refusal_of_links(location, elsewhere)
        variable, notes = choose_variable(probe, variables)
        dataset = file[variable.name]
        _check_readable(location, dataset)
        is_netcdf = "_NCProperties" in file.attrs or "_Netcdf4Coordinates" in dataset.attrs
        # netCDF sets a fill value of its own accord, which a saturated sample may equal.
        if not is_netcdf and dataset.fillvalue:
            variable = replace(variable, attributes={"_FillValue": dataset.fillvalue, **variable.attributes})
        if elsewhere:
            notes += (f"Its links to other files, such as {elsewhere[0]}, are not followed.",)
        if "MATLAB_class" in dataset.attrs:
            notes += ("MATLAB stores an array transposed. The image and its pattern are taken as stored.",)
        dimensions = _dimensions(location, dataset)
        letters = letters_of(variable, dimensions, probe.colour)
        auxiliaries = _auxiliaries(location, dataset.parent, auxiliary_names(variable))
        info = described(location, variable, dimensions, letters, auxiliaries).noted(*notes)
        source = Hdf5Source(
            location=location,
            format="netCDF" if is_netcdf else "HDF5",
            info=info,
            chunks=row_chunks(location, info.shape[1]),
            path=variable.name,
            letters=letters,
        )
        if dataset.chunks:
            source = by_chunk(source, letters, dataset.shape, dataset.chunks, dataset.dtype.itemsize)
        return unpacked(source, variable)


def _contents(location: Location, file: Any) -> tuple[list[NamedArray], list[str]]:
    """Each dataset once, and the other files that are linked to."""
    import h5py

    variables: dict[Any, NamedArray] = {}
    groups, seen, elsewhere, count = [file], {file["/"].id}, [], 0
    for group in groups:
        if (count := count + len(group)) > limits.VARIABLES:
            raise UnusableFile(
                f"{location} holds over {limits.VARIABLES:,} objects. Store its frames as one dataset."
            )
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                elsewhere.append(link.filename)
            elif isinstance(link, h5py.HardLink):
                node = group[name]
                if isinstance(node, h5py.Dataset) and node.shape:
                    variable = _variable(location, node)
                    # NeXus links a detector's data into a second group, and marks it there.
                    if node.id not in variables or variable.attributes.get("signal") == name:
                        variables[node.id] = variable
                elif isinstance(node, h5py.Group) and node.id not in seen:
                    seen.add(node.id)
                    groups.append(node)
    return list(variables.values()), elsewhere


def _variable(location: Location, dataset: Any) -> NamedArray:
    def values() -> np.ndarray:
        _check_readable(location, dataset)
        return dataset[()] if dataset.dtype.itemsize <= limits.LABEL_BYTES else np.empty(0)

    attributes = _attributes(dataset, (*SENSOR_ATTRIBUTES, *_OWN, *NODATA_ATTRIBUTES, "signal"))
    if dataset.ndim >= 2:
        above = _attributes(dataset.file, SENSOR_ATTRIBUTES) | _attributes(
            dataset.parent, (*SENSOR_ATTRIBUTES, "signal")
        )
        attributes = above | attributes
    return NamedArray(dataset.name.lstrip("/"), dataset.shape, dataset.dtype, attributes, values)


def _auxiliaries(location: Location, group: Any, names: list[str]) -> list[NamedArray]:
    import h5py

    inside = (
        name for name in group if name in names and isinstance(group.get(name, getlink=True), h5py.HardLink)
    )
    return [
        replace(_variable(location, node), dimensions=[name for name, _ in _dimensions(location, node)])
        for node in map(group.get, inside)
        if isinstance(node, h5py.Dataset) and node.shape is not None
    ]


def _attributes(node: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: plain_value(node.attrs[name]) for name in node.attrs if name in names}


def _dimensions(location: Location, dataset: Any) -> list[Dimension]:
    """From HDF5's own labels and scales, or else from NeXus's attribute `axes`."""
    import h5py

    def for_each_axis(value: Any) -> list[Any]:
        listed = [value] if isinstance(value, str) else list(value)
        return [*listed, *[""] * dataset.ndim][: dataset.ndim]

    group = dataset.parent
    labels = for_each_axis(_attributes(dataset, ("DIMENSION_LABELS",)).get("DIMENSION_LABELS", ()))
    neighbours = for_each_axis(_attributes(group, ("axes",)).get("axes", ()))
    # h5py's `dims` would hand these references to a part of the library that trusts them.
    references = for_each_axis(dataset.attrs.get("DIMENSION_LIST", ()))
    dimensions: list[Dimension] = []
    for label, neighbour, attached in zip(labels, neighbours, references, strict=True):
        scale = dataset.file[attached[0]] if len(attached) else None
        if scale is None and neighbour in list(group):
            scale = (
                group[neighbour] if isinstance(group.get(neighbour, getlink=True), h5py.HardLink) else None
            )
        if not isinstance(scale, h5py.Dataset):
            dimensions.append((str(label), None))
            continue
        is_empty = str(_attributes(scale, ("NAME",)).get("NAME")).startswith(_NO_COORDINATES)
        name = str(label) or posixpath.basename(scale.name)
        dimensions.append((name, None if is_empty else _variable(location, scale)))
    return dimensions


def _check_readable(location: Location, dataset: Any) -> None:
    import h5py

    if dataset.is_virtual:
        raise _refusal_of_links(location, [one.file_name for one in dataset.virtual_sources()])
    if dataset.external:
        raise _refusal_of_links(location, [name for name, _, _ in dataset.external])
    check_decodable(location, math.prod(dataset.chunks or ()), "chunk")
    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with contextlib.suppress(ImportError):
                import hdf5plugin  # noqa: F401 (importing it registers its filters)
        if not h5py.h5z.filter_avail(code):
            compression = f"{_PLUGINS[code]} compression" if code in _PLUGINS else f"the filter {code}"
            remedy = (
                'Install hdf5plugin, with: pip install "dask-demosaic[hdf5-filters]". Or store the file '
                "again with `h5repack -f GZIP=1`."
            )
            raise unsupported(location, "HDF5", compression, remedy)


def _refusal_of_links(location: Location, files: list[str]) -> UnusableFile:
    named = ", ".join(list(dict.fromkeys(files))[:3])
    return UnusableFile(
        f"{location} only points to samples that lie elsewhere ({named}). Give the files that hold them."
    )
