"""Opens any input with the reader that its content calls for."""

import os
import stat
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import UnusableFile
from demosaic.read import formats
from demosaic.read.camera_raw import open_camera_raw
from demosaic.read.fits import open_fits
from demosaic.read.headerless import open_headerless
from demosaic.read.hints import NO_HINTS, ReadHints
from demosaic.read.npy import open_npy
from demosaic.read.picture import open_jpeg, open_png
from demosaic.read.pnm import open_pnm
from demosaic.read.reading import damaged, decoding
from demosaic.read.ser import open_ser
from demosaic.read.source import Source, fields_of
from demosaic.read.tiff import CameraRawInside, open_tiff
from demosaic.read.zarr_array import open_zarr
from demosaic.storage.location import Location

_HEAD_BYTES = 2880
_READ = ("TIFF", "PNG", "JPEG", "PNM", "npy", "FITS", "gzip", "SER", "camera raw")


@dataclass(frozen=True, kw_only=True)
class FirstChannels(Source):
    """Another source without its alpha channel, or with its three equal channels as one."""

    inner: Source

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        window = self.inner.read(frame, rows, columns)
        if self.channels == 3:
            return window[..., :3]
        first = np.ascontiguousarray(window[..., 0])
        others = (1, 2) if self.inner.channels > 2 else ()
        if not all(
            np.array_equal(first, window[..., one], equal_nan=self.dtype.kind == "f") for one in others
        ):
            raise UnusableFile(
                f"{self.location} is a colour image, already demosaicked: its three channels differ. "
                "Give the camera's mosaic; colour images serve as references, for sweep or --reference."
            )
        return first


def open_mosaic(location: Location, hints: ReadHints = NO_HINTS) -> Source:
    """Describe a file of Bayer mosaics. One stored as three channels is checked as it is read."""
    source = _open(location, hints, colour=False)
    # Programs that demosaic a FITS file often leave its BAYERPAT in place.
    unlabelled = source.format == "FITS" or (source.format in ("npy", "zarr") and not source.sensor.pattern)
    if source.frames == 3 and unlabelled:
        doubt = "Its three planes are taken as three frames, not as red, green and blue."
        source = replace(source, notes=(*source.notes, doubt))
    return _with_channels(source, 1)


def open_reference(location: Location) -> Source:
    """Describe a file of full-colour images."""
    source = _open(location, NO_HINTS, colour=True)
    if source.channels < 3:
        raise UnusableFile(f"{location} is a grey image or a mosaic. A reference needs red, green and blue.")
    return _with_channels(source, 3)


def _with_channels(source: Source, channels: int) -> Source:
    if source.channels == channels:
        return source
    return FirstChannels(**fields_of(source, channels=channels), inner=source)


def _open(location: Location, hints: ReadHints, colour: bool) -> Source:
    with decoding(location, "input"):
        size = _size(location)
        head = location.read(0, min(size, _HEAD_BYTES))[:_HEAD_BYTES] if size else b""
    format = "zarr" if size is None else _identify(location, head, hints)
    with decoding(location, format):
        source = _open_as(format, location, head, size or 0, hints, colour)
    if min(source.height, source.width) < 2 or not 1 <= source.frames <= limits.FRAMES or source.channels > 4:
        raise UnusableFile(
            f"{location} holds {source.frames:,} frames of {source.width}×{source.height} in "
            f"{source.channels} channels. An input has 1 to {limits.FRAMES:,} frames of at least 2×2, "
            "in at most 4 channels."
        )
    return source


def _size(location: Location) -> int | None:
    """The length of a file; None for a folder."""
    if location.is_local:
        status = os.stat(location.url)
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            raise UnusableFile(f"{location} is a pipe or a device. Save its content to a file.")
        return None if stat.S_ISDIR(status.st_mode) else status.st_size
    if location.name.lower().endswith(".zarr"):  # a web server may have nothing to say of a folder
        return None
    info = location.info()
    if info is None and not any((location / marker).exists() for marker in formats.ZARR_MARKERS):
        raise FileNotFoundError
    if info is None or info["type"] == "directory":
        return None
    if info["size"] is None:
        raise UnusableFile(f"The server of {location} does not give its size. Download it.")
    return int(info["size"])


def _identify(location: Location, head: bytes, hints: ReadHints) -> str:
    if not head:
        raise UnusableFile(f"{location} is empty. Copy it again, or leave it out.")
    content, named = formats.by_content(head), formats.by_suffix(location.name) or "headerless"
    if named == "headerless" and hints.width and (hints.offset or content in formats.WEAK_SIGNATURES):
        return named
    if content == "TIFF" and named == "camera raw":
        return named
    # Programs differ in what they put at the start of a SER file.
    if content is None and named in _READ and named != "SER":
        raise damaged(location, named, "it does not start as such a file does")
    return content or named


def _open_as(
    format: str, location: Location, head: bytes, size: int, hints: ReadHints, colour: bool
) -> Source:
    match format:
        case "zarr":
            return open_zarr(location, colour)
        case "TIFF":
            try:
                return open_tiff(location, size)
            except CameraRawInside:
                return open_camera_raw(location)
        case "camera raw":
            return open_camera_raw(location)
        case "PNG":
            return open_png(location, head, size)
        case "JPEG":
            return open_jpeg(location, colour)
        case "PNM":
            return open_pnm(location, head, size)
        case "npy":
            return open_npy(location, head, size, colour)
        case "FITS" | "gzip":
            return open_fits(location, size, format == "gzip", colour)
        case "SER":
            return open_ser(location, head, size, hints)
        case "headerless" if colour:
            raise UnusableFile(
                f"{location} is not a colour image. Give PNG, TIFF, JPEG, PPM, FITS, npy or zarr."
            )
        case "headerless":
            return open_headerless(location, size, hints)
        case "Git LFS pointer":
            raise UnusableFile(f"{location} is a Git LFS pointer, not the file itself. Run `git lfs pull`.")
    raise UnusableFile(
        f"{location} is a file of the {format} format, which is not read. Export its mosaics, undemosaicked, "
        "as TIFF, DNG, FITS or SER."
    )
