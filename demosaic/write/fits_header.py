"""What a FITS file says of an image: its source's cards, and cards and tables for what those lack."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from demosaic.core.axes import FRAME_TIME, dates_of, epoch_of, frame_coordinate, seconds_of
from demosaic.core.fits_cards import card_of, keys_of, lasting, values_of, without
from demosaic.core.fits_extension import Extension
from demosaic.core.fits_geometry import axes_of, renumbered
from demosaic.core.fits_table import Column, table_of
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.times import MJD_ZERO, Clock, date_of
from demosaic.core.units import unit_of
from demosaic.read.fits_header import CAPTURE_KEYS, FLIPPED_VERTICALLY
from demosaic.write.exif import pixels_per_metre

CHANNEL_AXIS = 3
_REFERENCE_TIMES = re.compile(r"M?JDREF[IF]?|DATEREF|TIMEUNIT|TIMEOFFS")


def described(info: ImageInfo) -> tuple[str, list[Extension]]:
    """All the cards but those of the data's structure, and the extensions."""
    header = renumbered(lasting(info.fits_cards or ""), lambda axis: axis + (axis >= CHANNEL_AXIS))
    if info.fits_cards is None:
        header = card_of(
            "ROWORDER", "BOTTOM-UP" if info.sensor.orientation == FLIPPED_VERTICALLY else "TOP-DOWN"
        )
    header += _capture_cards(info, keys_of(header)) + (_size_cards(info) if has_room_for_size(info) else "")
    extensions, numbered = (
        list(info.fits_extensions),
        {axis for key in keys_of(header) for axis in axes_of(key)},
    )
    tables = []
    for number, axis in enumerate(info.axes[::-1], CHANNEL_AXIS + 1):
        if axis.coordinates and number not in numbered:
            if seconds_of(axis) is not None:
                header = without(header, _REFERENCE_TIMES.fullmatch) + _reference_cards(axis)
            header += _axis_cards(axis, number)
            tables.append(_table(axis))
    coordinates = (frame_coordinate(info, one.name) for one in info.frame_coordinates)
    tables += map(_table, filter(None, coordinates))
    for table in tables:
        extensions += [table] * (table.name not in [one.name for one in extensions])
    return _completed(header, CHANNEL_AXIS + len(info.axes)), extensions


def has_room_for_size(info: ImageInfo) -> bool:
    """A pixel's size is given as world coordinates, so it must be a length, and there must be no others."""
    taken = {axis for key in keys_of(info.fits_cards or "") for axis in axes_of(key)}
    return bool(pixels_per_metre(info)) and not taken & {1, 2}


def _capture_cards(info: ImageInfo, keys: set[str]) -> str:
    facts: dict[str, Any] = info.capture.stated
    if make := facts.get("make"):  # most models start with their maker's name
        model = facts.get("model", "")
        facts["model"] = (
            model if model.lower().startswith(make.lower().split()[0]) else f"{make} {model}".strip()
        )
    cards = [
        card_of(own[0], facts[name])
        for name, own in CAPTURE_KEYS.items()
        if name in facts and not keys & {*own}
    ]
    if (stated := Clock(info)(0)) and "DATE-OBS" not in keys:
        cards.append(card_of("DATE-OBS", str(date_of(stated))))
        if not datetime.fromisoformat(stated).tzinfo and "TIMESYS" not in keys:
            cards.append(card_of("TIMESYS", "LOCAL", "the source does not state its time zone"))
    return "".join(cards)


def _size_cards(info: ImageInfo) -> str:
    dense = pixels_per_metre(info)
    assert dense
    return _linear(1, "X", "um", 0.0, 1e6 / dense[1]) + _linear(2, "Y", "um", 0.0, 1e6 / dense[0])


def _reference_cards(axis: Axis) -> str:
    epoch = epoch_of(axis)
    return "" if epoch is None else card_of("DATEREF", str(epoch)) + card_of("MJDREF", float(_days(epoch)))


def _axis_cards(axis: Axis, number: int) -> str:
    """Uneven coordinates are only in the table. A lookup would keep astropy from reading the header alone."""
    if not (axis.step and axis.coordinates):
        return ""
    seconds = seconds_of(axis)
    name, unit, places = (
        (axis.name, axis.unit, axis.coordinates) if seconds is None else ("TIME", "s", seconds)
    )
    return _linear(number, name.upper()[:8], unit, places[0], (places[-1] - places[0]) / (axis.length - 1))


def _linear(number: int, name: str, unit: str | None, first: float, step: float) -> str:
    values: dict[str, Any] = {"CTYPE": name, "CUNIT": unit and _unit(unit), "CRPIX": 1.0}
    values |= {"CRVAL": float(first), "CDELT": float(f"{step:.15g}")}
    return "".join(card_of(f"{key}{number}", value) for key, value in values.items() if value is not None)


def _table(axis: Axis) -> Extension:
    assert axis.coordinates
    if (seconds := seconds_of(axis)) is None:
        return table_of(
            axis.name.upper(), {axis.name.upper(): (axis.coordinates, axis.unit and _unit(axis.unit))}
        )
    columns: dict[str, Column] = {"TIME": (seconds, "s")}
    if (dates := dates_of(axis)) is not None:
        columns |= {"MJD": (_days(dates), "d"), "DATE-OBS": (dates.astype(str), None)}
    return table_of(
        FRAME_TIME.upper() if axis.name == FRAME_TIME else "TIMES", columns, _reference_cards(axis)
    )


def _completed(header: str, axes: int) -> str:
    """Beside a CD matrix, an axis without a term of its own would have no scale."""
    values = values_of(header)
    systems = {match[1] for key in values if (match := re.fullmatch(r"CD\d_\d([A-Z]?)", key))}
    most = max([axes, *(axis for key in values for axis in axes_of(key))])
    for system in sorted(systems):
        for axis in range(CHANNEL_AXIS, most + 1):
            if not any(re.fullmatch(rf"CD{axis}_\d{system}", key) for key in values):
                step = values.get(f"CDELT{axis}{system}", 1.0)
                header = without(header, [f"CDELT{axis}{system}"]) + card_of(f"CD{axis}_{axis}{system}", step)
    # The count must come before the other cards. One that covers only the sky is left as it is.
    counts = {key: value for key, value in values.items() if re.fullmatch("WCSAXES[A-Z]?", key)}
    counts |= {"WCSAXES": most} if most > axes else {}
    first = (
        card_of(key, 2 if count == 2 and most == CHANNEL_AXIS else most) for key, count in counts.items()
    )
    return "".join(first) + without(header, counts)


def _unit(unit: str) -> str:
    known = unit_of(unit)
    return known.symbol.replace("µ", "u").replace("Å", "Angstrom") if known else unit


def _days(dates: Any) -> Any:
    return (dates - MJD_ZERO) / np.timedelta64(1, "D")
