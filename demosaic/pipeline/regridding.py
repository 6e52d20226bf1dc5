"""What stays true of an image whose pixels are cropped or merged."""

from dataclasses import replace

from demosaic.core.fits_cards import cards_of, regridded_header, sort_cards
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.window import Window

_MOST_KEYS_NAMED = 8


def regridded(info: ImageInfo, window: Window, step: tuple[int, int] = (1, 1)) -> ImageInfo:
    """The image with one pixel for each whole block of `step` in `window`."""
    (down, across), size, crop = step, info.pixel_size, info.sensor.default_crop
    bounds = Window(0, 0, window.shape[0] // down, window.shape[1] // across)
    if crop:
        top, left, bottom, right = crop.moved(-window.top, -window.left)
        crop = Window(-(-top // down), -(-left // across), bottom // down, right // across).within(bounds)
    info = replace(
        info,
        shape=bounds.shape,
        pixel_size=size and PixelSize(size.y * down, size.x * across, size.unit),
        sensor=replace(info.sensor, default_crop=crop if crop and crop.area else None, bad_pixels=None),
    )
    if not (info.fits_cards or info.fits_geometry):
        return info
    header, lost = regridded_header((info.fits_cards or "") + (info.fits_geometry or ""), window[:2], step)
    cards, geometry = sort_cards(cards_of(header))
    info = replace(info, fits_cards=cards, fits_geometry=None if info.fits_geometry is None else geometry)
    dropped = ", ".join(lost[:_MOST_KEYS_NAMED]) + " and others" * (len(lost) > _MOST_KEYS_NAMED)
    return (
        info.noted(f"Dropped from the FITS header, since the pixels have moved: {dropped}.") if lost else info
    )
