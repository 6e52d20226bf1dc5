"""FITS: plain, gzipped or tile-compressed. A file may hold several images, and a cube's planes are frames."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import frame_times
from demosaic.core.errors import DemosaicError, UnusableFile, import_extra
from demosaic.core.fits_cards import BAYER_KEYS, values_of, without
from demosaic.core.fits_extension import LOOKUP_NAMES, Extension
from demosaic.core.fits_geometry import renumbered, unplaced
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.missing import nodata_for
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import check_decodable, decoding, truncated, unsupported
from demosaic.read.fits_header import PATTERN_KEYS, number, with_header
from demosaic.read.fits_stack import stack_of
from demosaic.read.fits_times import START_KEYS, axis_in, axis_of, time_scale
from demosaic.read.fits_units import (
    GZIP,
    MASK_NAMES,
    Unit,
    belonging_to,
    contents_of,
    images_in,
    opened,
    stored_type,
)
from demosaic.read.masked import is_mask_of, masked
from demosaic.read.recent import Recent, new_token
from demosaic.read.rows import dense_rows
from demosaic.read.scaled import scaled
from demosaic.read.source import Part, Probe, Source, fields_of, plain_info
from demosaic.storage.downloads import Download
from demosaic.storage.location import Location

_TILE_CODECS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1", "NOCOMPRESS")
_PIECE_BYTES, _MOST_NAMED = 1 << 24, 12
_TABLE_KEYS = re.compile(
    r"(TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(IMAGE|SIMPLE|TENSION|EXTEND|BLOCKED|BITPIX|CMPTYPE|QUANTIZ|DITHER0"
    r"|[PG]COUNT|HECKSUM|DATASUM|BLANK|SCALE|ZERO|(NAXIS|TILE|NAME|VAL)\d*))"
)

_inflated: Recent[np.ndarray] = Recent(1)


@dataclass(frozen=True, kw_only=True)
class GzipSource(Source):
    """A gzip stream cannot be entered midway, so a cube is inflated whole and kept for its other frames."""

    stored: np.dtype
    offset: int
    token: str = field(default_factory=new_token, compare=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        with decoding(self.location, "gzipped FITS"):
            cube = _inflated.get(self.token, self._inflate) if self.frames > 1 else self._inflate()
        planes = cube[frame, :, rows, columns].astype(self.dtype)
        return planes[0] if self.channels == 1 else planes.transpose(1, 2, 0)

    def _inflate(self) -> np.ndarray:
        shape = (self.frames, self.channels, self.height, self.width)
        needed, data = math.prod(shape) * self.stored.itemsize, bytearray()
        with opened(self.location) as file:
            file.seek(self.offset)
            while len(data) < needed and (piece := file.read(min(_PIECE_BYTES, needed - len(data)))):
                data += piece
            file.read(_PIECE_BYTES)  # gzip verifies its checksum at the end
        if len(data) < needed:
            raise truncated(self.location, self.offset + len(data), self.offset + needed)
        return np.frombuffer(data, self.stored).reshape(shape)


@dataclass(frozen=True, kw_only=True)
class TiledSource(Source):
    """Tile compression (.fz), decoded by astropy."""

    extension: int
    leading: tuple[int, ...]  # the axes before the rows

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        fits = import_extra("astropy.io.fits", "fits", f"Reading the compressed FITS {self.location}")
        with decoding(self.location, "FITS"), open_file(self.location) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of cards that break the standard
            with fits.open(file, do_not_scale_image_data=True) as units:
                section = units[self.extension].section
                planes = [
                    section[(*map(int, np.unravel_index(plane, self.leading)), rows, columns)]
                    for plane in range(frame * self.channels, (frame + 1) * self.channels)
                ]
                return (planes[0] if self.channels == 1 else np.stack(planes, axis=-1)).astype(self.dtype)


def fits_images(location: Location) -> list[Part]:
    size = location.listed_size or (location.info() or {}).get("size", 0)
    location = location if location.is_local else replace(location, download=Download(size))
    images = images_in(contents_of(location, size).units)
    names = [image.name for image in images]
    are_named = all(names) and len(set(names)) == len(names)
    return [
        Part(str(one.ordinal), str(one.values["EXTNAME"]) if are_named else str(one.ordinal))
        for one in images
    ]


def open_fits(probe: Probe) -> Source:
    units, fault = contents_of(probe.location, probe.size)
    source = _chosen(probe, units)
    return (
        source.noted(f"Any extensions after [{len(units) - 1}] are passed over: {fault}.")
        if fault
        else source
    )


def _chosen(probe: Probe, units: Sequence[Unit]) -> Source:
    """The image that the hints name. Otherwise several are a stack, if they are frames of one kind."""
    location = probe.location
    if not (images := images_in(units)):
        raise UnusableFile(
            f"{location} is a FITS file with no image in it. It may be truncated, or hold only tables."
        )
    if probe.hints.image is not None:
        images = [*images, chosen] if (chosen := _named(probe, units)) not in images else images
        return _described(probe, chosen, units, images)
    first, *others = images
    source = _described(probe, first, units, images)
    if not others:
        return source
    if all(one.shape == first.shape for one in others) and (
        stack := stack_of([source, *(_described(probe, one, units, images) for one in others)])
    ):
        return stack
    return source.noted(
        f"Only the first of its {len(images)} images is read, since they differ in size, pattern, levels or "
        "coordinates. Convert to a folder to have them all, or name one, as in "
        f"{location.name}[{others[0].ordinal}]."
    )


def _named(probe: Probe, units: Sequence[Unit]) -> Unit:
    """By number, by name, or by name and version, as CFITSIO does."""
    name, _, version = (part.strip().upper() for part in str(probe.hints.image).partition(","))
    arrays = [unit for unit in units if unit.holds_image]
    for unit in arrays:
        names = (str(unit.ordinal), unit.name or "PRIMARY" * (unit.ordinal == 0))
        if name in names and (not version or f"{version}.0" == str(unit.values.get("EXTVER", 1.0))):
            return unit
    listed = ", ".join(f"[{unit.ordinal}] {unit.name}".strip() for unit in arrays[:_MOST_NAMED])
    raise DemosaicError(f"{probe.location} has no image [{probe.hints.image}]. Choose from: {listed}.")


def _described(probe: Probe, unit: Unit, units: Sequence[Unit], images: Sequence[Unit]) -> Source:
    source, beside = _image(probe, unit), belonging_to(unit, units, images)
    for other in [one for one in beside if one.holds_image and one.name in MASK_NAMES]:
        if is_mask_of(mask := _image(probe, other), source):
            source = masked(source, mask)
            beside.remove(other)
    extensions = _extensions(
        probe, [one for one in beside if not one.holds_image or one.name in LOOKUP_NAMES]
    )
    info = with_header(probe.location, source.info, _header(unit, units[0]))
    info = _with_axes(replace(info, fits_extensions=tuple(extensions.values())), unit.shape[:-2])
    if passed := [one.title for one in beside if one.ordinal not in extensions]:
        info = info.noted(f"These extensions are passed over: {', '.join(passed[:_MOST_NAMED])}.")
    return replace(source, info=info)


def _header(unit: Unit, primary: Unit) -> str:
    """With what it inherits. A primary image keeps to itself what is true of its own pixels alone."""
    own = without(unit.header, _TABLE_KEYS.fullmatch) if unit.is_compressed else unit.header
    if unit is primary or (primary.holds_image and unit.values.get("INHERIT") == "F"):
        return own
    inherited = without(primary.header, unit.values)
    if primary.holds_image:
        inherited = without(renumbered(unplaced(inherited)[0], lambda axis: None), START_KEYS)
        inherited = (
            without(inherited, BAYER_KEYS.fullmatch) if unit.values.keys() & PATTERN_KEYS else inherited
        )
    return inherited + own


def _extensions(probe: Probe, units: Sequence[Unit]) -> dict[int, Extension]:
    """By index, as far as they are whole and there is room."""
    found, room = dict[int, Extension](), limits.FITS_TABLE_BYTES
    if not units:
        return found
    with opened(probe.location) as file:
        for unit in units:
            if (size := unit.end - unit.offset) + len(unit.header) <= room and unit.ordinal:
                file.seek(unit.offset)
                if len(data := file.read(size)) == size:
                    found[unit.ordinal], room = Extension(unit.header, data), room - size - len(unit.header)
    return found


def _with_axes(info: ImageInfo, leading: Sequence[int]) -> ImageInfo:
    """The header's axes are numbered anew: those from 3 on are the image's own, from last to first."""
    header = info.fits_cards or ""
    values, lengths = values_of(header), dict(enumerate(leading[::-1], 3))
    if not (lengths and info.frames <= limits.FRAMES):
        return info
    colours = [3] * bool(info.channels)
    numbers = [axis for axis, length in lengths.items() if length > 1 and axis not in colours]
    named = [axis_of(values, axis, lengths[axis]) for axis in numbers]
    if len(numbers) > 1 and not any(named):  # they are simply frames
        return replace(info, fits_cards=renumbered(header, lambda axis: axis if axis < 3 else None))
    names = [axis.name if axis else "t" for axis in named]
    axes = [
        (axis or Axis(name, lengths[place]))._replace(name=name if names.count(name) == 1 else f"axis{place}")
        for axis, name, place in zip(named, names, numbers, strict=True)
    ]
    if len(axes) == 1 and axes[0] == Axis("t", info.frames):
        axes = [axis_in(info.fits_extensions, values, info.frames) or axes[0]]
    order = [0, 1, 2, *numbers, *(axis for axis in range(3, 10) if axis not in (*numbers, *colours))]
    header = renumbered(header, lambda axis: order.index(axis) if axis in order else None)
    info = replace(info, axes=tuple(axes[::-1]), fits_cards=header)
    if frame_times(info) and (scale := time_scale(values)) != "UTC":
        return info.noted(f"Its times are in {scale}, and are not converted to UTC.")
    return info


def _image(probe: Probe, unit: Unit) -> Source:
    """The samples of one unit."""
    location, values, gzipped = probe.location, unit.values, probe.head.startswith(GZIP)
    stored, (*leading, height, width) = stored_type(location, values, "Z" * unit.is_compressed), unit.shape
    planes = math.prod(leading)
    in_colour = leading[-1:] == [3] and (probe.colour or str(values.get("CTYPE3")).upper().startswith("RGB"))
    channels = 3 if in_colour else 1
    if not gzipped and probe.size < unit.end:
        raise truncated(location, probe.size, unit.end)
    blank = None if stored.kind == "f" else nodata_for(values.get("BLANK", values.get("ZBLANK")), stored)
    info = plain_info(height, width, stored, frames=planes // channels, channels=channels, nodata=blank)
    source: Source = dense_rows(location, "FITS", info, stored, unit.offset, planar=True)
    if unit.is_compressed:
        if (codec := values.get("ZCMPTYPE", "RICE_1")) not in _TILE_CODECS:
            raise unsupported(location, "FITS", f"the compression {codec}", "Unpack it with funpack.")
        import_extra("astropy", "fits", f"Reading the compressed FITS {location}")
        tile = (int(number(location, values, "ZTILE2", 1)), int(number(location, values, "ZTILE1", width)))
        tile = (height, width) if gzipped else (min(max(tile[0], 1), height), min(max(tile[1], 1), width))
        check_decodable(location, math.prod(tile), "tile")
        common = fields_of(source, chunks=tile, windowed=tile != (height, width))
        source = TiledSource(**common, extension=unit.ordinal, leading=tuple(leading))
    elif gzipped:
        check_decodable(location, planes * height * width, "gzipped image")
        common = fields_of(source, chunks=(height, width), windowed=False)
        source = GzipSource(**common, stored=stored, offset=unit.offset)
    return scaled(source, number(location, values, "BZERO", 0), number(location, values, "BSCALE", 1))
