"""An `ImageInfo` as the attributes and coordinates of an xarray, and back."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.api import carried, corrections, sites
from demosaic.api.dimensions import CHANNEL
from demosaic.core.axes import (
    FRAME_TIME,
    STAGE_X,
    STAGE_Y,
    compact,
    counted,
    dates_of,
    frame_times,
    origin_of,
    with_origin_moved,
)
from demosaic.core.cfa import CHANNELS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.info import Axis, ImageInfo, PixelSize
from demosaic.core.missing import NODATA_ATTRIBUTES, stated_nodata
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.sensor import Sensor, cell_levels
from demosaic.core.times import SECOND, date_of, dated_axis
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline

if TYPE_CHECKING:
    import xarray as xr

_ORIGIN = "the array's attributes"
_SENSOR = {
    one.name: "cfa_pattern" if one.name == "pattern" else one.name
    for one in fields(Sensor)
    if one.name not in ("origins", "flat_levels", *corrections.FACTS)
}
HINTS = "reading_options"  # those that opened a mosaic, by which its masters are read too
_TEXTS = ("colour_space",)
OUR_ATTRIBUTES = (
    *_SENSOR.values(),
    *_TEXTS,
    *carried.ATTRIBUTES,
    *NODATA_ATTRIBUTES,
    HINTS,
    corrections.ATTRIBUTE,
    sites.ATTRIBUTE,
    "origins",
    "notes",
)


def attributes_of(info: ImageInfo) -> dict[str, Any]:
    """Text, numbers and flat lists of them, which zarr and netCDF can store."""
    facts = {label: getattr(info.sensor, name) for name, label in _SENSOR.items()}
    if facts["black_level"] and len(set(facts["black_level"])) == 1:
        facts["black_level"] = facts["black_level"][0]
    facts |= {name: getattr(info, name) for name in (*_TEXTS, "nodata")}
    facts |= carried.carried_attributes(info)
    facts[corrections.ATTRIBUTE] = corrections.corrections_text(info)
    facts[sites.ATTRIBUTE] = sites.sites_text(info)
    facts |= {"origins": json.dumps(dict(info.sensor.origins)), "notes": "\n".join(info.notes) or None}
    return {
        name: np.ravel(value).tolist() if isinstance(value, tuple) else _plain(value)
        for name, value in facts.items()
        if value is not None
    }


def coordinates_of(info: ImageInfo, plane: Sequence[Hashable] = ("y", "x")) -> dict[Hashable, Any]:
    """A stage position that all frames share is where the coordinates of the rows or the columns start."""
    axes, others = list(info.axes), list(info.frame_coordinates)
    if (size := info.pixel_size) and not info.geo:
        starts = dict(zip((STAGE_Y, STAGE_X), origin_of(info), strict=True))
        for name, length, step, start in zip(plane, info.shape, size[:2], starts.values(), strict=True):
            axes.append(counted(str(name), (start or 0) + step * np.arange(length), size.unit))
        others = [one for one in others if starts.get(one.name) is None]
    coordinates: dict[Hashable, Any] = {
        axis.name: (axis.name, *_values(axis)) for axis in axes if axis.coordinates
    }
    lengths = {axis.name: axis.length for axis in info.axes}
    for one in others:
        (values, units), along = _values(one), lengths if one.length > 1 else {}
        coordinates[one.name] = (list(along), values.reshape(list(along.values())), units)
    if not info.axes and (date := date_of(info.capture.time)) is not None:
        coordinates.setdefault(FRAME_TIME, date)
    coordinates |= carried.placing_coordinates(info, plane)
    return coordinates | ({CHANNEL: list(info.channels)} if info.channels else {})


def coordinates_after(mosaic: "xr.DataArray", pipeline: Pipeline) -> dict[Hashable, Any]:
    """The mosaic's own that still hold, and the result's where the stages have changed their meaning."""
    plane, image = mosaic.dims[-2:], pipeline.output
    made, kept = coordinates_of(image, plane), _coordinates_kept(mosaic, pipeline)
    renewed = {carried.ROW, carried.COLUMN, carried.PLACE, *(plane if image.geo else ())}
    renewed |= {STAGE_Y, STAGE_X} if pipeline.has(Orient) else set()  # or else y and x carry any shift
    # These are the mosaic's own under another name, or with more dimensions.
    known = {one.name for one in pipeline.input.frame_coordinates} - renewed
    return {name: each for name, each in made.items() if name not in known} | {
        name: each for name, each in kept.items() if name not in renewed
    }


def _coordinates_kept(mosaic: "xr.DataArray", pipeline: Pipeline) -> dict[Hashable, Any]:
    """A merged pixel lies at the mean of its parts."""
    plane, image = mosaic.dims[-2:], pipeline.output
    if pipeline.has(Orient):
        return {name: each for name, each in mosaic.coords.items() if not set(plane) & set(each.dims)}
    window, kept = pipeline.source_of(image.bounds), {}
    steps = {name: old // new for name, old, new in zip(plane, window.shape, image.shape, strict=True)}
    for name, each in mosaic.isel(dict(zip(plane, window.slices, strict=True))).coords.items():
        if not (merged := {dim: steps[dim] for dim in each.dims if steps.get(dim, 1) > 1}):
            kept[name] = each.variable
        elif each.dtype.kind in "uif":
            kept[name] = each.variable.to_base_variable().coarsen(merged, "mean", keep_attrs=True)
    return kept


def info_of(array: "xr.DataArray", has_channels: bool) -> ImageInfo:
    """Of an array that is (..., y, x), or (..., channel, y, x). What it does not say is unknown."""
    *leading, y, x = (_axis(array, name) for name in array.dims)
    channels: tuple[str, ...] = ()
    if has_channels:
        channel = leading.pop()
        labels = channel.coordinates or ()
        named = labels and all(isinstance(label, str) for label in labels)
        channels = tuple(
            map(str, labels if named else CHANNELS if channel.length == 3 else range(channel.length))
        )
    texts = {name: array.attrs[name] for name in _TEXTS if isinstance(array.attrs.get(name), str)}
    notes, stated = str(array.attrs.get("notes", "")).splitlines(), array.attrs.get(corrections.ATTRIBUTE)
    placed, before = corrections.corrections_in(stated) if stated and not has_channels else ({}, (0, 0))
    info = ImageInfo(
        shape=(y.length, x.length),
        dtype=np.dtype(array.dtype.name),
        axes=tuple(leading),
        channels=channels,
        sensor=sites.with_sites_moved(_sensor(array.attrs, has_channels, placed), array),
        pixel_size=PixelSize(y.step, x.step, x.unit) if y.step and x.step and y.unit == x.unit else None,
        nodata=stated_nodata(array.attrs, array.dtype),
        notes=tuple(notes),
        **texts,
    )
    others, date = _frame_coordinates(array, info), None
    if info.frames == 1 and (times := frame_times(replace(info, frame_coordinates=others))):
        date = None if (dates := dates_of(times)) is None else dates[0]
        others = tuple(one for one in others if one.name != FRAME_TIME or date is None)
    info = carried.with_carried(replace(info, frame_coordinates=others), array, date)
    if placed:
        info = corrections.with_corrections_moved(info, carried.move_of(array, before))
    if info.geo or not (y.ascends and x.ascends and y.coordinates and x.coordinates and info.pixel_size):
        return info
    return with_origin_moved(info, y.coordinates[0] / info.pixel_size.y, x.coordinates[0] / info.pixel_size.x)


def _frame_coordinates(array: "xr.DataArray", info: ImageInfo) -> tuple[Axis, ...]:
    """Those that are no axis, and lie along the frames or along nothing. The first of dates is their time."""
    sizes, found = {name: array.sizes[name] for name in array.dims[: len(info.axes)]}, dict[str, Axis]()
    is_dated = FRAME_TIME in array.coords or any(dates_of(axis) is not None for axis in info.axes)
    for name, each in array.coords.items():
        is_a_map = {"geo", "crs_wkt", "spatial_ref"} & each.attrs.keys()
        if (
            name in (*array.dims, carried.ROW, carried.COLUMN)
            or is_a_map
            or not set(each.dims) <= sizes.keys()
        ):
            continue
        axis = compact(_counted(name, each.variable.set_dims(sizes).values.ravel(), each.attrs.get("units")))
        if not is_dated and dates_of(axis) is not None:
            axis, is_dated = axis._replace(name=FRAME_TIME), True
        found[axis.name] = axis
    return tuple(found.values())


def _values(axis: Axis) -> tuple[np.ndarray, dict[str, str]]:
    """And their attributes."""
    if (dates := dates_of(axis)) is not None:
        return dates, {}
    return np.array(axis.coordinates), {"units": axis.unit} if axis.unit else {}


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, str) else value


def _axis(array: "xr.DataArray", name: Hashable) -> Axis:
    if name not in array.coords:
        return Axis(str(name), array.sizes[name])
    return _counted(name, array[name].values, array[name].attrs.get("units"))


def _counted(name: Hashable, values: np.ndarray, unit: str | None) -> Axis:
    kind = values.dtype.kind
    if kind in "mM" and not np.isnat(values).any():
        dated = dated_axis(str(name), list(values)) if kind == "M" else None
        return dated or counted(str(name), values / SECOND, "s")
    return counted(str(name), values if kind in "uif" else map(str, values), unit)


def _sensor(attributes: dict[Any, Any], has_channels: bool, placed: dict[str, Any]) -> Sensor:
    facts = placed | {
        name: _stated(name, attributes[label])
        for name, label in _SENSOR.items()
        if attributes.get(label) is not None
    }
    if has_channels:
        facts.pop("pattern", None)
    sensor = Sensor().told(_ORIGIN, **facts)
    try:
        origins = dict(json.loads(attributes.get("origins", "{}")))
    except (TypeError, ValueError):
        origins = {}
    return replace(
        sensor, origins={**sensor.origins, **{name: origins[name] for name in facts.keys() & origins}}
    )


def _stated(name: str, value: Any) -> Any:
    """An attribute as the field `name` of a sensor."""
    if name == "pattern":
        return parse_pattern(value)
    try:
        numbers = np.asarray(value, np.float64).ravel()
        fact = (
            _SHAPES[name](numbers) if np.isfinite(numbers).all() and np.asarray(value).dtype != bool else None
        )
    except (TypeError, ValueError):
        fact = None
    if fact is None:
        raise DemosaicError(
            f"The attribute {name} is {value!r}, which makes no sense. Correct it, or delete it."
        )
    return fact


_SHAPES: dict[str, Any] = {
    "black_level": cell_levels,
    "white_level": lambda numbers: numbers.item() if numbers.item() > 0 else None,
    "white_balance": lambda numbers: (
        tuple(numbers.tolist()) if numbers.min() > 0 and len(numbers) > 1 else None
    ),
    "camera_to_srgb": lambda numbers: tuple(map(tuple, numbers.reshape(3, -1).tolist())),
    "bad_value": lambda numbers: numbers.item(),
    "baseline_exposure": lambda numbers: numbers.item(),
    "saturation": lambda numbers: numbers.item(),
    "noise_profile": lambda numbers: NoiseProfile(*numbers.tolist()) if numbers.min() >= 0 else None,
    "plateau": lambda numbers: tuple(numbers.reshape(3).tolist()),
    "orientation": lambda numbers: int(numbers.item()) if numbers.item() in range(1, 9) else None,
}
