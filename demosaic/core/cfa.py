"""What is known of a sensor: its Bayer pattern, levels, colour and orientation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.core.errors import DemosaicError

PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
CHANNELS = "RGB"
_OPENCV_NAMES = {"BG": "RGGB", "GB": "GRBG", "RG": "BGGR", "GR": "GBRG"}

Triple = tuple[float, float, float]


def parse_pattern(pattern: object) -> str:
    """The pattern in capitals: the top-left 2×2 cell, read row by row."""
    name = pattern.strip().upper() if isinstance(pattern, str) else ""
    if name in PATTERNS:
        return name
    remedy = f"Name the top-left 2×2 cell row by row: {', '.join(PATTERNS)}."
    short = name.removeprefix("COLOR_").removeprefix("BAYER").strip("_ ").partition("2")[0]
    if short in _OPENCV_NAMES:
        genicam = next(full for full in PATTERNS if full.startswith(short))
        raise DemosaicError(
            f"The two-letter pattern {pattern!r} is ambiguous: OpenCV's Bayer{short} is "
            f"{_OPENCV_NAMES[short]}, while a GenICam camera's is {genicam}. {remedy}"
        )
    raise DemosaicError(f"{pattern!r} is not a Bayer pattern. {remedy}")


def shift_pattern(pattern: str, rows: int, columns: int) -> str:
    """The pattern of a crop that starts `rows` down and `columns` right."""
    return "".join(pattern[(y + rows) % 2 * 2 + (x + columns) % 2] for y in (0, 1) for x in (0, 1))


@dataclass(frozen=True)
class Sensor:
    """Facts about a mosaic, each referring to pixel (0, 0) as stored. None means not known."""

    pattern: str | None = None
    black_level: tuple[float, float, float, float] | None = None  # by position in the cell, row by row
    white_level: float | None = None
    white_balance: Triple | None = None  # gains for R, G, B, with green at 1
    camera_to_srgb: tuple[Triple, Triple, Triple] | None = None  # from balanced RGB; rows sum to 1
    orientation: int | None = None  # the Exif code, 1 to 8
    origins: Mapping[str, str] = field(default_factory=dict)  # where each fact came from, in words

    def told(self, origin: str, **facts: Any) -> "Sensor":
        """A copy that also holds those of `facts` that are not None, credited to `origin`."""
        known = {name: value for name, value in facts.items() if value is not None}
        return replace(self, **known, origins={**self.origins, **dict.fromkeys(known, origin)})
