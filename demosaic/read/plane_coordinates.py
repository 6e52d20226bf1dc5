"""What the coordinates of rows and columns say: the pixel size, and a place on a stage or a map."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from demosaic.core import limits
from demosaic.core.axes import STAGE_X, STAGE_Y, counted
from demosaic.core.geo import Affine, GeoReference
from demosaic.core.info import Axis, PixelSize
from demosaic.core.units import unit_of
from demosaic.read.stated_numbers import positive

MAP_ATTRIBUTES = ("crs_wkt", "spatial_ref", "GeoTransform")  # of the variable that `grid_mapping` names
_FIJI_SIZES = "element_size_um"  # along z, y and x


class PlacedPlane(NamedTuple):
    size: PixelSize | None = None
    stage: tuple[Axis, ...] = ()
    geo: GeoReference | None = None
    notes: tuple[str, ...] = ()


def placed_plane(y: Axis, x: Axis, attributes: Mapping[str, Any], mapping: Mapping[str, Any]) -> PlacedPlane:
    """Coordinates that fall, as a map's rows do, or that have a coordinate system, give a transform."""
    system, geo = str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or ""), GeoReference()
    geo = geo.in_system(system) if 0 < len(system) <= limits.GEO_KEY_VALUES else geo
    if not (y.step and x.step and y.coordinates and x.coordinates):
        if "GeoTransform" in mapping and not (y.coordinates or x.coordinates):  # of a rotated map
            geo = geo._replace(transform=Affine.of_gdal(str(mapping["GeoTransform"])))
        note = (
            f"The coordinates {y.name} and {x.name} are not kept, since they do not both have an even step."
        )
        return PlacedPlane(
            _fiji_size(attributes),
            (),
            geo if any(geo) else None,
            (note,) * bool(y.coordinates or x.coordinates),
        )
    top, left = y.coordinates[0], x.coordinates[0]
    if any(geo) or not (y.ascends and x.ascends and y.unit == x.unit):
        down, across = (step if axis.ascends else -step for axis, step in ((y, y.step), (x, x.step)))
        transform = Affine(across, 0, left, 0, down, top).starting_at(-0.5, -0.5)
        size = PixelSize(y.step, x.step, x.unit) if y.unit == x.unit and unit_of(x.unit) else None
        return PlacedPlane(size, geo=geo._replace(transform=transform))
    if (y.step, x.step, top, left, x.unit) == (1, 1, 0, 0, None):  # they only count the pixels
        return PlacedPlane(_fiji_size(attributes))
    stage = (counted(STAGE_Y, [top], x.unit), counted(STAGE_X, [left], x.unit)) if top or left else ()
    return PlacedPlane(PixelSize(y.step, x.step, x.unit), stage)


def _fiji_size(attributes: Mapping[str, Any]) -> PixelSize | None:
    sizes = attributes.get(_FIJI_SIZES)
    y, x = map(positive, sizes[-2:]) if isinstance(sizes, list) and len(sizes) > 1 else (None, None)
    return PixelSize(y, x, "micrometer") if y and x else None
