"""Generated test charts, named as references: chart://zone-plate, or chart://siemens-star/2048 for a size.

They are grey, so any colour in a result is the method's own. They stand in for wang2018's TE216 and TE253.
"""

import re
from dataclasses import dataclass

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import Entry
from demosaic.read.source import Source, plain_info
from demosaic.storage.location import Location

SCHEME = "chart://"
VERSION = "1"  # the charts' fingerprint: raise it when their pixels change
DEFAULT_SIDE, LEAST_SIDE = 512, 16
MID_GREY, CONTRAST = 127.5, 100  # short of black and white, so that clipping hides no overshoot
STAR_CYCLES = 72


def _zone_plate(y: np.ndarray, x: np.ndarray, side: int) -> np.ndarray:
    """Rings whose frequency rises steadily, to the Nyquist limit at the middle of each edge."""
    return np.cos(np.pi * (y * y + x * x) / side)


def _siemens_star(y: np.ndarray, x: np.ndarray, side: int) -> np.ndarray:
    """Sinusoidal spokes, with a blank centre where they would pass the Nyquist limit."""
    radius = np.hypot(y, x)
    return np.cos(STAR_CYCLES * np.arctan2(y, x)) * (radius > STAR_CYCLES / np.pi)


_CHARTS = {"zone-plate": _zone_plate, "siemens-star": _siemens_star}


@dataclass(frozen=True, kw_only=True)
class Chart(Source):
    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        y, x = (axis - (self.height - 1) / 2 for axis in np.ogrid[rows, columns])
        grey = np.rint(MID_GREY + CONTRAST * _CHARTS[self.format](y, x, self.height)).astype(np.uint8)
        return np.repeat(grey[..., None], 3, axis=-1)


def open_chart(location: Location) -> Chart:
    match = re.fullmatch(rf"{SCHEME}({'|'.join(_CHARTS)})(?:/(\d+))?", location.url)
    side = int(match[2] or DEFAULT_SIDE) if match else 0
    if not match or side < LEAST_SIDE:
        known = " or ".join(SCHEME + name for name in _CHARTS)
        raise DemosaicError(
            f"{location} is not a chart. Write {known}, with /SIDE for a size of {LEAST_SIDE} or more."
        )
    return Chart(location=location, format=match[1], info=plain_info(side, side, "u1", channels=3))


def chart_entry(url: str) -> Entry:
    location = open_chart(Location.of(url)).location
    name = location.url.removeprefix(SCHEME).replace("/", "-")
    return Entry(location=location, name=name, size=0, fingerprint=VERSION, overrides={})
