"""What an XISF image's elements say: its colour filters, FITS keywords and properties."""

import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from demosaic.core import limits
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.fits_cards import CARD, ascii_only, card_of, keys_of, without
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.sensor import cell_levels
from demosaic.core.times import date_of, text_of
from demosaic.read.faults import damaged
from demosaic.read.fits_header import with_header
from demosaic.read.stated_numbers import finite, positive
from demosaic.storage.location import Location

_COMMENTARY = ("COMMENT", "HISTORY", "")
_NEVER_COPIED = ("END", "CONTINUE", "BZERO", "BSCALE", "BITPIX")  # a block holds its values as they are
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([EeDd][+-]?\d+)?|[TF]", re.ASCII)
_PIECE = 66  # of a long string, in one card
# An anticlockwise turn and then a flip from left to right, as Exif's codes.
_ORIENTATIONS = {"flip": 2, "180": 3, "180;flip": 4, "-90;flip": 5, "-90": 6, "90;flip": 7, "90": 8}
# By field of `Capture`: the property, and the factor from its unit.
_MEASURES = {
    "exposure": ("Instrument:ExposureTime", 1),
    "iso": ("Instrument:Camera:ISOSpeed", 1),
    "focal_length": ("Instrument:Telescope:FocalLength", 1000),
    "latitude": ("Observation:Location:Latitude", 1),
    "longitude": ("Observation:Location:Longitude", 1),
    "altitude": ("Observation:Location:Elevation", 1),
}
_NAMES = {
    "model": "Instrument:Camera:Name",
    "optics": "Instrument:Telescope:Name",
    "observer": "Observer:Name",
}


def with_xisf_facts(location: Location, info: ImageInfo, image: Element, root: Element) -> ImageInfo:
    """XISF's own elements beat the FITS keywords for the sensor, and fill their gaps for the capture."""
    shared = {one.get("uid"): one for one in root if one.get("uid")}
    elements = [shared.get(one.get("ref"), one) if one.tag == "Reference" else one for one in image]
    cards, room = [], limits.FITS_HEADER_BYTES
    for keyword in (one for one in elements if one.tag == "FITSKeyword"):
        cards.append(_cards(keyword))
        if (room := room - len(cards[-1])) < 0:
            raise damaged(location, "XISF", f"its FITS keywords take over {limits.FITS_HEADER_BYTES:,} bytes")
    header = "".join(cards)
    filters = next((one for one in elements if one.tag == "ColorFilterArray"), None)
    if filters is not None:
        header = without(header, ("BAYERPAT", "COLORTYP"))
    info = with_header(location, info, header)
    if filters is not None:
        info = _with_filters(info, filters)
    if info.dtype.kind == "f":
        info = info.told("the XISF bounds", white_level=positive(image.get("bounds", "").partition(":")[2]))
    if offset := positive(image.get("offset")):
        info = info.told("the XISF offset", black_level=cell_levels(offset))
    info = info.told("the XISF orientation", orientation=_ORIENTATIONS.get(image.get("orientation", "")))
    properties = {
        one.get("id"): one.get("value") or one.text or "" for one in elements if one.tag == "Property"
    }
    if "PCL:AstrometricSolution:ProjectionSystem" in properties and "CTYPE1" not in keys_of(header):
        info = info.noted("PixInsight's astrometric solution is not kept, since it has no FITS keywords.")
    return _with_properties(info, properties)


def _with_filters(info: ImageInfo, filters: Element) -> ImageInfo:
    letters, width = filters.get("pattern", "")[:1024], int(positive(filters.get("width")) or 2)
    try:
        pattern = parse_pattern("/".join(letters[at : at + width] for at in range(0, len(letters), width)))
    except DemosaicError as error:  # an option may still give it
        origins = {**info.sensor.origins, "pattern": f"its ColorFilterArray is unusable: {error}"}
        return replace(info, sensor=replace(info.sensor, origins=origins))
    return info.told("the XISF ColorFilterArray", pattern=pattern)


def _with_properties(info: ImageInfo, properties: dict[Any, str]) -> ImageInfo:
    facts: dict[str, Any] = {name: properties.get(key, "").strip() or None for name, key in _NAMES.items()}
    for name, (key, factor) in _MEASURES.items():
        facts[name] = None if (value := finite(properties.get(key))) is None else value * factor
    if (
        facts["latitude"] is None
        or facts["longitude"] is None
        or abs(facts["latitude"]) > 90
        or abs(facts["longitude"]) > 180
    ):
        facts |= {"latitude": None, "longitude": None}
    facts |= {name: None for name in ("exposure", "iso", "focal_length") if not positive(facts[name])}
    date = date_of(properties.get("Observation:Time:Start"))
    facts["time"] = None if date is None else text_of(date)
    y, x = (positive(properties.get(f"Instrument:Sensor:{letter}PixelSize")) for letter in "YX")
    size = PixelSize(y or x, x, "micrometer") if x else None
    capture = info.capture._replace(**facts | info.capture.stated)
    return replace(info, capture=capture, pixel_size=info.pixel_size or size)


def _cards(keyword: Element) -> str:
    """Whatever it holds stays within its own cards. Programs differ on whether they quote text."""
    name, value, comment = (ascii_only(keyword.get(key, "")).strip() for key in ("name", "value", "comment"))
    name = re.sub(r"[^A-Z0-9_ -]", "_", name.upper()).removeprefix("HIERARCH ")
    if name in _NEVER_COPIED:
        return ""
    if name in _COMMENTARY:
        text = f"{value} {comment}".strip()
        return "".join(
            f"{name or 'COMMENT':8}{text[at : at + 72]}".ljust(CARD) for at in range(0, len(text), 72)
        )
    is_number = bool(_NUMBER.fullmatch(value)) and len(value) <= 40
    text = (
        value[1:-1].replace("''", "'").rstrip() if len(value) > 1 and value[0] == value[-1] == "'" else value
    )
    if len(name) > 8 or " " in name:
        start = f"HIERARCH {name[:30]} = "
        room = CARD - len(start) - 2
        quoted = text.replace("'", "''")[:room]
        return (
            start
            + (value.upper() if is_number else f"'{quoted[: -1 if quoted.count(chr(39)) % 2 else None]}'")
        ).ljust(CARD)[:CARD]
    if is_number:
        return f"{name:8}= {value.upper():>20}{' / ' * bool(comment)}{comment}".ljust(CARD)[:CARD]
    pieces = re.findall(
        f"(?:''|[^']){{1,{_PIECE // (2 if chr(39) in text else 1)}}}", text.replace("'", "''")
    )
    if len(pieces) < 2:
        return card_of(name, text, comment)
    starts, ends = [f"{name:8}= ", *["CONTINUE  "] * len(pieces)], [*"&" * (len(pieces) - 1), ""]
    return "".join(
        f"{start}'{piece}{end}'".ljust(CARD) for start, piece, end in zip(starts, pieces, ends, strict=False)
    )
