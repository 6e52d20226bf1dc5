"""What an image may say besides its pixels, and what becomes of the part that a format has no place for."""

import base64
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from demosaic.core.axes import FRAME_TIME, TIME, dates_of, frame_times, kind_of
from demosaic.core.fits_cards import cards_of, lasting, without
from demosaic.core.info import ImageInfo
from demosaic.core.orientation import UPRIGHT

UNHELD = "Kept only in the record"  # how the note starts
_SAYS_NOTHING = (
    "FITS (Flexible Image Transport System)",
    "and Astrophysics', volume 376",
)  # CFITSIO's comment


class Fact(NamedTuple):
    title: str
    of: Callable[[ImageInfo], Any]  # as JSON, or false if the image has none
    is_always_recorded: bool = False  # under the record's `image`


def _other_coordinates(info: ImageInfo) -> list[str]:
    """Times with no date count among them."""
    is_dated = _dates(info)
    return [
        axis.name
        for axis in (*info.axes, *info.frame_coordinates)
        if axis.coordinates and not (is_dated and (kind_of(axis) == TIME or axis.name == FRAME_TIME))
    ]


def _dates(info: ImageInfo) -> bool:
    times = frame_times(info)
    return times is not None and dates_of(times) is not None


def _capture(info: ImageInfo) -> set[str]:
    """A stack's start is one of its frame times."""
    return info.capture.stated.keys() - ({"time"} if info.frames > 1 and _dates(info) else set())


def _fits_cards(info: ImageInfo) -> list[str]:
    cards = cards_of(without(lasting(info.fits_cards or ""), ["ROWORDER"]))
    return [card.rstrip() for card in cards if not card[8:].lstrip().startswith(_SAYS_NOTHING)]


def _fits_extensions(info: ImageInfo) -> list[dict[str, str]]:
    return [
        {"name": one.name, "base64": base64.b64encode(one.stored).decode()} for one in info.fits_extensions
    ]


FACTS = {
    "times": Fact("frame times", lambda info: info.frames > 1 and _dates(info), True),
    "coordinates": Fact("axis coordinates", _other_coordinates, True),
    "pixel_size": Fact("pixel size", lambda info: info.pixel_size, True),
    "nodata": Fact("nodata", lambda info: info.nodata is not None, True),
    "capture": Fact("capture data", _capture, True),
    "orientation": Fact(
        "orientation", lambda info: info.sensor.orientation != UPRIGHT and info.sensor.orientation
    ),
    "exif": Fact("Exif", lambda info: info.exif and info.exif.readable()),
    "xmp": Fact("XMP", lambda info: info.xmp),
    "geo": Fact("georeferencing", lambda info: info.geo and info.geo.readable()),
    "fits_header": Fact("FITS header", _fits_cards),
    "fits_extensions": Fact("FITS tables", _fits_extensions),
}


def unheld(info: ImageInfo, held: Collection[str]) -> dict[str, Any]:
    return {name: value for name, fact in FACTS.items() if name not in held and (value := fact.of(info))}


def recorded(facts: dict[str, Any]) -> dict[str, Any]:
    """Those that the record does not have already."""
    return {name: value for name, value in facts.items() if not FACTS[name].is_always_recorded}


def note_of(facts: dict[str, Any], format: str) -> str:
    return f"{UNHELD}, since {format} has no place for it: {', '.join(FACTS[name].title for name in facts)}."
