"""The noise that was removed from each image, on the scale that `--denoise SIGMA,SHOT` takes."""

import math
import sys
from typing import Any

from demosaic.core.noise_profile import NoiseProfile
from demosaic.write.record import Record

_NUMBERS = {  # in the order of a profile's fields
    "noise_sigma": "deviation of the noise where there is no light",
    "noise_shot": "variance that each level of light adds",
    "noise_pedestal": "level above black from which light adds noise",
}
BLANKS: dict[str, Any] = {**dict.fromkeys(_NUMBERS, math.nan), "noise_origin": ""}
ATTRIBUTES = {name: {"units": "levels of 255", "long_name": meaning} for name, meaning in _NUMBERS.items()}


def noise_of(record: Record) -> dict[str, Any]:
    if not record["settings"].get("denoise"):
        return {}
    mosaic = record["mosaic"]
    span = mosaic["white_level"] - max(mosaic["black_level"] or [0])
    profile = NoiseProfile(**mosaic["noise_profile"]).in_levels(span)
    origin = sys.intern(mosaic["origins"]["noise_profile"])
    return dict(zip(_NUMBERS, profile, strict=True), noise_origin=origin)
