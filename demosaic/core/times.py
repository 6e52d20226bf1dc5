"""When each frame was taken, whether an axis says so or the image's capture data."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from demosaic.core.axes import counted, dates_of, frame_times, seconds_since
from demosaic.core.info import Axis, ImageInfo

MJD_ZERO = np.datetime64("1858-11-17", "us")
SECOND = np.timedelta64(1, "s")


def date_of(text: str | None) -> np.datetime64 | None:
    """Of ISO 8601, in UTC if it has an offset."""
    try:
        time = datetime.fromisoformat((text or "").strip())
        return np.datetime64(time.replace(tzinfo=None) - (time.utcoffset() or timedelta()), "us")
    except (ValueError, OverflowError):
        return None


def text_of(date: np.datetime64, is_utc: bool = True) -> str | None:
    """In ISO 8601, which ends with the year 9999."""
    time = date.astype("M8[us]").item()
    return time.replace(tzinfo=UTC if is_utc else None).isoformat() if isinstance(time, datetime) else None


def dated_axis(name: str, dates: Sequence[np.datetime64 | None]) -> Axis | None:
    """None if any date is unknown."""
    if any(date is None for date in dates):
        return None
    listed = np.array(dates, "M8[us]")
    return counted(name, (listed - listed[0]) / SECOND, seconds_since(listed[0]))


class Clock:
    """Gives a frame's time in ISO 8601, if that is known."""

    def __init__(self, info: ImageInfo) -> None:
        times, self._start = frame_times(info), info.capture.time
        self._dates = dates_of(times) if times else None
        # An axis cannot say that its zone is unknown, but the capture data does.
        self._is_utc = not self._start or datetime.fromisoformat(self._start).tzinfo is not None

    def __call__(self, frame: int) -> str | None:
        if self._dates is None:
            return None if frame else self._start
        date = self._dates[frame]
        return self._start if date == date_of(self._start) else text_of(date, self._is_utc)
