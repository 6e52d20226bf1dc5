"""An image's place on Earth: as GeoTIFF's tags, or as the two files that GDAL looks for beside a picture."""

import html

from demosaic.core import geo
from demosaic.core.geo import GeoReference
from demosaic.core.tiff_directory import ASCII, DOUBLE, Tag, Tags
from demosaic.read.sidecars import AUXILIARY, world_suffix
from demosaic.storage.location import Location

WORLD = "world"


def geo_tags(place: GeoReference) -> Tags:
    shift = 0.5 * (place.keys.get(geo.RASTER) == geo.PIXEL_IS_POINT)
    points = [one for x, y, *rest in place.control_points for one in (x - shift, y - shift, 0, *rest)]
    numbers = {geo.TIE_POINTS: points, geo.RPC: list(place.rpc)}
    if place.transform:
        a, b, c, d, e, f = place.transform.starting_at(shift, shift)
        if b == d == 0 and a > 0 > e:
            numbers |= {geo.PIXEL_SCALE: [a, -e, 0], geo.TIE_POINTS: [0, 0, 0, c, f, 0]}
        else:
            numbers |= {geo.MATRIX: [a, b, 0, c, d, e, 0, f, *[0] * 7, 1], geo.TIE_POINTS: []}

    listed, doubles, texts = [1, 1, place.revision, len(place.keys)], list[float](), b""
    for key, value in sorted(place.keys.items()):
        if isinstance(value, str):
            data = value.encode("latin-1", "replace") + b"|"
            listed, texts = [*listed, key, geo.KEY_TEXTS, len(data), len(texts)], texts + data
        elif isinstance(value, int):
            listed += [key, 0, 1, value]
        else:
            listed, doubles = [*listed, key, geo.KEY_NUMBERS, len(value), len(doubles)], [*doubles, *value]
    tags = {
        code: Tag.of(DOUBLE, each) for code, each in (numbers | {geo.KEY_NUMBERS: doubles}).items() if each
    }
    tags |= {geo.KEYS: Tag.of(geo.KEYS_TYPE, listed)} if place.keys else {}
    return tags | ({geo.KEY_TEXTS: Tag(ASCII, texts + b"\0")} if texts else {})


def sidecars_of(place: GeoReference | None) -> dict[str, bytes]:
    """By kind."""
    if not (place and place.transform):
        return {}
    a, b, c, d, e, f = place.transform.starting_at(0.5, 0.5)
    files = {WORLD: "".join(f"{float(number)!r}\n" for number in (a, d, b, e, c, f))}
    if place.crs:
        system = html.escape("".join(one if one.isprintable() else " " for one in place.crs), quote=False)
        files[AUXILIARY] = f"<PAMDataset>\n  <SRS>{system}</SRS>\n</PAMDataset>\n"
    return {kind: text.encode() for kind, text in files.items()}


def sidecars_hold(place: GeoReference) -> bool:
    return bool(place.transform and (place.crs or not place.has_system) and not place.rpc)


def sidecar_beside(image: Location, kind: str) -> Location:
    stem, dot, suffix = image.name.rpartition(".")
    return image.parent / (
        stem + world_suffix(dot + suffix.lower()) if kind == WORLD else image.name + AUXILIARY
    )
