"""The settings that decide what is done to the pixels."""

import math
import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.options import HaloSide, Options, PathText, split_numbers
from demosaic.core.sensor import Triple

CAMERA, GREY_WORLD = "camera", "grey-world"
NONE, AUTO = "none", "auto"
_DTYPES = {"8": "uint8", "16": "uint16", "float": "float32"} | {
    name: name for name in ("uint8", "uint16", "float32")
}


def parse_white_balance(value: Any) -> str | Triple | None:
    """CAMERA, GREY_WORLD, or gains for red, green and blue, scaled so that green's is 1."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip()[:1].isalpha():
        name = re.sub(r"gr[ae]y[ _-]?", "grey-", value.strip().lower())
        if name not in (CAMERA, GREY_WORLD):
            raise unknown("white balance", value, (CAMERA, GREY_WORLD, "R,G,B"))
        return name
    try:
        red, green, blue = map(float, split_numbers(value))
    except (TypeError, ValueError):
        red = green = blue = math.nan
    if not all(0 < gain < math.inf for gain in (red, green, blue)):
        raise DemosaicError(
            f"White balance takes three gains above 0, such as 2.1,1,1.6, but it is {value!r}."
        )
    return red / green, 1.0, blue / green


def _dtype(given: Any) -> str:
    name = np.dtype(given).name if isinstance(given, type | np.dtype) else str(given).strip().lower()
    if name not in _DTYPES:
        raise unknown("dtype", given, set(_DTYPES.values()))
    return _DTYPES[name]


def _word_or_path(*words: str) -> BeforeValidator:
    """One of `words`, in any letter case, or else a path. A file of such a name is given as ./NAME."""

    def parse(given: Any) -> Any:
        word = given.strip().lower() if isinstance(given, str) else None
        return word if word in words else given

    return BeforeValidator(parse)


class PixelOptions(Options):
    method: str = "balanced"
    params: dict[str, Any] = Field(default_factory=dict)
    halo: HaloSide | None = None
    flat: Annotated[PathText, _word_or_path(CAMERA, NONE)] | None = None
    bad_pixels: Annotated[PathText, _word_or_path(CAMERA, NONE, AUTO)] | None = None
    subtract_black: bool = False
    white_balance: Annotated[Any, BeforeValidator(parse_white_balance)] = None
    srgb: bool = False
    orient: bool = False
    dtype: Annotated[str, BeforeValidator(_dtype)] | None = None

    @property
    def camera_flat(self) -> bool:
        """Whether the file's own gain maps are applied."""
        return self.flat == CAMERA or (self.flat is None and self.srgb)

    @property
    def camera_bad_pixels(self) -> bool:
        """Whether the file's own defects are repaired."""
        return self.bad_pixels == CAMERA or (self.bad_pixels is None and self.srgb)
