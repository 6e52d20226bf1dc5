"""How an image's axes become OME's time, channel and depth, in TIFF and in zarr."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core import axes
from demosaic.core.axes import TIME, kind_of
from demosaic.core.info import Axis, ImageInfo


@dataclass(frozen=True)
class OmeAxes:
    """Several axes of one kind become one. An axis of a kind that the format lacks goes along time."""

    axes: Sequence[Axis]
    kinds: Sequence[str]  # of each

    @classmethod
    def of(cls, info: ImageInfo, held: Sequence[str]) -> "OmeAxes":
        kinds = map(kind_of, info.axes)
        return cls(info.axes, [kind if kind and kind in held else TIME for kind in kinds])

    def members(self, kind: str) -> list[Axis]:
        return [axis for axis, own in zip(self.axes, self.kinds, strict=True) if own == kind]

    def length(self, kind: str) -> int:
        return math.prod(axis.length for axis in self.members(kind))

    def axis(self, kind: str) -> Axis:
        """It has coordinates only if it is one axis of the image."""
        members = self.members(kind)
        return members[0] if len(members) == 1 else Axis(kind, self.length(kind))

    def index(self, kind: str, frames: Any) -> Any:
        """Where frames lie along one kind of axis."""
        places, index = np.unravel_index(frames, [axis.length for axis in self.axes] or [1]), 0 * frames
        for axis, own, place in zip(self.axes, self.kinds, places, strict=False):
            index = index * axis.length + place if own == kind else index
        return index

    def labels(self, kind: str) -> list[str] | None:
        axis = self.axis(kind)
        unit = f" {axis.unit}" if axis.unit else ""
        return [f"{value}{unit}" for value in axis.coordinates] if axis.coordinates else None

    @property
    def notes(self) -> list[str]:
        """Of axes that are stored as time, and are something else."""
        members = [axis for axis in self.members(TIME) if axis.length > 1]
        is_plain = len(members) == 1 and not (members[0].coordinates or kind_of(members[0]))
        if is_plain or [kind_of(axis) for axis in members] in ([], [TIME]):
            return []
        named = " by ".join(f"{axis.name} ({axis.length})" for axis in members)
        return [f"The output's time axis runs through {named}, for want of a better one."]


def lacking(info: ImageInfo, held: Sequence[Axis]) -> set[str]:
    """Which of "times" and "coordinates" are lost if only these axes and frame coordinates are stored."""
    lost = [one for one in (*info.axes, *info.frame_coordinates) if one.coordinates and one not in held]
    return {"times" if axes.dates_of(one) is not None else "coordinates" for one in lost}
