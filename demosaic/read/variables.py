"""Which of a file's named arrays holds the mosaics, and what its attributes and coordinates say of them.

The attributes are those of the CF conventions, which netCDF and xarray follow, and of NeXus.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.info import Axis, ImageInfo, PixelSize
from demosaic.core.missing import NODATA_ATTRIBUTES, nodata_for
from demosaic.core.sensor import Sensor
from demosaic.read.reading import cell_levels
from demosaic.read.scaled import scaled
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

_DOMINANCE = 16  # an array with this many times the samples of every other is the image
_MOST_LISTED = 8
_RESERVED_NAMES = ("", "y", "x", "channel")  # the lazy interface gives these to other dimensions
_FIJI_SIZES = "element_size_um"  # along z, y and x


@dataclass(frozen=True)
class Variable:
    name: str  # its path in the file
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Any]  # text, numbers, and lists of either
    values: Callable[[], np.ndarray]  # reads all of them, as stored


Dimension = tuple[str, Variable | None]  # a name, which may be empty, and the coordinates


def plain_value(value: Any) -> Any:
    """An attribute without NumPy's types. Both formats store a single number as an array of one."""
    items = np.ravel(value).tolist()
    items = [one.decode(errors="replace").rstrip("\0") if isinstance(one, bytes) else one for one in items]
    return items[0] if len(items) == 1 else items


def choose_variable(probe: Probe, variables: list[Variable]) -> tuple[Variable, tuple[str, ...]]:
    """The one that was asked for, or else the evident one; and a note of any others."""
    images = [one for one in variables if len(one.shape) >= 2 and one.dtype.kind in "uif"]
    if (wanted := probe.hints.variable) is not None:
        if named := [one for one in images if one.name == wanted.strip("/")]:
            return named[0], ()
        raise UnusableFile(f"{probe.location} has no image named {wanted!r}. It has {_listed(images)}.")
    auxiliary = {
        name
        for one in variables
        for key in ("coordinates", "bounds")
        for name in str(one.attributes.get(key, "")).split()
    }
    images = [one for one in images if _leaf(one) not in auxiliary]
    if not images:
        raise UnusableFile(f"{probe.location} holds no numbers with at least two axes. Leave it out.")
    marked = [one for one in images if one.attributes.get("signal") in (1, "1", _leaf(one))]
    marked = marked or [one for one in images if "cfa_pattern" in one.attributes] or images
    largest, *rivals = sorted(marked, key=lambda one: -math.prod(one.shape))
    if rivals and math.prod(largest.shape) < _DOMINANCE * math.prod(rivals[0].shape):
        raise UnusableFile(f"{probe.location} holds {_listed(images)}. Name one with --variable.")
    others = [one for one in images if one is not largest]
    note = f"Read {largest.name}, and passed over {_listed(others)}. --variable names another."
    return largest, (note,) if others else ()


def described(location: Location, variable: Variable, dimensions: list[Dimension], letters: str) -> ImageInfo:
    """`letters` has one for each dimension: y, x, c for channels, and t for any that counts frames."""
    attributes, lengths = variable.attributes, dict(zip(letters, variable.shape, strict=True))
    dtype = np.dtype(variable.dtype.name)
    if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(f"u{dtype.itemsize}")
    found = [_axis(location, *pair) for pair in zip(dimensions, variable.shape, strict=True)]
    notes = [
        f"The coordinates of {name} are not kept: they are too many, or not all finite numbers or text."
        for (name, coordinates), axis in zip(dimensions, found, strict=True)
        if coordinates and not axis.coordinates
    ]
    leading = [axis for axis, letter in zip(found, letters, strict=True) if letter == "t"]
    y, x = (found[letters.index(letter)] for letter in "yx")
    size = _pixel_size(y, x, attributes)
    if any(axis.coordinates and not (size and _starts_at_zero(axis)) for axis in (y, x)):
        notes.append(f"Of the coordinates {y.name} and {x.name}, only an even step in one unit is kept.")
    fills = [_as_sample(attributes.get(name), variable.dtype, dtype) for name in NODATA_ATTRIBUTES]
    marks = list(dict.fromkeys(one for one in fills if one is not None))
    nodata = marks[0] if marks else None
    if unmarked := [one for one in marks[1:] if math.isfinite(one)]:
        notes.append(f"Only {nodata} marks missing samples, and not {unmarked[0]} as well.")
    frames = math.prod(axis.length for axis in leading)
    info = plain_info(y.length, x.length, dtype, frames=frames, channels=lengths.get("c", 1), nodata=nodata)
    info = replace(info, sensor=sensor_in(dict(attributes)), pixel_size=size, notes=tuple(notes))
    return replace(info, axes=_with_distinct_names(leading)) if any(one.name for one in leading) else info


def unpacked(source: Source, variable: Variable) -> Source:
    return scaled(source, *_offset_and_scale(source.location, variable))


def _offset_and_scale(location: Location, variable: Variable) -> tuple[float, float]:
    zero, scale = variable.attributes.get("add_offset", 0), variable.attributes.get("scale_factor", 1)
    if not all(isinstance(one, int | float) and math.isfinite(one) for one in (zero, scale)) or not scale:
        raise UnusableFile(
            f"{location} gives {variable.name} an add_offset of {zero!r} and a scale_factor of {scale!r}. "
            "Make them numbers."
        )
    return zero, scale


def _as_sample(stated: Any, stored: np.dtype, dtype: np.dtype) -> float | None:
    """An unsigned variable that is stored as signed states its fill value as signed too."""
    value = nodata_for(stated, stored)
    if value is not None and dtype.kind != stored.kind:
        return int(value) % 2 ** (8 * dtype.itemsize)
    return nodata_for(stated, dtype)


def _axis(location: Location, dimension: Dimension, length: int) -> Axis:
    name, variable = dimension
    if variable is None or variable.shape[:1] != (length,) or math.prod(variable.shape) > limits.COORDINATES:
        return Axis(name, length)
    values, unit = variable.values(), variable.attributes.get("units")
    if values.shape != (length,) or values.dtype.kind not in "uifSO":
        return Axis(name, length)
    if values.dtype.kind in "SO":
        return Axis(name, length, tuple(str(plain_value(one)) for one in values))
    if not np.isfinite(values).all():
        return Axis(name, length)
    if (packing := _offset_and_scale(location, variable)) != (0, 1):
        values = values.astype(float) * packing[1] + packing[0]
    return Axis(name, length, tuple(values.tolist()), unit if isinstance(unit, str) else None)


def _pixel_size(y: Axis, x: Axis, attributes: Mapping[str, Any]) -> PixelSize | None:
    if y.step and x.step and y.unit == x.unit:
        return PixelSize(y.step, x.step, y.unit)
    sizes = attributes.get(_FIJI_SIZES)
    if (
        isinstance(sizes, list)
        and sizes
        and all(isinstance(one, float) and 0 < one < math.inf for one in sizes)
    ):
        return PixelSize(sizes[-2], sizes[-1], "micrometer")
    return None


def _starts_at_zero(axis: Axis) -> bool:
    return bool(axis.step and axis.coordinates and axis.coordinates[0] == 0 < axis.coordinates[1])


def _with_distinct_names(axes: list[Axis]) -> tuple[Axis, ...]:
    names = [axis.name for axis in axes]
    return tuple(
        axis._replace(name=f"{axis.name or 'axis'}_{index}")
        if axis.name in _RESERVED_NAMES or names.count(axis.name) > 1
        else axis
        for index, axis in enumerate(axes)
    )


def _leaf(variable: Variable) -> str:
    return variable.name.rpartition("/")[2]


def _listed(variables: list[Variable]) -> str:
    shown = [f"{one.name} ({'×'.join(map(str, one.shape))})" for one in variables[:_MOST_LISTED]]
    more = len(variables) - len(shown)
    return (", ".join(shown) or "none") + f" and {more:,} more" * bool(more)


def sensor_in(attributes: dict[str, Any]) -> Sensor:
    sensor = Sensor()
    if (pattern := attributes.get("cfa_pattern")) is not None:
        try:
            sensor = sensor.told("the attribute cfa_pattern", pattern=parse_pattern(pattern))
        except DemosaicError as error:  # an option may still give it
            sensor = Sensor(origins={"pattern": f"its attribute cfa_pattern is unusable: {error}"})
    sensor = sensor.told("the attribute black_level", black_level=cell_levels(attributes.get("black_level")))
    white = attributes.get("white_level")
    if isinstance(white, int | float) and white is not True and 0 < white < math.inf:
        sensor = sensor.told("the attribute white_level", white_level=float(white))
    return sensor
