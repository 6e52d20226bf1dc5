"""What a file says of its capture and its place, as an xarray's labels, and back.

A user may cut, flip or thin an array between our steps, and its attributes would not know. So coordinates
number the pixels that the attributes describe, and what is left of those tells how the pixels have moved.
"""

import base64
import json
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.api.corrections import FACTS
from demosaic.core.axes import dates_of
from demosaic.core.capture import Capture
from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError
from demosaic.core.exif import Exif
from demosaic.core.fits_cards import without
from demosaic.core.fits_extension import Extension
from demosaic.core.fits_geometry import renumbered, unplaced
from demosaic.core.geo import Affine, GeoReference
from demosaic.core.info import ImageInfo
from demosaic.core.move import Move
from demosaic.core.times import date_of, text_of
from demosaic.core.xmp import packet_of
from demosaic.pipeline.regridding import moved, with_losses
from demosaic.read.fits_times import END_KEYS, START_KEYS

if TYPE_CHECKING:
    import xarray as xr

ROW, COLUMN, PLACE = "pixel_row", "pixel_column", "spatial_ref"  # coordinates; the last is rioxarray's
_DESCRIBED = "described"  # the shape and the frames that the other attributes are true of
_READERS: dict[str, Any] = {
    "capture": lambda text: Capture(**json.loads(text)),
    "exif": Exif.of_text,
    "xmp": lambda text: packet_of(text.encode()),
    "fits_cards": str,
    "fits_extensions": lambda text: tuple(
        Extension(header, base64.b64decode(data)) for header, data in json.loads(text)
    ),
}
ATTRIBUTES = (*_READERS, _DESCRIBED)


def carried_attributes(info: ImageInfo) -> dict[str, str]:
    tables = [(one.header, base64.b64encode(one.data).decode()) for one in info.fits_extensions]
    is_numbered = _is_tied(info) or _is_mosaic(info)
    texts = {
        "capture": info.capture.stated and json.dumps(info.capture.stated),
        "exif": info.exif and info.exif.as_text(),
        "xmp": info.xmp,
        "fits_cards": info.fits_cards,
        "fits_extensions": tables and json.dumps(tables),
        _DESCRIBED: is_numbered and json.dumps([info.shape, _frames_checksum(info)]),
    }
    return {name: str(text) for name, text in texts.items() if text}


def placing_coordinates(info: ImageInfo, plane: Sequence[Hashable]) -> dict[Hashable, Any]:
    if not (_is_tied(info) or _is_mosaic(info)):
        return {}
    (y, x), (rows, columns), place = plane, map(np.arange, info.shape), info.geo
    coordinates: dict[Hashable, Any] = {ROW: (y, rows), COLUMN: (x, columns)}
    if place:
        stated = {"geo": json.dumps(place.readable()), "spatial_ref": place.crs}
        if to := place.transform:
            stated["GeoTransform"] = " ".join(map(str, to.in_gdal_order))
            if to.b == to.d == 0:
                coordinates |= {y: (y, to.f + to.e * (rows + 0.5)), x: (x, to.c + to.a * (columns + 0.5))}
        coordinates[PLACE] = ((), 0, {name: text for name, text in stated.items() if text})
    return coordinates


def is_turned(array: "xr.DataArray") -> bool:
    """Whether the user has flipped it, or swapped its rows and columns."""
    move = move_of(array, (array.shape[-2], array.shape[-1]))
    return bool(move and (move.swapped or min(move.step) < 0))


def with_carried(info: ImageInfo, array: "xr.DataArray", date: np.datetime64 | None) -> ImageInfo:
    """`info` has the array's shape and axes. `date` is that of a lone frame, if a coordinate gives it."""
    facts = {
        name: _read(name, read, array.attrs[name]) for name, read in _READERS.items() if name in array.attrs
    }
    shape, frames = _read(_DESCRIBED, json.loads, array.attrs.get(_DESCRIBED)) or (info.shape, None)
    info = replace(info, **{name: fact for name, fact in facts.items() if fact}, geo=_place(array))
    if frames not in (None, _frames_checksum(info)):
        info = _with_other_frames(info)
    if date is not None and date != date_of(info.capture.time):
        header = info.fits_cards and without(info.fits_cards, (*START_KEYS, *END_KEYS))
        info = replace(info, capture=info.capture._replace(time=text_of(date)), fits_cards=header)
    if move := move_of(array, (shape[0], shape[1])):
        # The pixel size and the stage's position come from y and x, which have moved already.
        info = replace(moved(replace(info, pixel_size=None), move), pixel_size=info.pixel_size)
        if move.swapped or min(move.step) < 0:  # a viewer would turn it once more
            info = replace(info, sensor=replace(info.sensor, orientation=None))
    else:
        info = _unplaced(info)
    return info if move and move.swapped else _on_map_coordinates(info, array)


def _is_mosaic(info: ImageInfo) -> bool:
    return not info.channels and any(getattr(info.sensor, name) for name in ("pattern", *FACTS))


def _is_tied(info: ImageInfo) -> bool:
    return bool(info.geo or info.fits_cards or info.exif or info.xmp)


def _frames_checksum(info: ImageInfo) -> int:
    places = [axis.coordinates if (dates := dates_of(axis)) is None else dates.tolist() for axis in info.axes]
    return checksum(repr(([axis.length for axis in info.axes], places)).encode(errors="backslashreplace"))


def _read(name: str, read: Any, text: Any) -> Any:
    """An attribute that is not even text is the user's own."""
    try:
        return read(text) if isinstance(text, str) else None
    except (TypeError, ValueError, KeyError):
        raise DemosaicError(f"The attribute {name} is not what open_mosaic wrote. Delete it.") from None


def _with_other_frames(info: ImageInfo) -> ImageInfo:
    """Frames have been chosen, joined or averaged. A sink describes them anew from their coordinates."""
    header = info.fits_cards and renumbered(info.fits_cards, lambda axis: axis if axis < 3 else None)
    tables = {"the FITS extensions": [one.name for one in info.fits_extensions if not one.is_lookup]}
    changes: dict[str, Any] = {"fits_extensions": tuple(one for one in info.fits_extensions if one.is_lookup)}
    if any(dates_of(axis) is not None for axis in (*info.axes, *info.frame_coordinates)):
        header = header and without(header, (*START_KEYS, *END_KEYS))
    return with_losses(replace(info, fits_cards=header, **changes), tables, "the frames have changed")


def move_of(array: "xr.DataArray", before: tuple[int, int]) -> Move | None:
    """None if no one crop, flip or merge explains the array."""
    plane, after = array.dims[-2:], (array.shape[-2], array.shape[-1])
    if ROW not in array.coords or COLUMN not in array.coords:
        return Move(before, after) if before == after else None
    dims, down, across = array[ROW].dims + array[COLUMN].dims, _line(array[ROW]), _line(array[COLUMN])
    if not (down and across and dims in (plane, plane[::-1])):
        return None
    start = (down[0] + 0.5 - down[1] / 2, across[0] + 0.5 - across[1] / 2)
    return Move(before, after, start, (down[1], across[1]), dims != plane)


def _line(coordinate: "xr.DataArray") -> tuple[float, float] | None:
    """Its first value and its step, if it is numbers at even intervals."""
    values = coordinate.values
    if values.ndim != 1 or values.dtype.kind not in "uif":
        return None
    step = (float(values[-1]) - float(values[0])) / (len(values) - 1) if len(values) > 1 else 1.0
    is_even = step and np.allclose(np.diff(values.astype(float)), step, 1e-3, 0)
    return (float(values[0]), step) if is_even else None


def _unplaced(info: ImageInfo) -> ImageInfo:
    header, cards = unplaced(info.fits_cards) if info.fits_cards else (None, [])
    tables = tuple(one for one in info.fits_extensions if not one.is_tied_to_pixels)
    place = info.geo and info.geo._replace(transform=None, control_points=(), rpc=())
    lost = {"the FITS header": cards, "the georeferencing": ["its transform"] * (place != info.geo)}
    info = replace(info, fits_cards=header, fits_extensions=tables, geo=place)
    return with_losses(info, lost, "the array's rows or columns have been rearranged")


def _place(array: "xr.DataArray") -> GeoReference | None:
    name = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping", PLACE)
    stated = array.coords[name].attrs if name in array.coords else {}
    place = (
        _read("geo", lambda text: GeoReference.of_record(json.loads(text)), stated.get("geo"))
        or GeoReference()
    )
    if (system := stated.get("crs_wkt", stated.get("spatial_ref"))) and system != place.crs:
        place = place.in_system(str(system))
    place = place._replace(transform=_read("GeoTransform", Affine.of_gdal, stated.get("GeoTransform")))
    return place if any(place) else None


def _on_map_coordinates(info: ImageInfo, array: "xr.DataArray") -> ImageInfo:
    """On a map, y and x beat a stated transform, which is kept if it agrees since it has more digits."""
    if not (place := info.geo):
        return info
    info, stated = replace(info, pixel_size=None), place.transform
    y, x = (
        _line(array[name]) if name in array.coords and array.sizes[name] > 1 else None
        for name in array.dims[-2:]
    )
    if not (y and x) or (stated and (stated.b or stated.d)):
        return info
    found = Affine(x[1], 0, x[0], 0, y[1], y[0]).starting_at(-0.5, -0.5)
    corners = [(0, 0), info.shape[::-1]]
    agrees = stated and all(np.allclose(stated.at(*at), found.at(*at), 0, abs(x[1]) / 1000) for at in corners)
    return info if agrees else replace(info, geo=place._replace(transform=found))
