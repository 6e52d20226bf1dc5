"""What is known of a sensor: its pattern, levels, colour and orientation."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.corrections import BlackOffsets, FlatLevels, GainMap, Vignette
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.window import Window

Triple = tuple[float, float, float]
Gains = tuple[float, ...]  # one for each channel
Matrix = tuple[tuple[float, ...], ...]  # three rows, with a column for each channel
TABLES = ("bad_pixels", "black_offsets", "gain_maps", "vignettes")  # facts that may hold thousands of numbers
SAMPLED = "a fixed sample of"  # how the origin of a fact starts if no one has stated it
_ALWAYS_RECORDED = ("pattern", "black_level", "white_level", "white_balance", "camera_to_srgb", "orientation")


@dataclass(frozen=True)
class Sensor:
    """Facts about a mosaic, each referring to pixel (0, 0) as stored. None means not known."""

    pattern: CFA | None = None
    black_level: tuple[float, ...] | None = None  # for each site of the pattern, row by row
    white_level: float | None = None
    white_balance: Gains | None = None  # with green at 1
    camera_to_srgb: Matrix | None = None  # from the balanced channels to linear sRGB
    orientation: int | None = None  # the Exif code, 1 to 8
    bad_pixels: tuple[Window, ...] | None = None  # the defects that the file lists
    bad_value: float | None = None  # a sample of this value is a defect too
    default_crop: Window | None = None  # the part that the camera means to be shown
    black_offsets: BlackOffsets | None = None
    gain_maps: tuple[GainMap, ...] | None = None  # these and the vignettes undo the lens's shading
    vignettes: tuple[Vignette, ...] | None = None
    baseline_exposure: float | None = None  # the stops by which the camera means it to be brightened
    saturation: float | None = None  # where the samples stop, if that is below the white level
    plateau: Triple | None = None  # R, G and B where the samples show green to pile up below white
    flat_levels: FlatLevels | None = None
    noise_profile: NoiseProfile | None = None
    origins: Mapping[str, str] = field(default_factory=dict)  # where each fact came from, in words

    @property
    def ceiling(self) -> float:
        """The level from which on a sample says nothing of the light."""
        assert self.white_level
        return self.saturation or self.white_level

    @property
    def highest_black(self) -> float:
        """Among the sites. It is 0 if none is known."""
        return max(self.black_level or [0.0])

    @property
    def span(self) -> float:
        """From black to white."""
        assert self.white_level
        return self.white_level - self.highest_black

    @property
    def is_shaded(self) -> bool:
        return bool(self.gain_maps or self.vignettes)

    def is_guessed(self, fact: str) -> bool:
        return self.origins.get(fact, "").startswith(SAMPLED)

    def told(self, origin: str, **facts: Any) -> "Sensor":
        """A copy that also holds those of `facts` that are not None, credited to `origin`."""
        known = {name: value for name, value in facts.items() if value is not None}
        return replace(self, **known, origins={**self.origins, **dict.fromkeys(known, origin)})

    def without_sites(self) -> "Sensor":
        """What stays true of the image that is made of the mosaic."""
        black = self.black_level[:1] if self.black_level and len(set(self.black_level)) == 1 else None
        return replace(self, pattern=None, black_level=black, noise_profile=None)

    def record(self) -> dict[str, Any]:
        """For an image's record, where a digest stands for each table."""
        facts = {
            name: fact for name, fact in vars(self).items() if fact is not None or name in _ALWAYS_RECORDED
        }
        for name in facts.keys() & TABLES:
            facts[name] = "sha256:" + hashlib.sha256(json.dumps(facts[name]).encode()).hexdigest()[:16]
        return facts | ({"noise_profile": self.noise_profile._asdict()} if self.noise_profile else {})


def levels_by_site(block: Any, period: tuple[int, int]) -> tuple[float, ...]:
    """Of levels that repeat in this block: their mean at each site of another period, row by row."""
    block = np.atleast_2d(np.asarray(block, np.float64))
    if not np.ptp(block):
        return (float(block.flat[0]),) * math.prod(period)
    whole = np.tile(
        block, [math.lcm(own, side) // own for own, side in zip(block.shape, period, strict=True)]
    )
    cells = whole.reshape(-1, period[0], whole.shape[1] // period[1], period[1])
    return tuple(cells.mean(axis=(0, 2)).ravel().tolist())


def with_green_at_one(gains: Any, channels: tuple[str, ...]) -> Gains | None:
    """Or else with the least at 1. None unless there is a usable one for each channel."""
    values = [float(gain) for gain in gains][: len(channels)]
    if len(values) < len(channels) or not all(0 < gain < math.inf for gain in values):
        return None
    unit = values[channels.index("G")] if "G" in channels else min(values)
    return tuple(gain / unit for gain in values)


def cell_levels(levels: Any) -> tuple[float, ...] | None:
    """A level for each site, or None. One number is given as a 2×2 cell's, until the pattern is settled."""
    try:
        values = np.asarray(levels, np.float64).ravel()
    except (TypeError, ValueError):
        return None
    if not values.size or not np.isfinite(values).all():
        return None
    return tuple(np.resize(values, 4 if values.size == 1 else values.size).tolist())


def by_site(
    values: Sequence[float] | None, period: tuple[int, int], window: Window, dtype: Any = np.float32
) -> np.ndarray:
    """A value for each site of the cell, or else 0, laid out over `window`."""
    cell = np.roll(np.resize(np.array(values or 0, dtype), period), (-window.top, -window.left), (0, 1))
    height, width = window.shape
    return np.tile(cell, (-(-height // period[0]), -(-width // period[1])))[:height, :width]
