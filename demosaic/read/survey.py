"""Settles a mosaic's pattern, levels and white balance, and records where each came from.

A list's row beats the job's option, which beats the file. `given` holds the job's options by name: pattern,
black_level (one number or four), white_level, white_balance ("camera", "grey-world" or three gains),
subtract_black, simulate and ReadHints' fields. Absent keys and None mean not given; other keys are ignored.

    source = open_with_options(location, given)   # reads the header, and raises the refusals
    source = settle(source, given)                # reads pixels
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.cfa import PATTERNS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.sensor import Sensor
from demosaic.pipeline.options import CAMERA, GREY_WORLD, parse_white_balance
from demosaic.read import sampling
from demosaic.read.hints import ReadHints
from demosaic.read.options import parse_black_level
from demosaic.read.readers import FirstChannels, open_source
from demosaic.read.simulated import open_simulated
from demosaic.read.source import Source, in_memory
from demosaic.storage.location import Location

SMALL_PIXELS = 2**24  # such an image is read once, whole


def open_with_options(
    location: Location, given: Mapping[str, Any], row: Mapping[str, Any] = {}, *, need_pattern: bool = True
) -> Source:
    """The file's source, with the options and its row of a list applied to the sensor."""
    if given.get("simulate"):
        source: Source = open_simulated(location)
    else:
        source = open_source(location, ReadHints.of({**given, **row}))
    source = with_options(source, given, row)
    if need_pattern and source.sensor.pattern is None:
        raise _pattern_needed(source)
    return source


def with_options(source: Source, given: Mapping[str, Any], row: Mapping[str, Any] = {}) -> Source:
    """Also refuses a step that was asked for outright, and that the source cannot support."""
    sensor = _override(_override(source.sensor, given, "the option"), row, "its row of the list")
    balance = parse_white_balance(given.get("white_balance"))
    if isinstance(balance, tuple):
        sensor = sensor.told("the option", white_balance=balance)
    if balance == CAMERA and sensor.white_balance is None:
        raise DemosaicError(
            f"{source.location} states no white balance. Use {GREY_WORLD}, or give three gains."
        )
    if given.get("subtract_black") and sensor.black_level is None:
        raise DemosaicError(f"{source.location} states no black level to subtract. Give --black-level.")
    _check_levels(source, sensor)
    return source.with_sensor(sensor)


def settle(source: Source, given: Mapping[str, Any]) -> Source:
    """`source` with what only its pixels can tell. If they had to be decoded whole, it keeps them."""
    if not source.windowed or source.info.pixels <= SMALL_PIXELS:
        source = in_memory(source)
    return _with_doubts(with_measurements(source, given))


def with_measurements(source: Source, given: Mapping[str, Any]) -> Source:
    """`source` with a white level, and with grey-world gains if those are asked for."""
    sensor = source.sensor
    if sensor.white_level is None and source.dtype.itemsize == 1:
        sensor = sensor.told("the range of 8 bits", white_level=float(np.iinfo(source.dtype).max))
    elif sensor.white_level is None:
        white = sampling.white_level_of(sampling.sample(source), source.dtype, max(sensor.black_level or [0]))
        sensor = sensor.told("a fixed sample of the pixels", white_level=white)
    _check_levels(source, sensor)

    if sensor.pattern and parse_white_balance(given.get("white_balance")) == GREY_WORLD:
        gains = sampling.grey_world_gains(sampling.sample(source), sensor)
        if gains is None:
            source = source.noted(
                "A colour has no light between black and white, so grey-world leaves the balance alone."
            )
        sensor = sensor.told("the grey-world mean of a fixed sample", white_balance=gains or (1.0, 1.0, 1.0))
    return _with_nodata(source.with_sensor(sensor), given)


def _with_nodata(source: Source, given: Mapping[str, Any]) -> Source:
    """Floats that are to become integers say so if their sample has NaN, so that a value is kept for it."""
    to_integers = source.dtype.kind == "f" and np.dtype(given.get("dtype") or source.dtype).kind != "f"
    if (
        to_integers
        and source.info.nodata is None
        and any(np.isnan(one).any() for one in sampling.sample(source))
    ):
        return replace(source, info=replace(source.info, nodata=math.nan))
    return source


def _with_doubts(source: Source) -> Source:
    """With a note if the pixels contradict the pattern."""
    pattern, patches = source.sensor.pattern, sampling.patches(source)
    seen = sampling.patterns_seen(patches)
    if pattern not in seen and (layout := sampling.other_layout_seen(patches)):
        return source.noted(f"The pixels repeat like a {layout} sensor's, which no Bayer pattern decodes.")
    if seen and pattern is None:
        return source.noted(f"By where the greens lie, the pattern is {' or '.join(seen)}.")
    if seen and pattern not in seen:
        return source.noted(
            f"The pixels put the greens on the other diagonal: the pattern looks like {' or '.join(seen)}, "
            f"not {pattern}. Compare them with `demosaic inspect --preview`."
        )
    return source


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
