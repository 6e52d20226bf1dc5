"""Settles a mosaic's pattern, levels and white balance, and records where each came from.

A list's row beats the job's option, which beats the file. `given` holds the job's options by name: pattern,
black_level (one number or four), white_level, white_balance ("camera", "grey-world" or three gains) and
ReadHints' fields. Absent keys and None mean not given; other keys are ignored.

    source = open_entry(entry, given)           # reads the header, and raises the refusals
    source = settle(in_memory(source), given)   # reads pixels; in_memory keeps them for the conversion
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.cfa import PATTERNS, Sensor, Triple, parse_pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.inputs.discovery import Entry
from demosaic.read import sampling
from demosaic.read.hints import ReadHints
from demosaic.read.readers import FirstChannels, open_mosaic
from demosaic.read.reading import cell_levels
from demosaic.read.source import Source, in_memory

CAMERA, GREY_WORLD = "camera", "grey-world"


def open_entry(
    entry: Entry, given: Mapping[str, Any], *, need_pattern: bool = True, source: Source | None = None
) -> Source:
    """The entry's source, with the options and its row applied to the sensor.

    `source` stands in for the entry's file, as a mosaic sampled from a colour image does.
    """
    source = source or open_mosaic(entry.location, ReadHints.of({**given, **entry.overrides}))
    sensor = _override(source.sensor, given, "the option")
    sensor = _override(sensor, entry.overrides, "its row of the list")
    balance = parse_white_balance(given.get("white_balance"))
    if isinstance(balance, tuple):
        sensor = sensor.told("the option", white_balance=balance)
    if balance == CAMERA and sensor.white_balance is None:
        raise DemosaicError(
            f"{entry.location} states no white balance. Use {GREY_WORLD}, or give three gains."
        )
    if need_pattern and sensor.pattern is None:
        raise _pattern_needed(source)
    _check_levels(source, sensor)
    return replace(source, sensor=sensor)


def settle(source: Source, given: Mapping[str, Any]) -> Source:
    """`source` with a white level, grey-world gains if asked for, and notes of what its pixels contradict."""
    pixels = source if source.windowed else in_memory(source)
    sensor, notes = source.sensor, source.notes
    if sensor.white_level is None and source.dtype.itemsize == 1:
        sensor = sensor.told("the range of 8 bits", white_level=float(np.iinfo(source.dtype).max))
    elif sensor.white_level is None:
        white = sampling.white_level_of(sampling.sample(pixels), source.dtype, max(sensor.black_level or [0]))
        sensor = sensor.told("a fixed sample of the pixels", white_level=white)
    _check_levels(source, sensor)

    if sensor.pattern and parse_white_balance(given.get("white_balance")) == GREY_WORLD:
        gains = sampling.grey_world_gains(sampling.sample(pixels), sensor)
        if gains is None:
            notes += (
                "A colour has no light between black and white, so grey-world leaves the balance alone.",
            )
        sensor = sensor.told("the grey-world mean of a fixed sample", white_balance=gains or (1.0, 1.0, 1.0))

    patches = sampling.patches(pixels)
    seen = sampling.patterns_seen(patches)
    if sensor.pattern not in seen and (layout := sampling.other_layout_seen(patches)):
        notes += (f"The pixels repeat like a {layout} sensor's, which no Bayer pattern decodes.",)
    elif seen and sensor.pattern is None:
        notes += (f"By where the greens lie, the pattern is {' or '.join(seen)}.",)
    elif seen and sensor.pattern not in seen:
        notes += (
            f"The pixels put the greens on the other diagonal: the pattern looks like {' or '.join(seen)}, "
            f"not {sensor.pattern}. Compare them with `demosaic inspect --preview`.",
        )
    return replace(source, sensor=sensor, notes=notes)


def parse_black_level(value: Any) -> tuple[float, float, float, float] | None:
    """One level or four, as numbers or as text with commas."""
    levels = None if value is None else cell_levels(_split(value))
    if value is not None and levels is None:
        raise DemosaicError(
            f"The black level must be one number, or four for the 2×2 cell row by row, but it is {value!r}."
        )
    return levels


def parse_white_balance(value: Any) -> str | Triple | None:
    """CAMERA, GREY_WORLD, or gains for red, green and blue, scaled so that green's is 1."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip()[:1].isalpha():
        name = re.sub(r"gr[ae]y[ _-]?", "grey-", value.strip().lower())
        if name not in (CAMERA, GREY_WORLD):
            raise unknown("white balance", value, (CAMERA, GREY_WORLD, "R,G,B"))
        return name
    try:
        red, green, blue = map(float, _split(value))
    except (TypeError, ValueError):
        red = green = blue = math.nan
    if not all(0 < gain < math.inf for gain in (red, green, blue)):
        raise DemosaicError(
            f"White balance takes three gains above 0, such as 2.1,1,1.6, but it is {value!r}."
        )
    return red / green, 1.0, blue / green


def _split(value: Any) -> Any:
    return re.split(r"[\s,;]+", value.strip()) if isinstance(value, str) else value


def _override(sensor: Sensor, values: Mapping[str, Any], origin: str) -> Sensor:
    pattern, white = values.get("pattern"), values.get("white_level")
    if white is not None and not 0 < float(white) < math.inf:
        raise DemosaicError(f"The white level must be a number above 0, but it is {white!r}.")
    if pattern is not None:
        pattern = parse_pattern(pattern)
        overruled = sensor.pattern not in (None, pattern)
        instead = f", over {sensor.pattern} from {sensor.origins['pattern']}" if overruled else ""
        sensor = sensor.told(origin + instead, pattern=pattern)
    black = parse_black_level(values.get("black_level"))
    return sensor.told(origin, black_level=black, white_level=None if white is None else float(white))


def _check_levels(source: Source, sensor: Sensor) -> None:
    if sensor.black_level and sensor.white_level and max(sensor.black_level) >= sensor.white_level:
        raise DemosaicError(
            f"{source.location}: the black level {max(sensor.black_level):g} (from "
            f"{sensor.origins['black_level']}) is not below the white level {sensor.white_level:g} (from "
            f"{sensor.origins['white_level']}). Correct --black-level or --white-level."
        )


def _pattern_needed(source: Source) -> DemosaicError:
    if isinstance(source, FirstChannels):  # a colour image has a better refusal, which reading raises
        next(sampling.sample(source))
    reason = source.sensor.origins.get("pattern")
    named = [pattern for pattern in PATTERNS if pattern in source.location.name.upper()]
    return DemosaicError(
        f"{source.location} does not state its Bayer pattern{f' ({reason})' if reason else ''}. "
        f"Give --pattern, one of {', '.join(PATTERNS)}{f'; its name suggests {named[0]}' if named else ''}. "
        "`demosaic inspect FILE --preview patterns.png` shows all four."
    )
