"""The metrics' columns for when and where each frame was taken. A job has only those that it can fill."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from demosaic.core import axes
from demosaic.core.axes import CHANNEL, DEPTH, POSITION, STAGE_X, STAGE_Y, STAGE_Z, kind_of
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.units import conversion

_MICROMETRES = "micrometer"
_DATE, _SECONDS, _OTHERS = "frame_time", "frame_seconds", "frame_coordinates"
_LENGTHS = {DEPTH: "frame_z"} | {
    name: name for name in (STAGE_Y, STAGE_X, STAGE_Z, "pixel_size_y", "pixel_size_x")
}
_LABELS = {POSITION: "frame_position", CHANNEL: "frame_channel"}
_MOST_MICROSECONDS = 2**63 // 1000  # from 1970, for dates in nanoseconds

BLANKS: dict[str, Any] = dict.fromkeys((_DATE, _SECONDS, *_LENGTHS.values()), math.nan)
BLANKS |= dict.fromkeys((*_LABELS.values(), _OTHERS), "")
ATTRIBUTES = {
    _DATE: {"long_name": "when the frame was taken, in UTC if its file gives a zone"},
    _SECONDS: {"units": "s", "long_name": "the frame's time, from the start that its file counts from"},
    **{name: {"units": _MICROMETRES} for name in _LENGTHS.values()},
}


def places_of(info: ImageInfo) -> dict[str, Sequence[Any]]:
    """A value for each frame. Dates are in microseconds, until `as_stored`."""
    columns: dict[str, Sequence[Any]] = {}
    times = axes.frame_times(info)
    if times and (seconds := axes.seconds_of(times)) is not None:
        columns[_SECONDS] = seconds.tolist()
        if (dates := axes.dates_of(times)) is not None:
            columns[_DATE] = dates.astype(np.int64).astype(float).tolist()
    others = []
    for one in _by_frame(info):
        kind, values = kind_of(one) or one.name, one.coordinates or ()
        factor = conversion(one.unit, _MICROMETRES) if axes.is_numeric(one) else None
        if kind in _LENGTHS and factor:
            columns[_LENGTHS[kind]] = [value * factor for value in values]
        elif kind in _LABELS and not one.unit:
            columns[_LABELS[kind]] = list(map(str, values))
        elif not (kind == axes.TIME and axes.seconds_of(one) is not None):
            others.append([f"{one.name}={value} {one.unit or ''}".rstrip() for value in values])
    return columns | ({_OTHERS: ["; ".join(each) for each in zip(*others, strict=True)]} if others else {})


def as_stored(name: str, values: np.ndarray) -> np.ndarray:
    """A whole column. Only that of dates changes, from microseconds to datetime64."""
    if name != _DATE:
        return values
    known = np.abs(values) < _MOST_MICROSECONDS
    dates = np.where(known, values, 0).astype(np.int64).astype("M8[us]").astype("M8[ns]")
    return np.where(known, dates, np.datetime64("NaT", "ns"))


def _by_frame(info: ImageInfo) -> list[Axis]:
    """An axis without coordinates gives its indices, unless those are just the frames' numbers."""
    found: list[Axis | None] = [
        axes.along_frames(info.axes, index)
        for index, axis in enumerate(info.axes)
        if axis.coordinates or len(info.axes) > 1
    ]
    found += [axes.frame_coordinate(info, one.name) for one in info.frame_coordinates]
    if (size := info.pixel_size) and size.unit:
        sides = {"pixel_size_y": size.y, "pixel_size_x": size.x}
        found += [axes.counted(name, [side] * info.frames, size.unit) for name, side in sides.items()]
    return list(filter(None, found))
