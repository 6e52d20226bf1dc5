"""Notes on what GDAL keeps as XML, in a TIFF's tag or in an `.aux.xml`. No output has a place for it."""

from collections.abc import Callable

from demosaic.core import limits
from demosaic.core.errors import first_few
from demosaic.core.info import ImageInfo
from demosaic.core.tiff_directory import DirectoryReader
from demosaic.read.byte_ranges import Read
from demosaic.read.sidecars import AUXILIARY, text_beside
from demosaic.read.stated_numbers import finite
from demosaic.read.xml_tree import parse_xml
from demosaic.storage.location import Location

_TAG = 42112
_NEUTRAL = {"scale": 1, "offset": 0}
_OF_A_BAND = ("Scale", "Offset", "UnitType", "Description", "NoDataValue")  # elements of an .aux.xml
# These describe the stored pixels, or repeat what is read elsewhere.
_IDLE_NAMES = ("STATISTICS_", "AREA_OR_POINT", "COLORINTERP", "OVR_RESAMPLING_ALG")
_IDLE_DOMAIN = "IMAGE_STRUCTURE"
_LONGEST_NAME = 40


def with_gdal_tag_noted(info: ImageInfo, read: Read) -> ImageInfo:
    def xml() -> bytes:
        reader = DirectoryReader(read)
        tag = reader.tags(reader.first, [_TAG], limits.GEO_BYTES).get(_TAG)
        return tag.data.rstrip(b"\0") if tag else b""

    return _noted(info, "Its tag GDAL_METADATA", xml)


def with_auxiliary_noted(info: ImageInfo, image: Location) -> ImageInfo:
    return _noted(info, f"The {AUXILIARY} beside it", lambda: text_beside(image, image.name + AUXILIARY))


def _noted(info: ImageInfo, place: str, xml: Callable[[], bytes | str]) -> ImageInfo:
    try:
        items = _items(text) if (text := xml()) else {}
    except ValueError as error:
        return info.noted(f"{place} cannot be read for a scale, an offset or other items: {error}.")
    stated = {role: finite(items.pop(role, None)) for role in _NEUTRAL}
    numbers = {role: _NEUTRAL[role] if value is None else value for role, value in stated.items()}
    if numbers != _NEUTRAL:
        info = info.noted(
            f"{place} gives a scale of {numbers['scale']:.12g} and an offset of {numbers['offset']:.12g}, "
            "which are neither applied nor kept. The samples are taken as stored; "
            "`gdal_translate -unscale -ot Float32` applies both."
        )
    if names := [name[:_LONGEST_NAME] for name in items]:
        info = info.noted(f"{place} has items that are neither used nor kept: {first_few(names)}.")
    return info


def _items(xml: bytes | str) -> dict[str, str]:
    """By name, or by role if they are a band's own. The first band's come first."""
    items: dict[str, str] = {}
    for parent in parse_xml(xml).iter():
        for one in parent:
            is_idle = _IDLE_DOMAIN in (one.get("domain"), parent.get("domain"))
            if one.tag in ("Item", "MDI"):
                name = one.get("role") or one.get("name") or one.get("key") or ""
            else:
                name = one.tag.lower() if one.tag in _OF_A_BAND else ""
            if name and not is_idle and not name.upper().startswith(_IDLE_NAMES):
                items.setdefault(name, one.text or "")
    return items
