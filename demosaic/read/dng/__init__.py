"""What a DNG's tags say beyond the pattern: levels, corrections, the crop and colour.

LibRaw passes over most of these, so they are read from the tags whichever library decodes the pixels.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.corrections import BlackOffsets
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.sensor import levels_by_site
from demosaic.core.window import Window
from demosaic.read.dng.colour import with_colour
from demosaic.read.dng.opcodes import read_opcodes
from demosaic.read.tiff_tags import ACTIVE_AREA, BLACK_LEVEL, black_block, numbers, plane_colours

_BLACK_DELTA_H, _BLACK_DELTA_V = 50715, 50716
_DEFAULT_SCALE, _CROP_ORIGIN, _CROP_SIZE = 50718, 50719, 50720
_BASELINE_EXPOSURE, _BASELINE_EXPOSURE_OFFSET = 50730, 51109
_NOISE_PROFILE = 51041
_MOST_STOPS = 32
_NEVER_APPLIED = {
    50938: "ProfileHueSatMap",
    50940: "ProfileToneCurve",
    50982: "ProfileLookTable",
    52525: "ProfileGainTableMap",
    52531: "ColorMatrix3",
    52543: "RGBTables",
    52544: "ProfileGainTableMap2",
}


def active_area(page: Any) -> Window:
    """The part of the stored image that saw light."""
    stored, stated = Window(0, 0, page.imagelength, page.imagewidth), numbers(page.tags, ACTIVE_AREA)
    area = Window(*map(int, stated)).within(stored) if len(stated) == 4 else stored
    return area if area.area else stored


def with_dng_facts(info: ImageInfo, first: Any, page: Any, corner: tuple[int, int]) -> ImageInfo:
    """`info` describes the part of the mosaic's `page` that starts at `corner`. `first` is the first page."""
    tags = {tag.code: tag for one in (first, page) for tag in one.tags}
    stored = (-corner[0], -corner[1])
    active = active_area(page).moved(*stored)
    info = _with_black(info, tags, active)
    info = _with_geometry(info, tags, active)
    info = with_colour(info, tags)
    info = _with_noise(info, tags)

    stops = numbers(tags, _BASELINE_EXPOSURE)[:1] + numbers(tags, _BASELINE_EXPOSURE_OFFSET)[:1]
    if stops and abs(sum(stops)) <= _MOST_STOPS:
        info = info.told("the DNG tag BaselineExposure", baseline_exposure=sum(stops))

    found = read_opcodes(tags, info, stored, active)
    info = info.told("the DNG's opcodes", **found.facts)
    unmade = [*dict.fromkeys(found.unmade), *(name for code, name in _NEVER_APPLIED.items() if code in tags)]
    return (
        info.noted(f"The DNG asks for what is never applied here: {', '.join(unmade)}.") if unmade else info
    )


def _with_black(info: ImageInfo, tags: Any, active: Window) -> ImageInfo:
    """Each site's level is the mean over the image, and what varies about it goes into the offsets."""
    levels, down, across = (numbers(tags, code) for code in (BLACK_LEVEL, _BLACK_DELTA_V, _BLACK_DELTA_H))
    if not (levels or down or across):
        return info
    block = black_block(tags) if levels else np.zeros((1, 1))
    lengths_fit = all(
        len(deltas) in (0, side) for deltas, side in zip((down, across), active.shape, strict=True)
    )
    if block is None or not lengths_fit:
        return info.noted(
            "The DNG's BlackLevel or BlackLevelDelta tags do not fit its size, and are not used."
        )

    # Repeated until it holds whole cells, and started at pixel (0, 0).
    period = info.sensor.pattern.period if info.sensor.pattern else (2, 2)
    sides: Any = np.lcm(block.shape, period)
    block = np.roll(np.tile(block, sides // block.shape), active[:2], (0, 1))
    cell = np.reshape(levels_by_site(block, period), period)
    rest = block - np.tile(cell, sides // period)
    rows, columns = (
        np.take(deltas or [0.0], np.arange(length if deltas else 1) - start, mode="clip")
        for deltas, length, start in zip((down, across), info.shape, active, strict=False)
    )
    black = tuple((cell + rows.mean() + columns.mean()).ravel().tolist())
    info = info.told("the DNG tag BlackLevel", black_level=black)
    if not (np.ptp(rows) or np.ptp(columns) or rest.any()):
        return info
    offsets = BlackOffsets(
        tuple((rows - rows.mean()).tolist()),
        tuple((columns - columns.mean()).tolist()),
        tuple(map(tuple, rest.tolist())) if rest.any() else ((0.0,),),
    )
    return info.told("the DNG's black level tags", black_offsets=offsets)


def _with_noise(info: ImageInfo, tags: Any) -> ImageInfo:
    """The tag has a pair for all colours or one for each, for samples from 0 to 1. Their mean is kept."""
    stated, sensor = np.array(numbers(tags, _NOISE_PROFILE)), info.sensor
    if not (len(stated) and sensor.pattern and sensor.white_level):
        return info
    colours = [name for name in plane_colours(tags) if name in sensor.pattern.channels]
    # A fitted variance at black may come out a little below 0.
    is_sound = np.isfinite(stated).all() and stated[::2].min() >= 0 and stated.max() > 0 and sensor.span > 0
    if not is_sound or len(stated) not in (2, 2 * len(colours)):
        return info.noted("The DNG's NoiseProfile makes no sense, and is not used.")
    sites = [sensor.pattern.filters.count(name) for name in colours] if len(stated) > 2 else None
    shot, at_black = np.average(stated.reshape(-1, 2).clip(0), 0, sites).tolist()
    profile = NoiseProfile(at_black**0.5, shot).amplified(sensor.span)
    return info.told("the DNG tag NoiseProfile", noise_profile=profile)


def _with_geometry(info: ImageInfo, tags: Any, active: Window) -> ImageInfo:
    origin, size = numbers(tags, _CROP_ORIGIN) or [0, 0], numbers(tags, _CROP_SIZE)
    if len(origin) == len(size) == 2:
        (left, top), (width, height) = map(round, origin), map(round, size)
        crop = Window(top, left, top + height, left + width).moved(*active[:2]).within(info.bounds)
        info = info.told("the DNG's DefaultCrop tags", default_crop=crop if crop.area else None)
    scale = numbers(tags, _DEFAULT_SCALE)
    if len(scale) == 2 and min(scale) > 0 and scale[0] != scale[1]:
        aspect = scale[0] / scale[1]
        info = replace(info, pixel_size=PixelSize(1.0, aspect)).noted(
            f"By the DNG's DefaultScale, a pixel is {aspect:.4g} times as wide as it is high. "
            "The image is not resampled."
        )
    return info
