"""An image's Exif, for the formats that hold it."""

from demosaic.core.capture import Capture
from demosaic.core.colour_spaces import SRGB
from demosaic.core.exif import GPS_POINTER, ORIENTATION, PHOTO_POINTER, Exif
from demosaic.core.info import ImageInfo
from demosaic.core.orientation import UPRIGHT
from demosaic.core.tiff_directory import ASCII, LONG, RATIONAL, SHORT, UNDEFINED, Directory, Tag, Tags
from demosaic.core.units import conversion

SOFTWARE = {305: Tag.of(ASCII, "dask-demosaic")}
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_NO_UNIT, _INCH, _CENTIMETRE = 1, 2, 3
_VERSIONS = {36864: Tag(UNDEFINED, b"0232"), 40960: Tag(UNDEFINED, b"0100")}  # of Exif, and of FlashPix
_COLOUR_SPACE, _WIDTH, _HEIGHT = 40961, 40962, 40963
_SRGB, _UNCALIBRATED = 1, 0xFFFF
_USUAL_DENSITY = 72  # to the inch, which Exif takes to mean unknown


def exif_of(info: ImageInfo, time: str | None, is_whole: bool = True) -> Directory:
    """The tags of a frame's first directory; none if nothing is known. Unless whole, only its time."""
    capture = info.capture._replace(time=time)
    exif = (info.exif or Exif()).stating(capture) if is_whole else Exif().stating(Capture(time))
    tags: dict[int, Tag | list[Tags]] = dict(exif.image)
    if exif.photo or exif.gps:
        own = {
            _COLOUR_SPACE: Tag.of(SHORT, _SRGB if info.colour_space == SRGB else _UNCALIBRATED),
            _HEIGHT: Tag.of(LONG, info.shape[0]),
            _WIDTH: Tag.of(LONG, info.shape[1]),
        }
        tags[PHOTO_POINTER] = [{**_VERSIONS, **exif.photo, **own}]
    if exif.gps:
        tags[GPS_POINTER] = [exif.gps]
    return {**tags, **orientation_of(info)} if tags or info.sensor.orientation not in (None, UPRIGHT) else {}


def orientation_of(info: ImageInfo) -> Tags:
    return {ORIENTATION: Tag.of(SHORT, info.sensor.orientation or UPRIGHT)}


def pixels_per_metre(info: ImageInfo) -> tuple[float, float] | None:
    """Down and across, if a pixel's size is a length."""
    size = info.pixel_size
    metres = conversion(size.unit, "m") if size and size.unit else None
    return (1 / (size.y * metres), 1 / (size.x * metres)) if size and metres else None


def resolution_of(info: ImageInfo, shrunk: int = 1, needs_unit: bool = False) -> Tags:
    """Viewers take a pixel's size from these, or at least its shape."""
    size, dense = info.pixel_size, pixels_per_metre(info)
    y, x, unit = (_USUAL_DENSITY, _USUAL_DENSITY, _INCH) if needs_unit and not size else (1.0, 1.0, _NO_UNIT)
    if dense:
        y, x, unit = dense[0] / 100 / shrunk, dense[1] / 100 / shrunk, _CENTIMETRE
    elif size:
        x = size.y / size.x
    return {
        _X_RESOLUTION: Tag.of(RATIONAL, x),
        _Y_RESOLUTION: Tag.of(RATIONAL, y),
        _RESOLUTION_UNIT: Tag.of(SHORT, unit),
    }
