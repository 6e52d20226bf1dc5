"""Settles the noise that `denoise` is to remove: as it is given, as the file states it, or as measured."""

from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.noise_profile import LEVELS, NoiseProfile
from demosaic.core.sensor import SAMPLED
from demosaic.pipeline.options import AUTO, CAMERA
from demosaic.read.measured_noise import quiet_patches
from demosaic.read.source import Source

_REMEDY = "Use --denoise auto, or give the noise as SIGMA."
_FEWEST_ELECTRONS = 16  # at white. No sensor holds so few
_FAR_OFF = 1.6  # a ratio of deviations. A gain for 14 bits, with samples stretched to 16, is off by 2


def check_noise_is_stated(source: Source, denoise: Any) -> None:
    if denoise == CAMERA and source.sensor.noise_profile is None:
        raise DemosaicError(
            f"{source.location} states no noise: neither a DNG's NoiseProfile nor a FITS gain such as "
            f"EGAIN. {_REMEDY}"
        )


def with_noise(source: Source, denoise: Any) -> Source:
    """`denoise` is the option's value. The source's levels are settled."""
    sensor = source.sensor
    if not (denoise and sensor.pattern):
        return source
    if denoise == CAMERA:
        return _with_doubts(source)
    if denoise != AUTO:
        given = NoiseProfile(*denoise).amplified(sensor.span / LEVELS)
        return source.with_sensor(sensor.told("the option", noise_profile=given))
    if (quiet := quiet_patches(source)) is None:
        source = source.noted(
            "No noise is removed, since the mosaic is too small, too clipped or too even to measure any. "
            "Give --denoise SIGMA."
        )
    found = quiet.profile(knows_black=sensor.black_level is not None) if quiet else NoiseProfile(0.0, 0.0)
    return source.with_sensor(sensor.told(f"{SAMPLED} the pixels", noise_profile=found))


def _with_doubts(source: Source) -> Source:
    """Programs rescale samples and leave the header's gain as it was, so it is held against the pixels."""
    sensor, stated = source.sensor, source.sensor.noise_profile
    assert stated
    origin = sensor.origins["noise_profile"]
    if stated.shot * _FEWEST_ELECTRONS > sensor.span:
        raise DemosaicError(
            f"{source.location}: by {origin}, white is only {sensor.span / stated.shot:.3g} electrons, so "
            f"the samples must have been rescaled since. {_REMEDY}"
        )
    if not stated.sigma:
        source = source.noted(f"There is no read noise in {origin}, so the darkest parts keep theirs.")
    if quiet := quiet_patches(source):
        with np.errstate(divide="ignore"):
            ratios = np.sqrt(quiet.variances / stated.variances(quiet.levels))
        ratio = float(np.quantile(ratios, 0.25, method="lower"))  # since detail can only raise them
        if not 1 / _FAR_OFF < ratio < _FAR_OFF:
            return source.noted(
                f"The pixels show {ratio:.2g} times the noise that follows from {origin}. Check "
                "--black-level, or use --denoise auto."
            )
    return source
