"""A sensor's facts that are tied to its pixels, as one attribute of JSON."""

import json
from typing import Any

from demosaic.core.corrections import BlackOffsets, GainMap, Vignette
from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window

ATTRIBUTE = "corrections"
_READERS: dict[str, Any] = {
    "default_crop": lambda sides: Window(*sides),
    "bad_pixels": lambda listed: tuple(Window(*sides) for sides in listed),
    "black_offsets": lambda parts: BlackOffsets(*parts),
    "gain_maps": lambda listed: tuple(
        GainMap(Window(*image), Window(*area), *rest) for image, area, *rest in listed
    ),
    "vignettes": lambda listed: tuple(Vignette(Window(*image), *rest) for image, *rest in listed),
}
FACTS = tuple(_READERS)


def corrections_text(info: ImageInfo) -> str | None:
    """Only a mosaic has any."""
    facts = {name: fact for name in FACTS if (fact := getattr(info.sensor, name))}
    return json.dumps({"shape": info.shape, **facts}) if facts and not info.channels else None


def corrections_in(text: Any, shape: tuple[int, int]) -> dict[str, Any] | None:
    """None if they are for a mosaic of another shape."""
    try:
        stored = json.loads(text)
        facts = {name: read(_tuples(stored[name])) for name, read in _READERS.items() if name in stored}
        return facts if tuple(stored["shape"]) == shape else None
    except (TypeError, ValueError, KeyError):
        raise DemosaicError(f"The attribute {ATTRIBUTE} is not what open_mosaic wrote. Delete it.") from None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
