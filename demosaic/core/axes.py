"""What an image's axes mean, and each frame's place along them.

Times follow the CF conventions: numbers in a unit such as "s", or "seconds since 2025-01-01T00:00:00" in UTC.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.units import conversion, unit_of

TIME, DEPTH, CHANNEL, POSITION = "t", "z", "c", "position"  # the kinds of axis, each by its usual name
# The names of `ImageInfo.frame_coordinates` that formats have a place for.
FRAME_TIME, STAGE_Y, STAGE_X, STAGE_Z = "frame_time", "stage_y", "stage_x", "stage_z"
EXPOSURE = "exposure_time"
_NAMES = {
    TIME: ("t", "time", FRAME_TIME),
    DEPTH: ("z", "depth"),
    CHANNEL: ("c", "channel", "channels"),
    POSITION: ("position", "series", "scene", "well", "field", "fov"),
}
_EPOCH = re.compile(
    r"\s*(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ]\s*(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|([+-])(\d\d?):?(\d\d)?)?\s*"
)
_MOST_SECONDS = 1e12  # from an epoch, which keeps a date within 64 bits of microseconds


def kind_of(axis: Axis) -> str | None:
    if (unit := unit_of(axis.unit)) and " since " in str(axis.unit) and unit.is_time:
        return TIME
    return next((kind for kind, names in _NAMES.items() if axis.name.lower() in names), None)


def counted(name: str, values: Iterable[Any], unit: str | None = None) -> Axis:
    """An axis with these coordinates."""
    coordinates = tuple(values.tolist() if isinstance(values, np.ndarray) else values)
    return Axis(name, len(coordinates), coordinates, unit)


def evenly_spaced(name: str, length: int, step: float | None, unit: str | None) -> Axis:
    has_coordinates = step and length <= limits.COORDINATES
    return counted(name, (step or 1) * np.arange(length), unit) if has_coordinates else Axis(name, length)


def is_numeric(axis: Axis) -> bool:
    return bool(axis.coordinates) and not isinstance(axis.coordinates[0], str)  # type: ignore[index]


def parse_date(text: str) -> np.datetime64 | None:
    """In UTC, which is assumed where no zone is given."""
    if not (match := _EPOCH.fullmatch(text)):
        return None
    year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=UTC).replace(tzinfo=None)
    except ValueError:
        return None
    zone = int(f"{match[7] or '+'}1") * (3600 * int(match[8] or 0) + 60 * int(match[9] or 0))
    return np.datetime64(start, "us") + np.timedelta64(round(1e6 * (float(match[6] or 0) - zone)), "us")


def seconds_since(epoch: np.datetime64 | None) -> str:
    """The unit of times that count from `epoch`, or from an unknown moment."""
    if epoch is None:
        return "s"
    return f"seconds since {np.datetime_as_string(epoch, 'us').removesuffix('.000000')}"


def epoch_of(axis: Axis) -> np.datetime64 | None:
    return parse_date((axis.unit or "").partition(" since ")[2])


def seconds_of(axis: Axis) -> np.ndarray | None:
    """Its coordinates in seconds from its epoch, if they are times."""
    unit = unit_of(axis.unit)
    return (
        np.array(axis.coordinates, float) * unit.size if unit and unit.is_time and is_numeric(axis) else None
    )


def dates_of(axis: Axis) -> np.ndarray | None:
    """Its coordinates in UTC, to the microsecond, if they are times from a known epoch."""
    epoch, seconds = epoch_of(axis), seconds_of(axis)
    if epoch is None or seconds is None or not (np.abs(seconds) < _MOST_SECONDS).all():
        return None
    return epoch + np.rint(seconds * 1e6).astype("m8[us]")


def along_frames(axes: Sequence[Axis], index: int) -> Axis:
    """One of `axes`, with a coordinate for each frame. One without coordinates gives its indices."""
    axis, lengths = axes[index], [one.length for one in axes]
    places = np.unravel_index(np.arange(np.prod(lengths)), lengths)[index]
    return counted(axis.name, np.array(axis.coordinates or range(axis.length))[places], axis.unit)


def frame_coordinate(info: ImageInfo, name: str) -> Axis | None:
    """With a value for each frame, even if they are all alike."""
    found = next((one for one in info.frame_coordinates if one.name == name and one.coordinates), None)
    if found and found.coordinates and found.length == 1:
        return counted(name, found.coordinates * info.frames, found.unit)
    return found


def frame_times(info: ImageInfo) -> Axis | None:
    """The time of each frame, if it is known."""
    if own := frame_coordinate(info, FRAME_TIME):
        return own
    for index, axis in enumerate(info.axes):
        if kind_of(axis) == TIME and seconds_of(axis) is not None:
            return along_frames(info.axes, index)
    date = parse_date(info.capture.time or "") if info.frames == 1 else None
    return None if date is None else counted(FRAME_TIME, [0.0], seconds_since(date))


def compact(coordinate: Axis) -> Axis:
    """A frame coordinate with one value, if all frames share it."""
    values = coordinate.coordinates or ()
    return counted(coordinate.name, values[:1], coordinate.unit) if len(set(values)) == 1 else coordinate


def without_single_axes(info: ImageInfo) -> ImageInfo:
    """An axis of length 1 counts no frames. Its coordinate becomes one that all frames share."""
    single = (axis for axis in info.axes if axis.length == 1 and axis.coordinates)
    named = (
        axis._replace(name=FRAME_TIME) if seconds_of(axis) is not None and kind_of(axis) == TIME else axis
        for axis in single
    )
    coordinates = {one.name: one for one in (*named, *info.frame_coordinates)}
    axes = tuple(axis for axis in info.axes if axis.length != 1)
    info = replace(info, axes=axes, frame_coordinates=())
    if (
        FRAME_TIME in coordinates
        and (times := frame_times(info))
        and times[1:] == coordinates[FRAME_TIME][1:]
    ):
        del coordinates[FRAME_TIME]  # they only repeat the time axis
    return replace(info, frame_coordinates=tuple(coordinates.values()))


def origin_of(info: ImageInfo) -> tuple[float | None, float | None]:
    """Where pixel (0, 0) lies in y and x, in the pixel size's unit, if it lies there in every frame."""

    def place(name: str) -> float | None:
        stage = next((one for one in info.frame_coordinates if one.name == name and one.length == 1), None)
        factor = stage and info.pixel_size and conversion(stage.unit, info.pixel_size.unit)
        return stage.coordinates[0] * factor if stage and stage.coordinates and factor else None

    return place(STAGE_Y), place(STAGE_X)


def with_origin_moved(info: ImageInfo, rows: float, columns: float) -> ImageInfo:
    """With the stage position of the point that lies this far from pixel (0, 0)."""
    size, found = info.pixel_size, {one.name: one for one in info.frame_coordinates}
    if not size:
        return info
    for name, distance in ((STAGE_Y, rows * size.y), (STAGE_X, columns * size.x)):
        if distance and (name in found or size.unit):
            stage = found.get(name, counted(name, [0.0], size.unit))
            if factor := conversion(size.unit, stage.unit):
                found[name] = counted(name, np.add(stage.coordinates or (), distance * factor), stage.unit)
    return replace(info, frame_coordinates=tuple(found.values()))
