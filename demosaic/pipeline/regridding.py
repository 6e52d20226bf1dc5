"""What stays true of an image's description when its pixels are moved, or their values changed."""

from dataclasses import replace
from typing import Any

from demosaic.core.axes import with_origin_moved
from demosaic.core.errors import first_few
from demosaic.core.fits_geometry import moved_header
from demosaic.core.fits_values import Revaluing, revalued_header
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.move import Move
from demosaic.core.window import Window
from demosaic.core.xmp import moved_packet, revalued_packet


def regridded(info: ImageInfo, window: Window, step: tuple[int, int] = (1, 1)) -> ImageInfo:
    """The image with one pixel for each whole block of `step` in `window`."""
    (down, across), crop = step, info.sensor.default_crop
    bounds = Window(0, 0, window.shape[0] // down, window.shape[1] // across)
    if crop:
        top, left, bottom, right = crop.moved(-window.top, -window.left)
        crop = Window(-(-top // down), -(-left // across), bottom // down, right // across).within(bounds)
    info = moved(info, Move(info.shape, bounds.shape, window[:2], step))
    sensor = replace(info.sensor, default_crop=crop if crop and crop.area else None, bad_pixels=None)
    return replace(info, sensor=sensor)


def moved(info: ImageInfo, move: Move) -> ImageInfo:
    """With its new shape, and all that ties its pixels to the world. The sensor's facts are the caller's."""
    if move.changes_nothing:
        return info
    if min(move.step) > 0 and not move.swapped:
        info = with_origin_moved(
            info, *(start + (step - 1) / 2 for start, step in zip(move.start, move.step, strict=True))
        )
    size, crop = info.pixel_size, info.sensor.default_crop
    if size:
        size = PixelSize(*move.ordered(size.y * abs(move.step[0]), size.x * abs(move.step[1])), size.unit)
    header, lost_cards = moved_header(info.fits_cards, move) if info.fits_cards else (info.fits_cards, [])
    packet, lost_properties = moved_packet(info.xmp, move) if info.xmp else (None, [])
    changes: dict[str, Any] = {
        "shape": move.after,
        "pixel_size": size,
        "geo": info.geo and info.geo.moved(move),
        "exif": info.exif and info.exif.moved(move, crop.shape if crop else move.before),
        "xmp": packet,
        "fits_cards": header,
        "fits_extensions": tuple(one for one in info.fits_extensions if not one.is_tied_to_pixels),
    }
    lost = {
        "the FITS header": lost_cards,
        "the FITS extensions": [one.name for one in info.fits_extensions if one.is_tied_to_pixels],
        "the XMP": lost_properties,
    }
    return with_losses(replace(info, **changes), lost, "the pixels have moved")


def revalued(info: ImageInfo, change: Revaluing) -> ImageInfo:
    header, lost_cards = (
        revalued_header(info.fits_cards, change) if info.fits_cards else (info.fits_cards, [])
    )
    is_counts = change.black is None and change.scale == 1
    packet, lost_properties = revalued_packet(info.xmp) if info.xmp and not is_counts else (info.xmp, [])
    lost = {"the FITS header": lost_cards, "the XMP": lost_properties}
    return with_losses(replace(info, fits_cards=header, xmp=packet), lost, "the values have changed")


def with_losses(info: ImageInfo, lost: dict[str, list[str]], reason: str) -> ImageInfo:
    """With a note for each place that has lost any names."""
    for place, names in lost.items():
        info = info.noted(f"Dropped from {place}, since {reason}: {first_few(names)}.") if names else info
    return info
