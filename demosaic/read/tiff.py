"""TIFF and BigTIFF. Each full-size page is a frame, unless OME-XML says which are.

Uncompressed pages are read as plain rows, however long their strips. Others are decoded tile by tile, or
strip by strip, with tifffile's decoder for the page.
"""

import contextlib
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.info import ImageInfo
from demosaic.core.missing import nodata_for
from demosaic.read import tiff_tags
from demosaic.read.byte_ranges import Ranges, open_file
from demosaic.read.dng import with_dng_facts
from demosaic.read.faults import check_decodable, damaged, decoding, truncated
from demosaic.read.masked import is_mask_of, masked
from demosaic.read.ome_tiff import OmeImages
from demosaic.read.recent import Recent, new_token
from demosaic.read.rows import RowSource, dense_rows
from demosaic.read.source import Part, Probe, Source, plain_info
from demosaic.read.tiff_compression import check_tiff_compression
from demosaic.read.tiff_stack import Stack, stated_stack
from demosaic.storage.location import Location

_RUN_BYTES = 1 << 23  # neighbouring segments are fetched together, up to this
_MIN_IS_WHITE, _PALETTE, _YCBCR = 0, 3, 6
_READABLE_PHOTOMETRICS = (
    _MIN_IS_WHITE,
    1,
    2,
    _PALETTE,
    _YCBCR,
    tiff_tags.COLOUR_FILTERS,
    tiff_tags.LINEAR_RAW,
)
_JPEG, _SEPARATE = (6, 7), 2
GDAL_NODATA = 42113


class CameraRawInside(Exception):
    """The TIFF is a camera raw's container, whose first page is seldom the mosaic."""


@dataclass(frozen=True)
class _Page:
    decode: Callable[..., tuple]
    offsets: np.ndarray
    counts: np.ndarray
    chunks: tuple[int, int]
    planes: int
    palette: np.ndarray | None


_parsed: Recent[list[_Page]] = Recent(4)


@dataclass(frozen=True, kw_only=True)
class SegmentSource(Source):
    of_masks: bool = False  # whether its frames are the file's masks
    image: str | None = None  # which of the file's, if not all
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "TIFF"), Ranges(self.location) as file:
            page = _parsed.get(self.token, self._parse)[frame]
            shape = (rows.stop - rows.start, columns.stop - columns.start, self.channels)
            window = np.zeros(shape, self.dtype)
            if self.info.nodata:  # a sparse file leaves empty segments out
                window.fill(self.info.nodata)
            for index, data in _fetch(file, page, self._segments(page, rows, columns)):
                segment, (plane, _, top, left, _), _ = page.decode(data, index)
                part = segment[0, max(rows.start - top, 0) : rows.stop - top]
                part = part[:, max(columns.start - left, 0) : columns.stop - left]
                if page.palette is not None:
                    part = page.palette[part[..., 0]]
                y, x = max(top - rows.start, 0), max(left - columns.start, 0)
                height, width = page.chunks
                bottom, right = top + height - rows.start, left + width - columns.start
                window[y:bottom, x:right, plane : plane + part.shape[2]] = part
        return window[..., 0] if self.channels == 1 else window

    def _segments(self, page: _Page, rows: slice, columns: slice) -> list[int]:
        height, width = page.chunks
        down, across = -(-self.height // height), -(-self.width // width)
        return [
            (plane * down + y) * across + x
            for plane in range(page.planes)
            for y in range(rows.start // height, -(-rows.stop // height))
            for x in range(columns.start // width, -(-columns.stop // width))
        ]

    def _parse(self) -> list[_Page]:
        with opened(self.location) as tiff:
            pages = _pages(tiff)
            pages = _masks(pages) if self.of_masks else _frames(self.location, tiff, pages, self.image)[0]
            return [_describe(page) for page in pages]


def _fetch(file: Ranges, page: _Page, indices: list[int]) -> Iterator[tuple[int, bytes]]:
    runs: list[list[tuple[int, int, int]]] = []
    for index in indices:
        start, count = int(page.offsets[index]), int(page.counts[index])
        if not count:
            continue
        if not runs or not 0 <= start - runs[-1][-1][2] < 64 or start - runs[-1][0][1] > _RUN_BYTES:
            runs.append([])
        runs[-1].append((index, start, start + count))
    for run in runs:
        first = run[0][1]
        data = file.read(first, run[-1][2] - first)
        for index, start, stop in run:
            yield index, data[start - first : stop - first].tobytes()


@contextlib.contextmanager
def opened(location: Location) -> Iterator[Any]:
    import tifffile

    with open_file(location) as file, tifffile.TiffFile(file, name="image.tif") as tiff:  # type: ignore[arg-type]
        yield tiff


def open_tiff(probe: Probe) -> Source:
    with opened(probe.location) as tiff:
        pages = _pages(tiff)
        image, masks = _image(probe, tiff, pages), _masks(pages)
        if not masks:
            return image
        info = plain_info(masks[0].imagelength, masks[0].imagewidth, "u1", frames=len(masks))
        mask = replace(_segments(probe, info, masks), of_masks=True)
    return masked(image, mask, hides_zeros=True) if is_mask_of(mask, image) else image


def _pages(tiff: Any) -> list[Any]:
    return [page.aspage() for page in tiff.pages]


def _masks(pages: list[Any]) -> list[Any]:
    """The pages that say which pixels are valid, as GDAL writes them."""
    return [page for page in pages if page.is_mask and not page.is_reduced]


def _image(probe: Probe, tiff: Any, stored: list[Any]) -> Source:
    location, size = probe.location, probe.size
    pages, stack = _frames(location, tiff, stored, probe.hints.image)
    first, notes = pages[stack.pages.index(min(stack.pages))], []  # which has the tags
    _check_samples(location, first)
    is_reordered = list(stack.pages) != sorted(stack.pages)
    sensor = tiff_tags.with_depth(tiff_tags.sensor_of(location, first.tags), first)
    if first.photometric == _MIN_IS_WHITE:
        notes.append("The TIFF says that zero is white. Its samples are taken as stored, with zero as black.")
    height, width, frames = first.imagelength, first.imagewidth, len(pages)
    if stack.axes is None:
        frames = _claimed_frames(tiff, frames)
        stated = stated_stack(tiff, frames)
        stack = replace(stated, notes=(*stack.notes, *stated.notes))
    dtype, channels = ("u1", 3) if first.photometric == _PALETTE else (first.dtype, first.samplesperpixel)
    info = plain_info(height, width, dtype, frames=frames, channels=channels, sensor=sensor).noted(*notes)
    info = replace(info, nodata=nodata_for(first.tags.valueof(GDAL_NODATA), info.dtype))
    info = stack.told_to(info)
    if tiff_tags.DNG_VERSION in first.tags:
        info = with_dng_facts(info, first, first, (0, 0))

    if rows := _plain_rows(location, info, tiff.byteorder, pages):
        rows.check_size(size)
        return replace(rows, is_reordered=is_reordered)
    if frames > len(pages):
        raise damaged(location, "TIFF", f"it has {len(pages)} of its {frames} pages")
    return replace(_segments(probe, info, pages), is_reordered=is_reordered)


def _segments(probe: Probe, info: ImageInfo, pages: list[Any]) -> SegmentSource:
    location, (height, width) = probe.location, info.shape
    for page in pages:
        check_tiff_compression(location, page)
    described = [_describe(page) for page in pages]
    for one in described:
        _check_segments(location, probe.size, one, height, width)
    chunks = (min(described[0].chunks[0], height), min(described[0].chunks[1], width))
    segments = SegmentSource(
        location=location,
        format="TIFF",
        info=info,
        chunks=chunks,
        windowed=chunks != (height, width),
        image=probe.hints.image,
    )
    _parsed.get(segments.token, lambda: described)
    return segments


def tiff_images(location: Location) -> list[Part]:
    """Only a file that is named as OME-TIFF is looked into, since a collection may have a million others."""
    if ".ome." not in location.name.lower():
        return []
    with opened(location) as tiff:
        description = tiff.pages.first.description
        if not tiff.pages.first.is_ome or description.count("SizeX") < 2:
            return []
        return OmeImages(location, description, len(tiff.pages)).parts


def _frames(location: Location, tiff: Any, pages: list[Any], image: str | None) -> tuple[list[Any], Stack]:
    """The pages that are frames, with a note of any others that are neither thumbnails nor masks."""
    if not pages:
        raise damaged(location, "TIFF", "it has no pages; it may be truncated")
    if _holds_camera_raw(pages[0]):
        raise CameraRawInside
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))):
        raise damaged(location, "TIFF", f"it is truncated or garbled after page {len(pages)}")
    notes = []
    if pages[0].is_ome:
        try:
            stack = OmeImages(location, pages[0].description, len(pages)).stack(pages, image)
            return [pages[index] for index in stack.pages], stack
        except DemosaicError:
            raise
        except ValueError as fault:
            notes.append(f"Its pages are taken in stored order, with no axes or scale, since {fault}.")
    if image is not None:
        raise DemosaicError(f"{location} has no OME-XML that names its images. Leave out [{image}].")
    full = [k for k, page in enumerate(pages) if not (page.is_reduced or page.is_mask)] or range(len(pages))
    largest = max((pages[k] for k in full), key=lambda page: page.imagelength * page.imagewidth)
    frames = [k for k in full if (pages[k].shape, pages[k].dtype) == (largest.shape, largest.dtype)]
    if others := len(full) - len(frames):
        notes.append(f"Passed over {others} of {len(full)} pages, of another size or type.")
    return [pages[k] for k in frames], Stack(frames, notes=tuple(notes))


def _holds_camera_raw(page: Any) -> bool:
    if tiff_tags.COLOUR_MATRIX in page.tags or tiff_tags.LINEARIZATION_TABLE in page.tags:
        return True
    if page.photometric == tiff_tags.COLOUR_FILTERS:
        return False
    below = page.pages if page.subifds else ()
    return tiff_tags.DNG_VERSION in page.tags or any(
        one.aspage().photometric == tiff_tags.COLOUR_FILTERS for one in below
    )


def _claimed_frames(tiff: Any, pages: int) -> int:
    """ImageJ, past 4 GB, and tifffile, on request, store a whole stack behind a single page."""
    first = tiff.pages.first
    if first.is_imagej:
        return max(pages, int(tiff.imagej_metadata.get("images", 1)) if pages == 1 else 0)
    if pages == 1 and first.is_shaped and '"truncated": true' in first.description:
        return math.prod(tiff.shaped_metadata[0]["shape"]) // first.size
    return pages


def _check_samples(location: Location, page: Any) -> None:
    readable = page.photometric in _READABLE_PHOTOMETRICS and page.imagedepth == 1
    if not readable or (page.photometric == _YCBCR and page.compression not in _JPEG):
        kind = "a volume" if page.imagedepth > 1 else getattr(page.photometric, "name", page.photometric)
        raise UnusableFile(
            f"{location} is a TIFF of a kind that is not read ({kind}). Save it as grey or RGB."
        )
    if page.dtype is None or page.dtype.kind not in "uif":
        raise UnusableFile(
            f"{location} has {page.bitspersample}-bit samples of type {page.dtype}. Save integers or floats."
        )


def _plain_rows(location: Location, info: ImageInfo, byte_order: str, pages: list[Any]) -> RowSource | None:
    first = pages[0]
    if not all(page.is_final and page.planarconfig == first.planarconfig for page in pages):
        return None
    if first.photometric == _PALETTE or first.bitspersample != 8 * first.dtype.itemsize:
        return None
    if any(sum(page.databytecounts) < page.nbytes for page in pages):
        return None
    starts, stored = tuple(page.dataoffsets[0] for page in pages), first.dtype.newbyteorder(byte_order)
    rows = dense_rows(location, "TIFF", info, stored, starts[0], first.planarconfig == _SEPARATE)
    steps = set(np.diff(starts).tolist()) or {rows.frame_stride}
    even = len(steps) == 1 and min(steps) > 0
    return replace(rows, frame_stride=min(steps)) if even else replace(rows, frame_offsets=starts)


def _describe(page: Any) -> _Page:
    decode, tables, header = page.decode, page.jpegtables, page.jpegheader
    palette = None
    if page.photometric == _PALETTE:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
    return _Page(
        decode=lambda data, index: decode(data, index, jpegtables=tables, jpegheader=header),
        offsets=np.array(page.dataoffsets, np.int64),
        counts=np.array(page.databytecounts, np.int64),
        chunks=(page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth),
        planes=page.samplesperpixel if page.planarconfig == _SEPARATE else 1,
        palette=palette,
    )


def _check_segments(location: Location, size: int, page: _Page, height: int, width: int) -> None:
    check_decodable(location, math.prod(page.chunks), "strip or tile")
    needed = page.planes * -(-height // page.chunks[0]) * -(-width // page.chunks[1])
    if min(len(page.offsets), len(page.counts)) < needed:
        raise damaged(location, "TIFF", f"it lists {len(page.offsets)} of its {needed} strips or tiles")
    if not page.counts.any():
        raise damaged(location, "TIFF", "a page holds no data, as when its writer was stopped")
    if size < (end := int((page.offsets + page.counts).max())):
        raise truncated(location, size, end)
