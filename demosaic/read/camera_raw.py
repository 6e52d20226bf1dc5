"""Camera raw and DNG, through rawpy. Only the visible area is read.

LibRaw settles the black level only as it unpacks, so opening a file decodes it. The thread keeps those
pixels for the read that follows. Callers check the file's signature first, since LibRaw would take
headerless data of a familiar length for some camera's.
"""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core.errors import UnusableFile, import_extra
from demosaic.core.sensor import Sensor, Triple
from demosaic.read import tiff
from demosaic.read.reading import (
    Recent,
    cell_levels,
    check_decodable,
    damaged,
    decoding,
    new_token,
    not_bayer,
)
from demosaic.read.source import Probe, Source, plain_info
from demosaic.read.tiff_tags import COLOUR_FILTERS, LINEAR_RAW, check_layout, sensor_of
from demosaic.storage.location import Location

_MONOCHROME, _LINEAR = "from a monochrome sensor", "a linear raw, already demosaicked"
_EXIF_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
_SRGB_TO_XYZ = np.array(
    [[0.4124564, 0.3575761, 0.1804375], [0.2126729, 0.7151522, 0.0721750], [0.0193339, 0.1191920, 0.9503041]]
)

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
    pixels, sensor = _decode(probe.location)
    height, width = pixels.shape
    info = plain_info(height, width, pixels.dtype, sensor=sensor)
    source = CameraRawSource(location=probe.location, format="camera raw", info=info, chunks=info.shape)
    _decoded.get(source.token, lambda: pixels)
    return source


def _decode(location: Location) -> tuple[np.ndarray, Sensor]:
    rawpy = import_extra("rawpy", "raw", f"Reading the camera raw {location}")
    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(io.BytesIO(location.read()))
            check_decodable(location, raw.sizes.raw_height * raw.sizes.raw_width, "frame")
            raw.unpack()
        except rawpy.LibRawError as error:
            raise _refusal(location, error) from None
        if raw.raw_type != rawpy.RawType.Flat:
            raise not_bayer(location, _MONOCHROME if raw.num_colors == 1 else _LINEAR)
        sensor = _sensor(location, raw)
        return raw.raw_image_visible.copy(), sensor


def _full_size_pages(location: Location) -> list[tuple[int, int, Sensor]]:
    """The photometric code, samples per pixel and tags of each image, if the raw is a TIFF as DNG is."""
    if location.read(0, 4)[:4] not in (b"II*\0", b"MM\0*"):
        return []
    with tiff.opened(location) as container:
        first = container.pages.first
        pages = [page for page in (first, *(first.pages if first.subifds else ())) if not page.is_reduced]
        return [(page.photometric, page.samplesperpixel, sensor_of(location, page.tags)) for page in pages]


def _refusal(location: Location, error: Exception) -> UnusableFile:
    """LibRaw does not say why it cannot unpack a file, but the file's own tags may."""
    if location.read(0, 4)[:4] == b"FOVb":
        return not_bayer(location, "a Foveon raw, with three colours at every pixel")
    for photometric, samples, _ in _full_size_pages(location):  # which refuses other layouts by name
        if photometric == LINEAR_RAW:
            return not_bayer(location, _MONOCHROME if samples == 1 else _LINEAR)
    reason = error.args[0].decode() if error.args and isinstance(error.args[0], bytes) else str(error)
    return damaged(
        location, "camera raw", f"LibRaw says {reason!r}; it may be truncated, or of a newer camera"
    )


def _sensor(location: Location, raw: Any) -> Sensor:
    try:
        stored = raw.raw_pattern
    except NotImplementedError:
        raise not_bayer(location, "a mosaic of an unusual layout") from None
    # rawpy's pattern starts at the corner of the margins, and its entries index `color_desc`.
    inward = (-raw.sizes.top_margin, -raw.sizes.left_margin)
    visible = np.roll(stored, inward, (0, 1))
    names = raw.color_desc.decode().ljust(7, "?")
    pattern = check_layout(
        location, len(visible), len(visible), "".join(names[index] for index in visible.flat)
    )
    if raw.raw_image_visible.shape != (raw.sizes.height, raw.sizes.width):
        raise not_bayer(location, "a Fujifilm SuperCCD mosaic, whose rows run diagonally")

    black = [raw.black_level_per_channel[index] for index in visible[:2, :2].flat]
    if len(set(black)) > 1 and any(inward):
        # LibRaw rounds a DNG's odd margin up, and then shifts the pattern but not the black levels.
        for photometric, _, tagged in _full_size_pages(location):
            if photometric == COLOUR_FILTERS and tagged.black_level and len(set(tagged.black_level)) > 1:
                black = np.roll(np.reshape(tagged.black_level, (2, 2)), inward, (0, 1)).ravel().tolist()
    sensor = Sensor().told(
        "the camera raw's metadata",
        pattern=pattern,
        black_level=cell_levels(black),
        white_level=float(raw.white_level) or None,
        camera_to_srgb=_camera_to_srgb(raw),
        orientation=_EXIF_OF_FLIP[raw.sizes.flip & 7],
    )
    if shot := _gains(raw.camera_whitebalance):
        return sensor.told("the camera's setting", white_balance=shot)
    daylight = _gains(raw.daylight_whitebalance) if sensor.camera_to_srgb else None
    return sensor.told("the camera's daylight balance", white_balance=daylight)


def _gains(multipliers: list[float]) -> Triple | None:
    red, green, blue = multipliers[:3]
    return (red / green, 1.0, blue / green) if all(0 < one < np.inf for one in (red, green, blue)) else None


def _camera_to_srgb(raw: Any) -> tuple[Triple, Triple, Triple] | None:
    """The file's own matrix, else the one in LibRaw's table of cameras, which maps XYZ to the camera."""
    matrix = np.asarray(raw.color_matrix, np.float64)[:, :3]
    if not np.allclose(matrix.sum(axis=1), 1, atol=0.05):
        from_srgb = np.asarray(raw.rgb_xyz_matrix, np.float64)[:3] @ _SRGB_TO_XYZ
        if not (from_srgb.sum(axis=1) > 0).all():
            return None
        matrix = np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True))
    red, green, blue = ((a, b, c) for a, b, c in (matrix / matrix.sum(axis=1, keepdims=True)).tolist())
    return red, green, blue
