"""Opens any input with the reader that its content calls for."""

import os
import stat
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.read import formats
from demosaic.read.faults import damaged, decoding
from demosaic.read.hints import NO_HINTS, ReadHints
from demosaic.read.metadata import with_metadata
from demosaic.read.source import Part, Probe, Source, fields_of
from demosaic.storage.downloads import SMALL_BYTES
from demosaic.storage.listing import input_at
from demosaic.storage.location import Location
from demosaic.storage.retries import retrying

_HEAD_BYTES = 2880


@dataclass(frozen=True, kw_only=True)
class FirstChannels(Source):
    """Another source without its alpha channel, or with its three equal channels as one."""

    inner: Source

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        window = self.inner.read_frames(frames, rows, columns)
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


def open_source(location: Location, hints: ReadHints = NO_HINTS) -> Source:
    """Describe a file of Bayer mosaics. One stored as three channels is checked as it is read."""
    source = _open(location, hints, colour=False)
    # Programs that demosaic a FITS file often leave its BAYERPAT in place.
    unlabelled = source.format in ("npy", "zarr", "HDF5") and not source.sensor.pattern
    if source.frames == 3 and (unlabelled or source.format == "FITS"):
        doubt = "Its three planes are taken as three frames, not as red, green and blue."
        source = source.noted(doubt)
    return _with_channels(source, 1)


def open_reference(location: Location, hints: ReadHints = NO_HINTS) -> Source:
    """Describe a file of full-colour images. Only the hints that choose one of its arrays or images count."""
    source = _open(location, ReadHints(variable=hints.variable, image=hints.image), colour=True)
    if source.channels < 3:
        raise UnusableFile(f"{location} is a grey image or a mosaic. A reference needs red, green and blue.")
    return _with_channels(source, 3)


def images_in(location: Location, is_store: bool) -> list[Part]:
    """None unless there are several. The file's name decides whether it is worth a look."""
    format = formats.ZARR if is_store else formats.by_suffix(location.name)
    if format is None or format.images is None:
        return []
    try:
        with decoding(location, format.name):
            parts = format.images(location)
    except DemosaicError:  # it fails later, alone
        return []
    return parts if len(parts) > 1 else []


def _with_channels(source: Source, channels: int) -> Source:
    if source.channels == channels:
        return source
    info = replace(source.info, channels=source.info.channels[:3] if channels == 3 else ())
    return FirstChannels(**fields_of(source, info=info), inner=source)


def _open(location: Location, hints: ReadHints, colour: bool) -> Source:
    with decoding(location, "input"):
        size = _size(location)
        if size and (location := location.as_input(size)).download:
            size = location.download.size
        head = location.read(0, _HEAD_BYTES) if size else b""
    format = formats.ZARR if size is None else _identify(location, head, hints)
    if format.open is None:
        raise UnusableFile(
            f"{location} is a file of the {format.name} format, which is not read. Export its mosaics, "
            "undemosaicked, as TIFF, DNG, FITS or SER."
        )
    if hints.image is not None and format.images is None:
        raise DemosaicError(f"{location} is {format.name}, which holds one image. Leave out [{hints.image}].")
    with decoding(location, format.name):
        probe = Probe(location, size or 0, head, hints, colour)
        source = with_metadata(format.open(probe), probe)
    if min(source.height, source.width) < 2 or not 1 <= source.frames <= limits.FRAMES or source.channels > 4:
        raise UnusableFile(
            f"{location} holds {source.frames:,} frames of {source.width}×{source.height} in "
            f"{source.channels} channels. An input has 1 to {limits.FRAMES:,} frames of at least 2×2, "
            "in at most 4 channels."
        )
    if max(source.info.shape) > limits.SIDE or source.info.pixels > limits.PIXELS:
        raise UnusableFile(
            f"{location} claims {source.frames:,} frames of {source.width:,}×{source.height:,}. An input has "
            f"sides of at most {limits.SIDE:,}, and {limits.PIXELS:,} pixels in all. Check its shape."
        )
    return source


def _size(location: Location) -> int | None:
    """The length of a file; None for a folder."""
    if location.is_local:
        status = retrying(lambda: os.stat(location.url))
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            raise UnusableFile(f"{location} is a pipe or a device. Save its content to a file.")
        return None if stat.S_ISDIR(status.st_mode) else status.st_size
    if location.listed_size is not None and location.listed_size <= SMALL_BYTES:
        return location.listed_size  # the download itself will tell if that has changed
    if (item := input_at(location)) is None:
        raise FileNotFoundError
    if not item.is_folder and item.location.listed_size is None:
        raise UnusableFile(f"The server of {location} does not give its size. Download it.")
    return None if item.is_folder else item.size


def _identify(location: Location, head: bytes, hints: ReadHints) -> formats.Format:
    if not head:
        raise UnusableFile(f"{location} is empty. Copy it again, or leave it out.")
    content, named = formats.by_content(head), formats.by_suffix(location.name) or formats.HEADERLESS
    if named is formats.HEADERLESS and hints.width and (hints.offset or (content and content.weak)):
        return named
    if content is formats.TIFF and named is formats.CAMERA_RAW:
        return named
    if content is None and named.open and named.always_signed:
        raise damaged(location, named.name, "it does not start as such a file does")
    return content or named
