"""An `ImageInfo` as the attributes and coordinates of an xarray, and back."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.api import corrections
from demosaic.api.dimensions import CHANNEL
from demosaic.core.cfa import CHANNELS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.info import Axis, ImageInfo, PixelSize
from demosaic.core.missing import NODATA_ATTRIBUTES, stated_nodata
from demosaic.core.sensor import Sensor
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline
from demosaic.read.reading import cell_levels

if TYPE_CHECKING:
    import xarray as xr

_ORIGIN = "the array's attributes"
_SENSOR = {
    one.name: "cfa_pattern" if one.name == "pattern" else one.name
    for one in fields(Sensor)
    if one.name not in ("origins", "flat_levels", *corrections.FACTS)
}
HINTS = "reading_options"  # those that opened a mosaic, by which its masters are read too
_TEXTS = ("colour_space", "fits_cards", "fits_geometry")
OUR_ATTRIBUTES = (
    *_SENSOR.values(),
    *_TEXTS,
    *NODATA_ATTRIBUTES,
    HINTS,
    corrections.ATTRIBUTE,
    "origins",
    "notes",
)


def attributes_of(info: ImageInfo) -> dict[str, Any]:
    """Text, numbers and flat lists of them, which zarr and netCDF can store."""
    facts = {label: getattr(info.sensor, name) for name, label in _SENSOR.items()}
    if facts["black_level"] and len(set(facts["black_level"])) == 1:
        facts["black_level"] = facts["black_level"][0]
    facts |= {name: getattr(info, name) for name in (*_TEXTS, "nodata")}
    facts[corrections.ATTRIBUTE] = corrections.corrections_text(info)
    facts |= {"origins": json.dumps(dict(info.sensor.origins)), "notes": "\n".join(info.notes) or None}
    return {
        name: np.ravel(value).tolist() if isinstance(value, tuple) else _plain(value)
        for name, value in facts.items()
        if value is not None
    }


def coordinates_of(info: ImageInfo, plane: Sequence[Hashable] = ("y", "x")) -> dict[Hashable, Any]:
    axes = list(info.axes)
    if size := info.pixel_size:
        steps = zip(plane, info.shape, size[:2], strict=True)
        axes += [
            Axis(str(name), length, tuple(step * np.arange(length)), size.unit)
            for name, length, step in steps
        ]
    coordinates: dict[Hashable, Any] = {
        axis.name: (axis.name, np.array(axis.coordinates), {"units": axis.unit} if axis.unit else {})
        for axis in axes
        if axis.coordinates
    }
    return coordinates | ({CHANNEL: list(info.channels)} if info.channels else {})


def coordinates_after(mosaic: "xr.DataArray", pipeline: Pipeline) -> dict[Hashable, Any]:
    """The mosaic's coordinates that still hold. A merged pixel lies at the mean of its parts."""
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
    placed = corrections.corrections_in(stated, (y.length, x.length)) if stated and not has_channels else {}
    if placed is None:
        notes.append(
            "The array has been cut or turned, so its file's gain maps, bad pixels, black offsets and crop "
            "cannot be placed, and are not applied. Cut it after develop."
        )
    return ImageInfo(
        shape=(y.length, x.length),
        dtype=np.dtype(array.dtype.name),
        axes=tuple(leading),
        channels=channels,
        sensor=_sensor(array.attrs, has_channels, placed or {}),
        pixel_size=PixelSize(y.step, x.step, x.unit) if y.step and x.step and y.unit == x.unit else None,
        nodata=stated_nodata(array.attrs, array.dtype),
        notes=tuple(notes),
        **texts,
    )


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, str) else value


def _axis(array: "xr.DataArray", name: Hashable) -> Axis:
    if name not in array.coords:
        return Axis(str(name), array.sizes[name])
    values = array[name].values
    listed = values.tolist() if values.dtype.kind in "uif" else map(str, values)
    return Axis(str(name), len(values), tuple(listed), array[name].attrs.get("units"))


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
    "white_balance": lambda numbers: tuple(numbers.reshape(3).tolist()) if numbers.min() > 0 else None,
    "camera_to_srgb": lambda numbers: tuple(map(tuple, numbers.reshape(3, 3).tolist())),
    "bad_value": lambda numbers: numbers.item(),
    "baseline_exposure": lambda numbers: numbers.item(),
    "saturation": lambda numbers: numbers.item(),
    "plateau": lambda numbers: tuple(numbers.reshape(3).tolist()),
    "orientation": lambda numbers: int(numbers.item()) if numbers.item() in range(1, 9) else None,
}
