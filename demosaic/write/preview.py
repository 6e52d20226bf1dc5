"""Small PNGs to look at: of a result, and of a mosaic under each of the four patterns."""

from typing import Any

import numpy as np

from demosaic.core.cfa import CHANNELS, PATTERNS
from demosaic.core.errors import DemosaicError
from demosaic.core.orientation import orient
from demosaic.pipeline.colour import srgb_curve
from demosaic.read.source import Source
from demosaic.storage.location import Location
from demosaic.write.export import Exportable, export, read_record

PREVIEW_SIDE = 1024
_RECORD = {"format_version": 1, "kind": "preview"}
_PANEL_SIDE, _LABEL_HEIGHT, _GAP, _NARROWEST_PANEL = 480, 26, 6, 200
_LARGEST_CROP = 8192  # the middle of a larger mosaic stands for it
_BRIGHT_PERCENTILE = 99.5


def check_preview(location: Location, overwrite: bool = False) -> None:
    """Refuse a name that is not a PNG's, or that a file other than an earlier preview has."""
    if not location.name.lower().endswith(".png"):
        raise DemosaicError(
            f"A preview is a PNG, but {location} is not named as one. End its name with .png."
        )
    if not overwrite and location.exists() and read_record("png", location) != _RECORD:
        raise DemosaicError(f"{location} exists and is not a preview. Choose another name, or delete it.")


def write_preview(location: Location, rgb_planar: Any, white_level: float, *, encoded: bool = False) -> None:
    """Shrink (3, y, x) pixels, and expose them for a screen unless they are `encoded` as sRGB already.

    Pass a small level of the pyramid if there is one; a large array is read strip by strip.
    """
    factor = -(-max(rgb_planar.shape[-2:]) // PREVIEW_SIDE)
    tops = range(0, rgb_planar.shape[1], step := factor * max(1, 256 // factor))
    small = np.concatenate([_shrunk(rgb_planar[:, top : top + step], factor) for top in tops], axis=1)
    _save(location, _bytes(small / white_level) if encoded else _exposed(small, white_level))


def write_pattern_preview(location: Location, source: Source) -> None:
    """The first frame under each pattern, side by side: as stored, and below that with grey-world gains."""
    from PIL import Image, ImageDraw

    sites, white = _site_means(source)
    enlarge = max(1, _NARROWEST_PANEL // max(sites.shape[1:]))
    sites = sites.repeat(enlarge, axis=1).repeat(enlarge, axis=2)
    height, width = sites.shape[1] + _LABEL_HEIGHT, max(sites.shape[2], _NARROWEST_PANEL) + _GAP
    sheet = Image.new("RGB", (len(PATTERNS) * width + _GAP, 2 * height + _GAP), (32, 32, 32))
    for column, pattern in enumerate(PATTERNS):
        rgb = np.stack([sites[[one == colour for one in pattern]].mean(axis=0) for colour in CHANNELS])
        means = np.maximum(rgb.mean(axis=(1, 2), keepdims=True), white * 1e-9)
        balanced = np.minimum(rgb * means.max() / means, white)
        chosen = pattern == source.sensor.pattern
        for row, (planes, caption) in enumerate([(rgb, ", in use" * chosen), (balanced, ", balanced")]):
            left, top = _GAP + column * width, row * height
            colour = "gold" if chosen else "white"
            ImageDraw.Draw(sheet).text((left, top + 4), pattern + caption, fill=colour, font_size=16)
            sheet.paste(
                Image.fromarray(np.dstack(list(_exposed(planes, white)))), (left, top + _LABEL_HEIGHT)
            )
    _save(location, np.asarray(sheet).transpose(2, 0, 1))


def _site_means(source: Source) -> tuple[np.ndarray, float]:
    """A small upright image of each site of the cell, above black, and their white level."""

    def middle(length: int) -> slice:
        start = max(0, length - _LARGEST_CROP) // 2 & ~1
        return slice(start, start + (min(length, _LARGEST_CROP) & ~1))

    sensor, mosaic = source.sensor, source.read(0, middle(source.height), middle(source.width))
    assert sensor.white_level
    factor = -(-max(mosaic.shape) // (2 * _PANEL_SIDE))
    sites = np.concatenate([_shrunk(mosaic[None, y::2, x::2], factor) for y in (0, 1) for x in (0, 1)])
    black = np.reshape(sensor.black_level or (0.0,) * 4, (4, 1, 1))
    return orient(sites - black, sensor.orientation or 1), sensor.white_level - black.max()


def _shrunk(planes: Any, factor: int) -> np.ndarray:
    means: np.ndarray = np.nan_to_num(np.asarray(planes, np.float32), posinf=0, neginf=0)
    for axis in (1, 2):
        starts = np.arange(0, means.shape[axis], factor)
        counts = np.diff(starts, append=means.shape[axis])
        means = np.add.reduceat(means, starts, axis) / (counts[:, None] if axis == 1 else counts)
    return means


def _exposed(linear: np.ndarray, white_level: float) -> np.ndarray:
    """Stretch from the darkest pixels, where they may be a sensor's black level, to the brightest."""
    bright = float(np.percentile(linear.max(axis=0), _BRIGHT_PERCENTILE))
    bright = bright if 0 < bright < white_level else white_level
    dark = float(np.percentile(linear.min(axis=0), 100 - _BRIGHT_PERCENTILE))
    dark = dark if 0 < dark < min(white_level / 6, 0.8 * bright) else 0
    return _bytes(srgb_curve((linear - dark) / (bright - dark)))


def _bytes(unit: np.ndarray) -> np.ndarray:
    return np.rint(255 * unit.clip(0, 1)).astype(np.uint8)


def _save(location: Location, planes: np.ndarray) -> None:
    export("png", location, Exportable([planes], record=_RECORD))
