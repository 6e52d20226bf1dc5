"""An image's place on Earth: from GeoTIFF's tags, or else from a world file and GDAL's `.aux.xml`."""

import contextlib
import html
import math
import re
from dataclasses import replace
from typing import Any

from demosaic.core import geo, limits
from demosaic.core.geo import Affine, GeoReference
from demosaic.core.info import ImageInfo
from demosaic.core.tiff_directory import DirectoryReader, Tags
from demosaic.read.byte_ranges import Read
from demosaic.read.sidecars import AUXILIARY, system_name, text_beside, world_names
from demosaic.storage.location import Location

_TAGS = (geo.PIXEL_SCALE, geo.TIE_POINTS, geo.MATRIX, geo.KEYS, geo.KEY_NUMBERS, geo.KEY_TEXTS, geo.RPC)


def with_geo_tags(info: ImageInfo, read: Read) -> ImageInfo:
    try:
        reader = DirectoryReader(read)
        place = _of_tags(reader.tags(reader.first, _TAGS, limits.GEO_BYTES))
    except (ValueError, IndexError, TypeError) as error:
        return info.noted(f"Its GeoTIFF tags cannot be read, and are left out: {error}.")
    return replace(info, geo=place) if any(place) else info


def _of_tags(tags: Tags) -> GeoReference:
    scale, ties, matrix, rpc = (
        tags[code].numbers if code in tags else []
        for code in (geo.PIXEL_SCALE, geo.TIE_POINTS, geo.MATRIX, geo.RPC)
    )
    if not all(map(math.isfinite, [*scale, *ties, *matrix, *rpc])):
        raise ValueError("a coordinate is no number")
    keys, transform, points = _keys(tags), None, []
    shift = 0.5 * (
        keys.get(geo.RASTER) == geo.PIXEL_IS_POINT
    )  # such tags count from the first pixel's centre
    if len(scale) >= 2 and scale[0] and scale[1] and len(ties) >= 6:
        transform = Affine(scale[0], 0, ties[3], 0, -scale[1], ties[4]).starting_at(-ties[0], -ties[1])
    elif len(matrix) == 16:
        transform = Affine(*(matrix[index] for index in (0, 1, 3, 4, 5, 7)))
    else:
        listed = (ties[at : at + 6] for at in range(0, len(ties) - 5, 6))
        points = [(column + shift, row + shift, *place) for column, row, _, *place in listed]
    transform = transform and transform.starting_at(-shift, -shift)
    model = tuple(rpc) if len(rpc) == geo.RPC_NUMBERS else ()
    return GeoReference(transform, keys, None, tuple(points), model, tags[geo.KEYS].numbers[2] if keys else 0)


def _keys(tags: Tags) -> dict[int, Any]:
    keys: dict[int, Any] = {}
    listed = tags[geo.KEYS].numbers if geo.KEYS in tags else []
    stores = {geo.KEYS: listed} | {code: tags[code].numbers for code in tags.keys() & {geo.KEY_NUMBERS}}
    if listed and (tags[geo.KEYS].kind != geo.KEYS_TYPE or listed[3] > limits.GEO_KEYS):
        raise ValueError("its keys are garbled")
    for at in range(4, min(len(listed) - 3, 4 + 4 * listed[3]) if listed else 0, 4):
        key, store, count, value = listed[at : at + 4]
        if not store:
            keys[key] = value
        elif store not in tags:
            raise ValueError(f"key {key} lies in the tag {store}, which is absent")
        elif store == geo.KEY_TEXTS:
            keys[key] = (
                tags[store].data[value : value + count].decode("latin-1").rstrip("\0").removesuffix("|")
            )
        elif store == geo.KEYS:
            keys[key] = listed[value]
        else:
            keys[key] = [float(number) for number in stores.get(store, ())[value : value + count]]
    if sum(len(value) for value in keys.values() if not isinstance(value, int)) > limits.GEO_KEY_VALUES:
        raise ValueError("its keys are too long")
    keys.pop(0, None)  # which pads the list
    return keys


def with_sidecars(info: ImageInfo, location: Location) -> ImageInfo:
    """What the image does not say itself may lie beside it."""
    place, name = info.geo or GeoReference(), location.name
    if place.has_system and (place.transform or place.control_points):
        return info
    try:
        if not place.transform and (world := text_beside(location, *world_names(name))):
            place = place._replace(transform=_of_world_file(world))
        place = _with_auxiliary(place, text_beside(location, name + AUXILIARY))
        if place.transform and not place.has_system and (wkt := text_beside(location, system_name(name))):
            place = place.in_system(_checked(wkt.strip()))
    except ValueError as error:
        info = info.noted(f"The world file or coordinate system beside it cannot be read: {error}.")
    return replace(info, geo=place) if any(place) else info


def _of_world_file(text: str) -> Affine:
    """It gives the centre of the first pixel."""
    with contextlib.suppress(ValueError):
        a, d, b, e, c, f = map(float, text.replace(",", ".").split()[:6])
        if all(map(math.isfinite, (a, b, c, d, e, f))) and a * e != b * d:
            return Affine(a, b, c, d, e, f).starting_at(-0.5, -0.5)
    raise ValueError("a world file has six numbers, which give a pixel's size and the first one's place")


def _with_auxiliary(place: GeoReference, xml: str) -> GeoReference:
    system, transform = (re.search(rf"<{name}\b[^<>]*>([^<]+)<", xml) for name in ("SRS", "GeoTransform"))
    if transform and not place.transform:
        place = place._replace(transform=Affine.of_gdal(transform[1]))
    return (
        place.in_system(_checked(html.unescape(system[1]).strip()))
        if system and not place.has_system
        else place
    )


def _checked(system: str) -> str:
    if len(system) > limits.GEO_KEY_VALUES or not re.match(r"\w+\s*\[|EPSG:\d", system):
        raise ValueError("a coordinate system is given as WKT")
    return system
