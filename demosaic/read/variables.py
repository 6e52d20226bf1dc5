"""Which of a file's named arrays holds the mosaics, and what its attributes and coordinates say of them.

The attributes are those of the CF conventions, which netCDF and xarray follow, and of NeXus.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import (
    CHANNEL,
    FRAME_TIME,
    compact,
    counted,
    dates_of,
    kind_of,
    without_single_axes,
)
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.missing import NODATA_ATTRIBUTES, nodata_for
from demosaic.core.sensor import Sensor, cell_levels
from demosaic.read.chunked import axis_letters
from demosaic.read.plane_coordinates import MAP_ATTRIBUTES, placed_plane
from demosaic.read.scaled import scaled
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

SENSOR_ATTRIBUTES = ("cfa_pattern", "black_level", "white_level")  # an array inherits these from its groups
_DOMINANCE = 16  # an array with this many times the samples of every other is the image
_MOST_LISTED, _MOST_AUXILIARIES = 8, 64
_TEXT = "SOUT"  # kinds of dtype
_NO_TIME = np.iinfo(np.int64).min  # as xarray stores NaT
_COLOURS = ("r", "g", "b", "a", "red", "green", "blue", "alpha")
_RESERVED_NAMES = ("", "y", "x", "channel")  # the lazy interface gives these to other dimensions


@dataclass(frozen=True)
class NamedArray:
    name: str  # its path in the file
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Any]  # text, numbers, and lists of either
    values: Callable[[], np.ndarray]  # reads all of them, as stored
    dimensions: Sequence[str] = ()  # their names, which only an auxiliary coordinate needs


Dimension = tuple[str, NamedArray | None]  # a name, which may be empty, and the coordinates


def plain_value(value: Any) -> Any:
    """An attribute without NumPy's types. Both formats store a single number as an array of one."""
    items = np.ravel(value).tolist()
    items = [one.decode(errors="replace").rstrip("\0") if isinstance(one, bytes) else one for one in items]
    return items[0] if len(items) == 1 else items


def choose_variable(probe: Probe, variables: list[NamedArray]) -> tuple[NamedArray, tuple[str, ...]]:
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


def auxiliary_names(variable: NamedArray) -> list[str]:
    """Of its coordinates that are not those of one dimension, such as an exposure for each frame."""
    listed = " ".join(str(variable.attributes.get(key, "")) for key in ("grid_mapping", "coordinates"))
    return list(dict.fromkeys(listed.split()))[:_MOST_AUXILIARIES]


def letters_of(variable: NamedArray, dimensions: list[Dimension], colour: bool) -> str:
    """Channels with labels other than colours, such as lamps, each hold a mosaic."""
    letters = axis_letters(variable.shape, [name for name, _ in dimensions], colour)
    labels = dimensions[letters.index("c")][1] if "c" in letters and not colour else None
    if labels and len(labels.shape) == 1 and labels.shape[0] <= 4 and labels.dtype.kind in _TEXT:
        names = [str(plain_value(one)) for one in labels.values()]
        return letters if are_colours(names) else letters.replace("c", "t")
    return letters


def are_colours(labels: Sequence[str]) -> bool:
    return len(labels) > 2 and all(label.strip().lower() in _COLOURS for label in labels)


def described(
    location: Location,
    variable: NamedArray,
    dimensions: list[Dimension],
    letters: str,
    auxiliaries: Sequence[NamedArray] = (),
) -> ImageInfo:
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
    maps = [one for one in auxiliaries if not one.attributes.keys().isdisjoint(MAP_ATTRIBUTES)]
    plane = placed_plane(y, x, attributes, maps[0].attributes if maps else {})
    notes += plane.notes
    by_frame = {_leaf(one): _by_frame(location, one, leading) for one in auxiliaries if one not in maps}
    if lost := [name for name, one in by_frame.items() if one is None]:
        notes.append(f"The coordinates {', '.join(lost)} are not kept: they are no list of values by frame.")
    fills = [_as_sample(attributes.get(name), variable.dtype, dtype) for name in NODATA_ATTRIBUTES]
    marks = list(dict.fromkeys(one for one in fills if one is not None))
    nodata = marks[0] if marks else None
    if unmarked := [one for one in marks[1:] if math.isfinite(one)]:
        notes.append(f"Only {nodata} marks missing samples, and not {unmarked[0]} as well.")
    frames = math.prod(axis.length for axis in leading)
    info = plain_info(y.length, x.length, dtype, frames=frames, channels=lengths.get("c", 1), nodata=nodata)
    info = replace(
        info, sensor=sensor_in(dict(attributes)), pixel_size=plane.size, geo=plane.geo, notes=tuple(notes)
    )
    axes = _with_distinct_names(leading) if any(one.name for one in leading) else info.axes
    return without_single_axes(
        replace(info, axes=axes, frame_coordinates=(*plane.stage, *filter(None, by_frame.values())))
    )


def unpacked(source: Source, variable: NamedArray) -> Source:
    return scaled(source, *_offset_and_scale(source.location, variable))


def _offset_and_scale(location: Location, variable: NamedArray) -> tuple[float, float]:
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
    values = _values(location, variable) if variable and variable.shape[:1] == (length,) else None
    if variable is None or values is None or values.shape != (length,):
        return Axis(name, length)
    return counted(name, values, _unit(variable))


def _by_frame(location: Location, variable: NamedArray, axes: list[Axis]) -> Axis | None:
    lengths = {axis.name: axis.length for axis in axes}
    name = CHANNEL if kind_of(Axis(_leaf(variable), 1)) == CHANNEL else _leaf(variable)
    if (values := _values(location, variable)) is None or name in (*_RESERVED_NAMES, *lengths):
        return None
    own = list(variable.dimensions[: values.ndim])
    if values.shape != tuple(map(lengths.get, own)) or len({*own}) < len(own) or len(lengths) < len(axes):
        return None
    if own:
        if math.prod(lengths.values()) > limits.COORDINATES:
            return None
        values = values.transpose([own.index(name) for name in lengths if name in own])
        values = values.reshape([length if name in own else 1 for name, length in lengths.items()])
        values = np.broadcast_to(values, tuple(lengths.values()))
    found = compact(counted(name, values.ravel(), _unit(variable)))
    return found._replace(name=FRAME_TIME) if dates_of(found) is not None and "time" in found.name else found


def _values(location: Location, variable: NamedArray) -> np.ndarray | None:
    """Text, or finite numbers."""
    if math.prod(variable.shape) > limits.COORDINATES or variable.dtype.kind not in f"uif{_TEXT}":
        return None
    values = np.asarray(variable.values())
    if values.dtype.kind in _TEXT:
        texts = [str(plain_value(one))[: limits.LABEL_BYTES] for one in values.ravel()]
        return np.array(texts, object).reshape(values.shape)
    if not np.isfinite(values).all() or (values.dtype.kind == "i" and (values == _NO_TIME).any()):
        return None
    if values.dtype.name == "float32" and values.ndim == 1 and len(values) > 1:
        values = _without_rounding(values)
    zero, scale = _offset_and_scale(location, variable)
    return values if (zero, scale) == (0, 1) else values.astype(float) * scale + zero


def _without_rounding(values: np.ndarray) -> np.ndarray:
    """Single precision makes the steps of a long, even axis look uneven."""
    step = float(f"{(float(values[-1]) - float(values[0])) / (len(values) - 1):.6g}")
    line = float(str(values[0])) + step * np.arange(len(values))
    return line if np.abs(line - values).max() <= 2 * np.spacing(np.abs(values).max()) else values


def _unit(variable: NamedArray) -> str | None:
    """Dates in a model's calendar, such as one of 360 days, are no dates in UTC."""
    unit, calendar = variable.attributes.get("units"), variable.attributes.get("calendar", "standard")
    if not isinstance(unit, str):
        return None
    return (
        unit if calendar in ("standard", "gregorian", "proleptic_gregorian") else unit.partition(" since ")[0]
    )


def _with_distinct_names(axes: list[Axis]) -> tuple[Axis, ...]:
    names = [CHANNEL if kind_of(axis) == CHANNEL else axis.name for axis in axes]
    return tuple(
        axis._replace(
            name=f"{name or 'axis'}_{index}" if name in _RESERVED_NAMES or names.count(name) > 1 else name
        )
        for index, (axis, name) in enumerate(zip(axes, names, strict=True))
    )


def _leaf(variable: NamedArray) -> str:
    return variable.name.rpartition("/")[2]


def _listed(variables: list[NamedArray]) -> str:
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
