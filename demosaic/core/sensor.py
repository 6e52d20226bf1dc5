"""What is known of a sensor: its pattern, levels, colour and orientation."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.core.cfa import CFA
from demosaic.core.corrections import BlackOffsets, FlatLevels, GainMap, Vignette
from demosaic.core.window import Window

Triple = tuple[float, float, float]
Matrix = tuple[Triple, Triple, Triple]
TABLES = ("bad_pixels", "black_offsets", "gain_maps", "vignettes")  # facts that may hold thousands of numbers
SAMPLED = "a fixed sample of"  # how the origin of a fact starts if no one has stated it
_ALWAYS_RECORDED = ("pattern", "black_level", "white_level", "white_balance", "camera_to_srgb", "orientation")


@dataclass(frozen=True)
class Sensor:
    """Facts about a mosaic, each referring to pixel (0, 0) as stored. None means not known."""

    pattern: CFA | None = None
    black_level: tuple[float, ...] | None = None  # for each site of the pattern, row by row
    white_level: float | None = None
    white_balance: Triple | None = None  # gains for R, G, B, with green at 1
    camera_to_srgb: Matrix | None = None  # from balanced RGB to linear sRGB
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
    origins: Mapping[str, str] = field(default_factory=dict)  # where each fact came from, in words

    @property
    def ceiling(self) -> float:
        """The level from which on a sample says nothing of the light."""
        assert self.white_level
        return self.saturation or self.white_level

    @property
    def is_shaded(self) -> bool:
        return bool(self.gain_maps or self.vignettes)

    def is_guessed(self, fact: str) -> bool:
        return self.origins.get(fact, "").startswith(SAMPLED)

    def told(self, origin: str, **facts: Any) -> "Sensor":
        """A copy that also holds those of `facts` that are not None, credited to `origin`."""
        known = {name: value for name, value in facts.items() if value is not None}
        return replace(self, **known, origins={**self.origins, **dict.fromkeys(known, origin)})

    def record(self) -> dict[str, Any]:
        """For an image's record, where a digest stands for each table."""
        facts = {
            name: fact for name, fact in vars(self).items() if fact is not None or name in _ALWAYS_RECORDED
        }
        for name in facts.keys() & TABLES:
            facts[name] = "sha256:" + hashlib.sha256(json.dumps(facts[name]).encode()).hexdigest()[:16]
        return facts
