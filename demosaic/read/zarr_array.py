"""Zarr input, format 2 or 3: an array, an OME-Zarr image, or a group of variables as xarray writes it.

An array's attributes beat those of its group. Its coordinates are the arrays beside it that are named after
its dimensions.
"""

import base64
import contextlib
import math
import struct
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import CHANNEL
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.info import Axis
from demosaic.core.window import Window
from demosaic.read.chunked import by_chunk, frames_from
from demosaic.read.faults import decoding
from demosaic.read.hints import NO_HINTS
from demosaic.read.ome_zarr import Multiscale, images_below, label_notes, ome_attributes
from demosaic.read.parts import index_of, part_along, parts_named
from demosaic.read.recent import Recent, new_token
from demosaic.read.source import Part, Probe, Source
from demosaic.read.variables import (
    Dimension,
    NamedArray,
    are_colours,
    auxiliary_names,
    choose_variable,
    described,
    letters_of,
    unpacked,
)
from demosaic.read.zarr_chunk import reads_by_rows, within_one_chunk
from demosaic.storage.listing import zarr_marker_in
from demosaic.storage.location import Location

_SAMPLE_SIDE, _SMOOTH = 128, 1.1

_arrays: Recent[Any] = Recent(4)


@dataclass(frozen=True, kw_only=True)
class ZarrSource(Source):
    path: str  # of the array within the store
    axes: str  # a letter for each: "y", "x", "c" for channels, and "t" for any that counts frames
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "zarr"):
            array = _arrays.get(self.token, lambda: _open(self.location, self.path))
            absent = array.store.absent_chunks
            stack = frames_from(partial(self._box, array), self.axes, array.shape, frames, rows, columns)
            if array.store.absent_chunks > absent and not zarr_marker_in(self.location / self.path):
                raise UnusableFile(
                    f"{self.location} was moved or deleted while it was being read. "
                    "Once it is back, run the job again."
                )
        return stack.view(self.dtype)  # xarray may call signed samples unsigned

    def _box(self, array: Any, index: tuple[slice, ...]) -> np.ndarray:
        box = within_one_chunk(array, self.location / self.path if self.path else self.location, index)
        return array[index] if box is None else box


class _Found(NamedTuple):
    array: Any
    group: Any  # that holds it, if any
    attributes: dict[str, Any]  # its own, over those of the groups above it
    multiscale: Multiscale | None = None
    notes: tuple[str, ...] = ()


def open_zarr(probe: Probe) -> Source:
    location, node = probe.location, _open(probe.location, "")
    found = _in_its_group(location, node) if hasattr(node, "shape") else _find_array(probe, node)
    array, multiscale = found.array, found.multiscale
    _check_finished(location, found.attributes)
    if array.ndim < 2 or array.dtype.kind not in "uif":
        raise UnusableFile(
            f"{location} holds an array of {array.dtype} with shape {array.shape}. "
            "Store numbers with at least two axes."
        )
    if multiscale and len(multiscale.axes) != array.ndim:
        multiscale = None
    variable = _variable(location, array, found.attributes)
    dimensions = _dimensions(location, found.group, variable, multiscale)
    auxiliaries = [one for name in auxiliary_names(variable) if (one := _beside(location, found.group, name))]

    def with_letters(letters: str) -> Source:
        info = described(location, variable, dimensions, letters, auxiliaries).noted(*found.notes)
        info = multiscale.placed(info, letters) if multiscale else info
        source = ZarrSource(location=location, format="zarr", info=info, path=array.path, axes=letters)
        source = replace(source, reads_by_rows=letters.endswith("yx") and reads_by_rows(array, location))
        source = by_chunk(source, letters, array.shape, array.chunks, array.dtype.itemsize)
        _arrays.get(source.token, lambda: array)
        return unpacked(source, variable)

    letters = letters_of(variable, dimensions, probe.colour)
    if not probe.colour and "c" not in letters and _is_our_colour_image(found.attributes):
        raise UnusableFile(f"{location} is a colour image, already demosaicked. Give the camera's mosaic.")
    source = with_letters(letters)
    if multiscale and source.channels > 1 and not probe.colour:
        is_stated = are_colours(multiscale.channels) or "demosaic" in found.attributes
        if probe.hints.image is not None or (not is_stated and _holds_several_mosaics(source)):
            source = with_letters(letters.replace("c", "t"))
    return source if probe.hints.image is None else _channel(source, probe.hints.image)


def zarr_images(location: Location) -> list[Part]:
    """The channels of an OME-Zarr image, if each holds a mosaic."""
    multiscale = Multiscale.of(ome_attributes(location))
    if multiscale is None or CHANNEL not in (names := [axis.name for axis in multiscale.axes]):
        return []
    # Most have one channel, and zarr takes ten times as long to say so.
    stored = (location / multiscale.path / name for name in ("zarr.json", ".zarray"))
    with contextlib.suppress(PermissionError):
        if next(filter(None, map(Location.read_json, stored)))["shape"][names.index(CHANNEL)] == 1:
            return []
    axes = open_zarr(Probe(location, 0, b"", NO_HINTS, colour=False)).info.axes
    return next((_parts(axis) for axis in axes if axis.name == CHANNEL), [])


def _parts(axis: Axis) -> list[Part]:
    return parts_named(axis.coordinates or range(min(axis.length, limits.VARIABLES)))


def _channel(source: Source, wanted: str) -> Source:
    for index, axis in enumerate(source.info.axes):
        if axis.name == CHANNEL:
            return part_along(source, index, index_of(source.location, _parts(axis), wanted))
    raise DemosaicError(f"{source.location} has no channels to choose from. Leave out [{wanted}].")


def _holds_several_mosaics(source: Source) -> bool:
    """Whether its channels are neither copies of one mosaic nor the planes of a colour image.

    In such a plane, neighbours are more alike than samples that lie two apart. In a mosaic they are not.
    """
    middle = Window(0, 0, 0, 0).moved(source.height // 2, source.width // 2).grown(_SAMPLE_SIDE // 2)
    window = source.read(0, *middle.within(source.info.bounds).slices)[..., :3]
    planes = np.nan_to_num(window.astype(float), posinf=0, neginf=0)
    if source.width < 3 or (planes == planes[..., :1]).all():
        return False
    near, far = (np.abs(planes[:, step:] - planes[:, :-step]).mean() for step in (1, 2))
    return bool(far < _SMOOTH * near)


def _is_our_colour_image(attributes: dict[str, Any]) -> bool:
    record = attributes.get("demosaic")
    return isinstance(record, dict) and len(record.get("image", {}).get("channels", ())) > 1


def _check_finished(location: Location, attributes: dict[str, Any]) -> None:
    if isinstance(record := attributes.get("demosaic"), dict) and record.get("complete") is False:
        raise UnusableFile(
            f"{location} is an unfinished output. Run the job that writes it again, to finish."
        )


def _open(location: Location, path: str) -> Any:
    import zarr

    from demosaic.storage.zarr_store import ReadOnlyStore

    store = ReadOnlyStore(location)
    try:
        return zarr.open(store, mode="r", path=path)
    except FileNotFoundError:
        if store.denial:
            raise store.denial from None
        if location.is_local and not location.exists():
            raise
        raise UnusableFile(f"{location} is a folder, and holds no zarr array. Name a file in it.") from None


def _in_its_group(location: Location, array: Any) -> _Found:
    """An array that was named outright may still be a level of an image, or a variable with coordinates."""
    group, own = None, dict(array.attrs)
    if location.name.isdigit() or (any(_names(array)) and not location.name.lower().endswith(".zarr")):
        with contextlib.suppress(PermissionError, DemosaicError):
            group = _open(location.parent, "")
    if group is None or hasattr(group, "shape"):
        return _Found(array, None, own)
    return _Found(array, group, dict(group.attrs) | own, Multiscale.of(group.attrs, location.name))


def _find_array(probe: Probe, group: Any) -> _Found:
    """The full-resolution array below `group`."""
    location, attributes = probe.location, dict(group.attrs)
    notes: tuple[str, ...] = ()
    _check_finished(location, attributes)
    if (wanted := probe.hints.variable) is not None:
        path = wanted.strip("/")
        if ".." in path.split("/") or not path or (child := group.get(path)) is None:
            raise UnusableFile(f"{location} has no array named {wanted!r}. Check --variable.")
        group = group[path.rpartition("/")[0]] if "/" in path else group
        attributes |= dict(group.attrs)
        multiscale = Multiscale.of(group.attrs, path.rpartition("/")[2])
    elif multiscale := Multiscale.of(attributes):
        child, notes = group[multiscale.path], label_notes(location / group.path if group.path else location)
    elif paths := images_below(
        location / group.path if group.path else location, attributes.get("ome", attributes)
    ):
        raise UnusableFile(
            f"{location} holds {len(paths):,} images. Name one, such as {location / group.path / paths[0]}."
        )
    else:
        child, notes = _evident_member(probe, group)
    if hasattr(child, "shape"):
        return _Found(child, group, attributes | dict(child.attrs), multiscale, notes)
    found = _find_array(probe._replace(hints=NO_HINTS), child)
    return found._replace(attributes=attributes | found.attributes)


def _evident_member(probe: Probe, group: Any) -> tuple[Any, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Object at ")  # a file that is no part of the store
        members = {name: member for name, member in sorted(group.members()) if name not in ("OME", "labels")}
    images = [name for name, member in members.items() if getattr(member, "ndim", 2) >= 2]
    if len(images) == 1:
        return members[images[0]], ()
    if not images or not all(hasattr(members[name], "shape") for name in images):
        found = f"{len(images)} arrays or groups ({', '.join(images[:8])})" if images else "no image"
        raise UnusableFile(f"{probe.location} is a zarr group with {found}. Give the path of one array.")
    variables = [_variable(probe.location, members[name], dict(members[name].attrs)) for name in images]
    variable, notes = choose_variable(probe, variables)
    return members[variable.name], notes


def _names(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    return [str(name or "") for name in names] if len(names) == array.ndim else [""] * array.ndim


def _variable(location: Location, array: Any, attributes: dict[str, Any]) -> NamedArray:
    def values() -> np.ndarray:
        chunks = math.prod(
            -(-length // max(1, side)) for length, side in zip(array.shape, array.chunks, strict=True)
        )
        is_modest = (
            math.prod(array.chunks) <= limits.COORDINATES and array.dtype.itemsize <= 4 * limits.LABEL_BYTES
        )
        return array[...] if is_modest and chunks <= limits.TINY_CHUNKS else np.empty(0)

    attributes = attributes | {"_FillValue": _fill_value(array, attributes)}
    return NamedArray(array.basename, array.shape, array.dtype, attributes, values, _names(array))


def _beside(location: Location, group: Any, name: str) -> NamedArray | None:
    if group is None or name in ("", ".", "..") or "/" in name:
        return None
    try:
        array = group.get(name)
    except PermissionError:
        return None
    return _variable(location, array, dict(array.attrs)) if hasattr(array, "shape") else None


def _dimensions(
    location: Location, group: Any, variable: NamedArray, multiscale: Multiscale | None
) -> list[Dimension]:
    if multiscale is None:
        return [(name, _beside(location, group, name)) for name in variable.dimensions]
    dimensions: list[Dimension] = []
    for index, (axis, length) in enumerate(zip(multiscale.axes[:-2], variable.shape, strict=False)):
        # OME-Zarr has only even steps, so an array beside the levels knows better.
        listed = _beside(location, group, axis.name) if length > 1 and axis.name != CHANNEL else None
        dimensions.append((axis.name, listed or multiscale.coordinates(index, length)))
    return dimensions + [(axis.name, None) for axis in multiscale.axes[-2:]]


def _fill_value(array: Any, attributes: dict[str, Any]) -> Any:
    """xarray keeps `_FillValue` as the fill value in format 2, and a float's as text in format 3."""
    fill = attributes.get("_FillValue")
    if fill is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        fill = array.metadata.fill_value
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        (fill,) = struct.unpack("<d", base64.b64decode(fill))
    return fill
