"""Settles what only a mosaic's pixels can tell, such as a white level, and records where each fact came from.

source = open_with_options(location, given)   # reads the header, and raises the refusals
source = settle(source, given)                # reads pixels
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.sensor import SAMPLED
from demosaic.methods.dtypes import limits
from demosaic.pipeline.excess import excess_note, peak_of
from demosaic.pipeline.options import (
    GREY_WORLD,
    GREY_WORLD_JOB,
    balances,
    parse_white_balance,
)
from demosaic.read import levels, sampling
from demosaic.read.fits_header import STATED_BLACKS, binning_of
from demosaic.read.greens_check import patterns_seen
from demosaic.read.grey_world import grey_world_gains, grey_world_sums
from demosaic.read.layout_check import layout_seen, shows_no_mosaic
from demosaic.read.noise_survey import with_noise
from demosaic.read.overrides import (
    check_levels,
)
from demosaic.read.source import Source, in_memory
from demosaic.read.tiff_tags import STATED_DEPTHS

SMALL_PIXELS = 2**24  # such an image is read once, whole
JOBS_GAINS = "the grey-world mean of a fixed sample of the job's inputs"
_SAMPLED = f"{SAMPLED} the pixels"
_FAR_BEYOND, _STRAY_SHARE = 1.5, 0.01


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
        white, peak = levels.guess_white(windows, source.dtype, sensor.highest_black)
        sensor = sensor.told(_SAMPLED, white_level=white)
        source = source.noted(excess_note(peak, white)) if peak > white else source
    elif sensor.white_level is None:
        sensor = sensor.told("the range of 8 bits", white_level=float(np.iinfo(source.dtype).max))
    check_levels(source, sensor)
    return source.with_sensor(sensor)


def _with_gains(source: Source, given: Mapping[str, Any]) -> Source:
    """With grey-world gains if those are asked for, and with the saturation that its gains would show up."""
    sensor, balance = source.sensor, parse_white_balance(given.get("white_balance"))
    has_the_jobs = balance == GREY_WORLD_JOB and sensor.origins.get("white_balance") == JOBS_GAINS
    if sensor.pattern and balance in (GREY_WORLD, GREY_WORLD_JOB) and not has_the_jobs:
        gains = grey_world_gains(grey_world_sums(source), sensor.pattern.channels)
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
    seen = patterns_seen(patches) if may_be_bayer else ()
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
