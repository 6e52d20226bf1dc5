"""When a FITS image was taken, and what the further axes of a cube stand for."""

import math
import re
from collections.abc import Sequence

import numpy as np

from demosaic.core.axes import TIME, counted, seconds_since
from demosaic.core.fits_cards import Values, values_of
from demosaic.core.fits_extension import Extension
from demosaic.core.fits_table import columns_of
from demosaic.core.info import Axis
from demosaic.core.times import MJD_ZERO, date_of, dated_axis, text_of

_TIME_TYPES = ("TIME", "UTC", "TAI", "TT", "TDB", "TCG", "TCB", "GPS", "UT1", "LOCAL")
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0}
_JD_OF_MJD_ZERO, _MOST_DAYS = 2400000.5, 600_000
# The keys and columns that give a frame's start, in order of preference.
_DATES, _DAYS = ("DATE-OBS", "DATE_OBS", "DATE-BEG"), ("MJD-OBS", "MJD_OBS", "MJD-BEG", "MJD", "JD")
_CLOCKS = ("TIME-OBS", "UT", "UTSTART", "UT-START")
START_KEYS = (*_DATES, *_DAYS, *_CLOCKS)
END_KEYS = ("DATE-END", "DATE-AVG", "MJD-END", "MJD-AVG", "TSTART", "TSTOP", "TELAPSE")


def time_scale(values: Values) -> str:
    scale = str(values.get("TIMESYS", "UTC")).upper()
    return "UTC" if scale in ("UT", "GMT", "") else scale


def start_of(values: Values) -> str | None:
    """In ISO 8601. It has an offset only if the header's times are in UTC, as they are by default."""
    clock = next((f"T{values[key]}" for key in _CLOCKS if ":" in str(values.get(key))), "")
    dates = (f"{values[key]}{clock * (':' not in str(values[key]))}" for key in _DATES if key in values)
    days = (_of_day(key, values[key]) for key in _DAYS if key in values)
    # A date alone would pass for midnight.
    found = [one for one in (*(date_of(date) for date in dates if ":" in date), *days) if one is not None]
    return text_of(found[0], time_scale(values) == "UTC") if found else None


def axis_of(values: Values, number: int, length: int) -> Axis | None:
    """What the header's world coordinates say of one axis."""
    kind = str(values.get(f"CTYPE{number}", "")).upper()
    name = re.sub(r"\W", "_", kind.partition("-")[0].lower())
    if not name or name in ("x", "y", "z", "c", "channel"):
        return None
    name, unit = TIME if name.upper() in _TIME_TYPES else name, str(values.get(f"CUNIT{number}", ""))
    step = _number(values, f"CDELT{number}", 1) * _number(values, f"PC{number}_{number}", 1)
    step = _number(values, f"CD{number}_{number}", step)
    first = _number(values, f"CRVAL{number}", 0) + step * (1 - _number(values, f"CRPIX{number}", 0))
    is_stated = any(f"{key}{number}" in values for key in ("CRVAL", "CDELT", f"CD{number}_"))
    if kind.rstrip("-").partition("-")[2] or not (
        is_stated and step and math.isfinite(first + step * length)
    ):
        return Axis(name, length)  # such as TIME-TAB or WAVE-LOG, which are not linear
    places = [first + step * index for index in range(length)]
    if name != TIME:
        return Axis(name, length, tuple(places), unit or None)
    return _time_axis(values, places, unit) or Axis(name, length)


def axis_in(tables: Sequence[Extension], values: Values, length: int) -> Axis | None:
    """The times in the first table that has one for each frame."""
    for table in tables:
        columns = columns_of(table, length)
        for name in (name for name in (*_DATES, "TIME", *_DAYS) if name in columns):
            cells, unit = columns[name]
            if isinstance(cells[0], str):
                axis = dated_axis(TIME, list(map(date_of, cells)))
            elif name == "TIME":
                axis = _time_axis(values | values_of(table.header), cells, unit or "")
            else:
                axis = dated_axis(TIME, [_of_day(name, cell) for cell in cells])
            if axis:
                return axis
    return None


def _time_axis(values: Values, places: Sequence[float], unit: str) -> Axis | None:
    factor = _SECONDS.get(unit or str(values.get("TIMEUNIT", "")))
    if not factor or not all(map(math.isfinite, places)):
        return None
    days = _number(values, "MJDREF", _number(values, "MJDREFI", math.nan) + _number(values, "MJDREFF", 0))
    days = days if math.isfinite(days) else _number(values, "JDREF", math.nan) - _JD_OF_MJD_ZERO
    seconds = tuple(place * factor for place in places)
    epoch = _of_day("MJD", days) if math.isfinite(days) else date_of(str(values.get("DATEREF")))
    # Without a reference, FITS counts from MJD 0, but a short time is meant to count from the start.
    if (epoch is None or epoch == MJD_ZERO) and max(map(abs, seconds)) < 1e8:
        epoch = date_of(start_of(values))
    return counted(TIME, seconds, seconds_since(epoch))


def _number(values: Values, key: str, default: float) -> float:
    return value if isinstance(value := values.get(key), float) else default


def _of_day(key: str, day: str | float) -> np.datetime64 | None:
    """Rounded to the precision that a double has there."""
    if isinstance(day, str):
        return None
    days, digits = (day - _JD_OF_MJD_ZERO, -2) if key == "JD" else (day, -1)
    return (
        MJD_ZERO + np.timedelta64(round(round(days * 86400e6), digits), "us")
        if abs(days) < _MOST_DAYS
        else None
    )
