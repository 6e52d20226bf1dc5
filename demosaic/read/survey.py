"""Settles a mosaic's pattern, levels and white balance, and records where each came from.

A list's row beats the job's option, which beats the file. `given` holds the job's reading and pixel options
by name. Absent keys and None mean not given.

    source = open_with_options(location, given)   # reads the header, and raises the refusals
    source = settle(source, given)                # reads pixels
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA, CHANNELS, PATTERNS, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import colours_and_angles
from demosaic.core.sensor import SAMPLED, Gains, Sensor, levels_by_site
from demosaic.methods.dtypes import limits
from demosaic.pipeline.excess import excess_note, peak_of
from demosaic.pipeline.options import (
    CAMERA,
    DARK,
    GREY_WORLD,
    GREY_WORLD_JOB,
    balances,
    names_files,
    parse_matrix,
    parse_white_balance,
)
from demosaic.read import levels, sampling
from demosaic.read.fits_header import STATED_BLACKS, binning_of
from demosaic.read.hints import ReadHints
from demosaic.read.layout_check import layout_seen, shows_no_mosaic
from demosaic.read.noise_survey import check_noise_is_stated, with_noise
from demosaic.read.options import parse_black_level
from demosaic.read.readers import FirstChannels, open_source
from demosaic.read.simulated import open_simulated
from demosaic.read.source import Source, in_memory
from demosaic.read.tiff_tags import STATED_DEPTHS
from demosaic.storage.location import Location

SMALL_PIXELS = 2**24  # such an image is read once, whole
JOBS_GAINS = "the grey-world mean of a fixed sample of the job's inputs"
_SAMPLED = f"{SAMPLED} the pixels"
_FAR_BEYOND, _STRAY_SHARE = 1.5, 0.01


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
    if sensor.saturation and not max(sensor.black_level or [0]) < sensor.saturation < (
        sensor.white_level or 0
    ):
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
    _check_levels(source, sensor)
    _check_channels(source, sensor)
    return source.with_sensor(sensor)


def settle(source: Source, given: Mapping[str, Any], for_balance: bool = False) -> Source:
    """`source` with what only its pixels can tell. If they had to be decoded whole, it keeps them.

    A plateau below white is looked for if `given` asks for white balance, or `for_balance` that may follow.
    """
    source = with_white_level(verified(source))
    if for_balance or balances(given):
        plateau = levels.plateau_of(sampling.sample(source), source.sensor)
        source = source.with_sensor(source.sensor.told(_SAMPLED, plateau=plateau))
    patches = sampling.patches(source)
    return _with_doubts(_with_level_doubts(with_measurements(source, given), patches), patches)


def verified(source: Source) -> Source:
    """`source`, held in memory if it is small, and without the levels that its samples show to be false."""
    if not source.windowed or source.info.pixels <= SMALL_PIXELS:
        source = in_memory(source)
    sensor, false = source.sensor, []
    # Such a depth may lie in the high bits, and such a black level may date from before a scaling to 1.
    if sensor.white_level and sensor.origins.get("white_level") in STATED_DEPTHS:
        false += ["white_level"] * bool(
            np.mean(next(sampling.sample(source)) > sensor.white_level) > _STRAY_SHARE
        )
    if sensor.black_level and sensor.origins.get("black_level") in STATED_BLACKS and source.dtype.kind == "f":
        false += ["black_level"] * (max(map(peak_of, sampling.sample(source))) < min(sensor.black_level))
    for name in false:
        source = source.noted(f"The samples contradict {sensor.origins[name]}, so it is not used.")
        origins = {key: origin for key, origin in source.sensor.origins.items() if key != name}
        unknown: dict[str, Any] = {name: None}
        source = source.with_sensor(replace(source.sensor, origins=origins, **unknown))
    return source


def with_measurements(source: Source, given: Mapping[str, Any]) -> Source:
    """`source` with a white level, and with grey-world gains and its noise if those are asked for."""
    source = _with_nodata(_with_gains(with_white_level(source), given), given)
    return with_noise(source, given.get("denoise"))


def needs_a_guess(source: Source) -> bool:
    return source.sensor.white_level is None and source.dtype.itemsize > 1


def with_white_level(source: Source) -> Source:
    sensor = source.sensor
    if needs_a_guess(source):
        windows = sampling.sample(source, sampling.MOST_FRAMES_FOR_WHITE)
        white, peak = levels.guess_white(windows, source.dtype, max(sensor.black_level or [0]))
        sensor = sensor.told(_SAMPLED, white_level=white)
        source = source.noted(excess_note(peak, white)) if peak > white else source
    elif sensor.white_level is None:
        sensor = sensor.told("the range of 8 bits", white_level=float(np.iinfo(source.dtype).max))
    _check_levels(source, sensor)
    return source.with_sensor(sensor)


def grey_world_sums(source: Source) -> np.ndarray:
    """Without the cells on a plateau, if that is saturation by the gains that all cells give."""
    sums = sampling.grey_world_sums(sampling.sample(source), source.sensor)
    assert source.sensor.pattern
    rough = replace(
        source.sensor, white_balance=sampling.grey_world_gains(sums, source.sensor.pattern.channels)
    )
    if saturation := levels.saturation_of(rough):
        return sampling.grey_world_sums(sampling.sample(source), replace(rough, saturation=saturation))
    return sums


def _with_gains(source: Source, given: Mapping[str, Any]) -> Source:
    """With grey-world gains if those are asked for, and with the saturation that its gains would show up."""
    sensor, balance = source.sensor, parse_white_balance(given.get("white_balance"))
    has_the_jobs = balance == GREY_WORLD_JOB and sensor.origins.get("white_balance") == JOBS_GAINS
    if sensor.pattern and balance in (GREY_WORLD, GREY_WORLD_JOB) and not has_the_jobs:
        gains = sampling.grey_world_gains(grey_world_sums(source), sensor.pattern.channels)
        if gains is None:
            source = source.noted(
                "A colour has no light between black and white, so grey-world leaves the balance alone."
            )
        gains = gains or (1.0,) * len(sensor.pattern.channels)
        sensor = sensor.told("the grey-world mean of a fixed sample", white_balance=gains)
    saturation = levels.saturation_of(sensor) if balances(given) else None
    return source.with_sensor(sensor.told(_SAMPLED, saturation=saturation))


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


def _with_level_doubts(source: Source, patches: Sequence[np.ndarray]) -> Source:
    """With a note if the stated white level cannot be this mosaic's."""
    sensor, (_, most) = source.sensor, limits(source.dtype)
    assert sensor.white_level
    stated = f"The white level of {sensor.white_level:g}, from {sensor.origins['white_level']},"
    if sensor.white_level > most + 1:
        return source.noted(f"{stated} is more than {source.dtype} can hold. Check --white-level.")
    beyond = [np.mean(patch > _FAR_BEYOND * sensor.white_level) for patch in patches]
    if beyond and np.mean(beyond) > _STRAY_SHARE and not sensor.is_guessed("white_level"):
        peak = max(map(peak_of, patches))
        return source.noted(f"{stated} is far below the samples, which reach {peak:g}. Check --white-level.")
    return source


def _with_doubts(source: Source, patches: Sequence[np.ndarray]) -> Source:
    """With a note if the pixels contradict the pattern."""
    pattern = source.sensor.pattern
    may_be_bayer, layout = pattern is None or pattern.is_bayer, layout_seen(patches, pattern)
    seen = sampling.patterns_seen(patches) if may_be_bayer else ()
    if layout and not (may_be_bayer and layout.patterns[0].is_bayer):
        instead = f", and not like {pattern.name}" if pattern else ""
        return source.noted(
            f"The pixels repeat like {layout.kind} sensor's{instead}. Try --pattern "
            f"{' or '.join(one.name for one in layout.patterns)}, and compare with "
            "`demosaic inspect --preview`."
        )
    binning = binning_of(source.info.fits_cards or "")
    if pattern and binning and shows_no_mosaic(patches, pattern):
        return source.noted(f"The pixels show no mosaic: {binning} has probably merged the colours.")
    if seen and pattern is None:
        return source.noted(f"By where the greens lie, the pattern is {' or '.join(seen)}.")
    if seen and pattern not in seen:
        return source.noted(
            f"The pixels put the greens on the other diagonal: the pattern looks like {' or '.join(seen)}, "
            f"not {pattern}. Compare them with `demosaic inspect --preview`."
        )
    return source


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
        "Other sensors have names such as xtrans, quad-RGGB and polar. "
        "`demosaic inspect FILE --preview patterns.png` shows the likely ones."
    )
