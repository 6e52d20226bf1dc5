"""Camera raw and DNG, through rawpy. Only the visible area is read.

LibRaw settles the black level only as it unpacks, so opening a file decodes it. The thread keeps those
pixels for the read that follows. Callers check the file's signature first, since LibRaw would take
headerless data of a familiar length for some camera's. It would also cut a DNG's floats down to integers, and
refuse one with only two filters, so tifffile decodes those.
"""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core.errors import UnusableFile, import_extra
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor, cell_levels, levels_by_site, with_green_at_one
from demosaic.core.tiff_directory import is_tiff
from demosaic.read import tiff
from demosaic.read.dng import active_area, with_dng_facts
from demosaic.read.dng.colour import daylight_matrix, keeping_grey
from demosaic.read.faults import check_decodable, damaged, decoding, not_bayer, truncated
from demosaic.read.recent import Recent, new_token
from demosaic.read.source import Probe, Source, plain_info
from demosaic.read.tiff_compression import check_tiff_compression, dng_refusal
from demosaic.read.tiff_tags import (
    COLOUR_FILTERS,
    DNG_VERSION,
    LINEAR_RAW,
    LINEARIZATION_TABLE,
    check_layout,
    numbers,
    orientation_of,
    sensor_of,
)
from demosaic.storage.location import Location

_MONOCHROME, _LINEAR = "from a monochrome sensor", "a linear raw, already demosaicked"
_EXIF_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
_AS_CYAN = str.maketrans("ET", "CC")  # emerald and teal. The camera's matrix says what they really pass
_FLOATS = 3  # as a TIFF's sample format

_decoded: Recent[np.ndarray] = Recent(1)


@dataclass(frozen=True, kw_only=True)
class CameraRawSource(Source):
    windowed: bool = False
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        pixels = _decoded.take(self.token)
        if pixels is None:
            with decoding(self.location, "camera raw"):
                pixels = _decode(self.location)[0]
        return pixels[rows, columns]


def open_camera_raw(probe: Probe) -> Source:
    pixels, info = _decode(probe.location)
    source = CameraRawSource(location=probe.location, format="camera raw", info=info, chunks=info.shape)
    _decoded.get(source.token, lambda: pixels)
    return source


def _decode(location: Location) -> tuple[np.ndarray, ImageInfo]:
    data = location.read()
    with _dng_pages(data) as (first, page):
        stated = None if page is None else sensor_of(location, page.tags).pattern
        if page is not None:
            _check_whole(location, len(data), page)
        if page is not None and (page.sampleformat == _FLOATS or (stated and len(stated.channels) < 3)):
            pixels, sensor, corner = _decode_with_tifffile(location, first, page)
        else:
            pixels, sensor, corner = _decode_with_libraw(location, data, page)
        info = plain_info(len(pixels), pixels.shape[1], pixels.dtype, sensor=sensor)
        return pixels, info if page is None else with_dng_facts(info, first, page, corner)


def _check_whole(location: Location, size: int, page: Any) -> None:
    """LibRaw would print a complaint of its own. A writer may overstate a size, and that is let pass."""
    most = page.imagelength * page.imagewidth * page.bitspersample // 8 if page.compression == 1 else 1
    segments = zip(page.dataoffsets, page.databytecounts, strict=False)
    ends = [start + min(count, most) for start, count in segments]
    if ends and size < max(ends):
        raise truncated(location, size, max(ends))


@contextlib.contextmanager
def _dng_pages(data: bytes) -> Iterator[tuple[Any, Any]]:
    """A DNG's first page, and its mosaic's. Any other raw has neither, and tifffile may not even parse it."""
    import tifffile

    first = page = None
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(tifffile.TiffFileError, IndexError):
            if is_tiff(data):
                first = stack.enter_context(tifffile.TiffFile(io.BytesIO(data))).pages.first
        if first is not None and DNG_VERSION in first.tags:
            page = next((one for one in _full_size(first) if one.photometric == COLOUR_FILTERS), None)
        yield first, page


def _decode_with_tifffile(
    location: Location, first: Any, page: Any
) -> tuple[np.ndarray, Sensor, tuple[int, int]]:
    check_decodable(location, page.imagelength * page.imagewidth, "frame")
    check_tiff_compression(location, page)
    active, stated = active_area(page), sensor_of(location, page.tags)
    is_float = page.sampleformat == _FLOATS
    white = 1.0 if is_float else 2.0**page.bitspersample - 1
    origin = "the DNG's defaults" + " for floats" * is_float
    sensor = Sensor().told(origin, black_level=cell_levels(0), white_level=white)
    sensor = sensor.told(
        "the camera raw's metadata",
        pattern=stated.pattern and stated.pattern.shifted(*active[:2]),
        white_level=stated.white_level,
        orientation=orientation_of(first.tags),
    )
    pixels = page.asarray(maxworkers=1)[active.slices]
    if not is_float and (table := numbers(page.tags, LINEARIZATION_TABLE)):
        pixels = np.array(table, np.uint16).take(pixels, mode="clip")
    return pixels.astype(np.float32 if is_float else pixels.dtype.name), sensor, active[:2]


def _decode_with_libraw(
    location: Location, data: bytes, dng_page: Any
) -> tuple[np.ndarray, Sensor, tuple[int, int]]:
    """The visible pixels, what is known of them, and their corner in the stored image."""
    rawpy = import_extra("rawpy", "raw", f"Reading the camera raw {location}")
    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(io.BytesIO(data))
            check_decodable(location, raw.sizes.raw_height * raw.sizes.raw_width, "frame")
            raw.unpack()
        except rawpy.LibRawError as error:
            refusal = None if dng_page is None else dng_refusal(location, dng_page.compression)
            raise refusal or _refusal(location, error) from None
        if raw.raw_type != rawpy.RawType.Flat:
            raise not_bayer(location, _MONOCHROME if raw.num_colors == 1 else _LINEAR)
        sensor = _sensor(location, raw, dng_page)
        return raw.raw_image_visible.copy(), sensor, (raw.sizes.top_margin, raw.sizes.left_margin)


def _full_size(first: Any) -> list[Any]:
    return [page for page in (first, *(first.pages if first.subifds else ())) if not page.is_reduced]


def _full_size_pages(location: Location) -> list[tuple[int, int, Sensor]]:
    """The photometric code, samples per pixel and tags of each image, if the raw is a TIFF as DNG is."""
    if not is_tiff(location.read(0, 4)):
        return []
    with tiff.opened(location) as container:
        pages = _full_size(container.pages.first)
        return [(page.photometric, page.samplesperpixel, sensor_of(location, page.tags)) for page in pages]


def _refusal(location: Location, error: Exception) -> UnusableFile:
    """LibRaw does not say why it cannot unpack a file, but the file's own tags may."""
    if location.read(0, 4)[:4] == b"FOVb":
        return not_bayer(location, "a Foveon raw, with three colours at every pixel")
    for photometric, samples, _ in _full_size_pages(location):  # which refuses other layouts by name
        if photometric == LINEAR_RAW:
            return not_bayer(location, _MONOCHROME if samples == 1 else _LINEAR)
    reason = error.args[0].decode() if error.args and isinstance(error.args[0], bytes) else str(error)
    if "Unsupported" in type(error).__name__:
        return UnusableFile(
            f"{location} is of a camera or a compression that LibRaw does not know, such as Nikon's High "
            "Efficiency; or else it is truncated. Upgrade rawpy, or convert it with Adobe's DNG Converter."
        )
    return damaged(location, "camera raw", f"LibRaw says {reason!r}; it may be truncated")


def _sensor(location: Location, raw: Any, dng_page: Any) -> Sensor:
    corner, names = (raw.sizes.top_margin, raw.sizes.left_margin), raw.color_desc.decode().translate(_AS_CYAN)
    # LibRaw cannot hold every block that a DNG may state, and reports another in its place.
    stated = None if dng_page is None else sensor_of(location, dng_page.tags).pattern
    if stated:
        pattern = stated.shifted(*corner)
        planes = _planes(location, raw) if stated.is_bayer else np.zeros((1, 1), int)
    else:
        planes = _planes(location, raw)
        pattern = check_layout(
            location, len(planes), len(planes), "".join(names.ljust(7, "?")[k] for k in planes.flat)
        )
    if raw.raw_image_visible.shape != (raw.sizes.height, raw.sizes.width):
        raise not_bayer(location, "a Fujifilm SuperCCD mosaic, whose rows run diagonally")

    black = levels_by_site(np.take(raw.black_level_per_channel, planes), pattern.period)
    sensor = Sensor().told(
        "the camera raw's metadata",
        pattern=pattern,
        black_level=black,
        white_level=float(raw.white_level) or None,
        orientation=_EXIF_OF_FLIP[raw.sizes.flip & 7],
    )
    # LibRaw's white is often only the top of the converter's range, which the sensor never reaches.
    makers = min(raw.camera_white_level_per_channel or [0])
    if (max(black) + raw.white_level) / 2 < makers < raw.white_level:
        sensor = sensor.told("the maker's own white in the camera raw", saturation=float(makers))
    if stated and not pattern.is_rgb:  # its tags give the colours
        return sensor
    return _with_colours(
        sensor, raw, pattern.channels, [max(0, names.find(name)) for name in pattern.channels]
    )


def _planes(location: Location, raw: Any) -> np.ndarray:
    """LibRaw's plane at each site, from the visible corner. rawpy's block is too small for some."""
    try:
        side = 6 if len(raw.raw_pattern) == 6 else 16
    except NotImplementedError:
        raise not_bayer(location, "a mosaic of an unusual layout") from None
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    return np.array([[raw.raw_color(top + y, left + x) for x in range(side)] for y in range(side)])


def _with_colours(sensor: Sensor, raw: Any, channels: tuple[str, ...], planes: list[int]) -> Sensor:
    """The file's own matrix, else the one in LibRaw's table of cameras, which maps XYZ to the camera."""
    own = np.asarray(raw.color_matrix, np.float64)[:, planes]
    from_xyz = np.asarray(raw.rgb_xyz_matrix, np.float64)[planes]
    matrix = keeping_grey(own) if np.allclose(own.sum(axis=1), 1, atol=0.05) else daylight_matrix(from_xyz)
    sensor = sensor.told("the camera raw's metadata", camera_to_srgb=matrix)
    if shot := with_green_at_one(np.take(raw.camera_whitebalance, planes), channels):
        return sensor.told("the camera's setting", white_balance=shot)
    daylight = with_green_at_one(np.take(raw.daylight_whitebalance, planes), channels) if matrix else None
    return sensor.told("the camera's daylight balance", white_balance=daylight)
