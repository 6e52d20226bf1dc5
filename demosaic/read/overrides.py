"""Opens a mosaic with the user's options laid over what its file states, and refuses those that do not fit.

A list's row beats the job's option, which beats the file. `given` holds the job's reading and pixel options
by name. Absent keys and None mean not given.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA, CHANNELS, PATTERNS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import colours_and_angles
from demosaic.core.sensor import Gains, Sensor, levels_by_site
from demosaic.pipeline.options import (
    CAMERA,
    DARK,
    GREY_WORLD,
    names_files,
    parse_matrix,
    parse_white_balance,
)
from demosaic.read import sampling
from demosaic.read.hints import ReadHints
from demosaic.read.noise_survey import check_noise_is_stated
from demosaic.read.options import parse_black_level
from demosaic.read.readers import FirstChannels, open_source
from demosaic.read.simulated import open_simulated
from demosaic.read.source import Source
from demosaic.storage.location import Location


def open_with_options(
    location: Location, given: Mapping[str, Any], row: Mapping[str, Any] = {}, *, need_pattern: bool = True
) -> Source:
    """The file's source, with the options and its row of a list applied to the sensor."""
    hints = ReadHints.of({**given, **row})
    source = open_simulated(location, hints) if given.get("simulate") else open_source(location, hints)
    if unused := hints.unused_by(source.format):
        source = source.noted(
            f"Not used, since {source.format} files describe themselves: {', '.join(unused)}."
        )
    source = with_options(source, given, row)
    if need_pattern and source.sensor.pattern is None:
        raise _pattern_needed(source)
    return source


def with_options(source: Source, given: Mapping[str, Any], row: Mapping[str, Any] = {}) -> Source:
    """Also refuses a step that was asked for outright, and that the source cannot support."""
    sensor = _override(_override(source.sensor, given, "the option"), row, "its row of the list")
    source, sensor = _fitted_to_pattern(source, sensor)
    sensor = sensor.told("the option", camera_to_srgb=parse_matrix(given.get("matrix")))
    if sensor.black_offsets and sensor.origins.get("black_level") != source.sensor.origins.get("black_level"):
        sensor = replace(sensor, black_offsets=None)
        source = source.noted("The black level that was given replaces the file's BlackLevelDelta too.")
    if sensor.saturation and not sensor.highest_black < sensor.saturation < (sensor.white_level or 0):
        sensor = replace(sensor, saturation=None)
    balance = parse_white_balance(given.get("white_balance"))
    if isinstance(balance, tuple):
        sensor = sensor.told("the option", white_balance=_by_channel(balance, sensor.pattern))
    if balance == CAMERA and sensor.white_balance is None:
        raise DemosaicError(
            f"{source.location} states no white balance. Use {GREY_WORLD}, or give three gains."
        )
    if given.get("subtract_black") and sensor.black_level is None and not names_files(DARK, given.get(DARK)):
        raise DemosaicError(f"{source.location} states no black level to subtract. Give --black-level.")
    check_noise_is_stated(source, given.get("denoise"))
    check_levels(source, sensor)
    _check_channels(source, sensor)
    return source.with_sensor(sensor)


def was_overruled(sensor: Sensor, pattern: str | None) -> bool:
    """Whether the file stated this pattern, and an option replaced it."""
    return f", over {pattern} from " in sensor.origins.get("pattern", "")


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


def _fitted_to_pattern(source: Source, sensor: Sensor) -> tuple[Source, Sensor]:
    """`sensor` with a black level for each site, and without a file's colours that are for other filters."""
    pattern, stated, black = sensor.pattern, source.sensor.pattern, sensor.black_level
    if pattern and black:
        is_the_files = sensor.origins["black_level"] == source.sensor.origins.get("black_level")
        period = stated.period if stated and is_the_files else pattern.period
        if len(set(black)) > 1 and len(black) != math.prod(period):
            if not (is_the_files and len(black) == 4):
                raise DemosaicError(
                    f"{source.location}: the black level has {len(black)} values (from "
                    f"{sensor.origins['black_level']}), but {pattern.name} has {len(pattern.filters)} sites. "
                    "Give --black-level as one number, or "
                    f"{'four' if pattern.period == (2, 2) else 'that many'}, row by row."
                )
            period = (2, 2)
        sensor = replace(sensor, black_level=levels_by_site(np.resize(black, period), pattern.period))
    if pattern and stated and pattern.channels != stated.channels:
        if sensor.white_balance or sensor.camera_to_srgb:
            source = source.noted(
                f"The file's white balance and matrix are for {stated.name}, and are not used."
            )
        sensor = replace(sensor, white_balance=None, camera_to_srgb=None, plateau=None)
    return source, sensor


def _by_channel(gains: Gains, pattern: CFA | None) -> Gains:
    """Gains for R, G and B serve all the angles of a colour polarisation sensor."""
    letters = [letter for letter, _ in colours_and_angles(pattern.channels if pattern else ()) or ()]
    if len(gains) == 3 and set(letters) == set(CHANNELS):
        return tuple(gains[CHANNELS.index(letter)] for letter in letters)
    return gains


def _check_channels(source: Source, sensor: Sensor) -> None:
    channels = sensor.pattern.channels if sensor.pattern else ()
    counts = {
        "white balance": (sensor.white_balance, f"--white-balance {len(channels)} gains"),
        "matrix": (sensor.camera_to_srgb and sensor.camera_to_srgb[0], f"--matrix 3 rows of {len(channels)}"),
    }
    for name, (values, remedy) in counts.items():
        if channels and values and len(values) != len(channels):
            raise DemosaicError(
                f"{source.location}: the {name} is for {len(values)} channels, but the pattern's are "
                f"{', '.join(channels)}. Give {remedy}, in that order."
            )


def check_levels(source: Source, sensor: Sensor) -> None:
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
        "Other sensors have names such as xtrans, quad-RGGB and polar. "
        "`demosaic inspect FILE --preview patterns.png` shows the likely ones."
    )
