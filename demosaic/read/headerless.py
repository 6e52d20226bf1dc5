"""Sensor dumps with no header, whose geometry the user gives."""

import re

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.sensor import Sensor, cell_levels
from demosaic.read.hints import ReadHints
from demosaic.read.packing import PACKINGS, looks_byte_swapped
from demosaic.read.rows import RowSource, row_chunks
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

_STRAY_SHARE = 0.01  # of samples that may exceed --bits, for sensors that embed data among the pixels


def open_headerless(probe: Probe) -> Source:
    location, size, hints = probe.location, probe.size, probe.hints
    if probe.colour:
        raise UnusableFile(f"{location} is not a colour image. Give PNG, TIFF, JPEG, PPM, FITS, npy or zarr.")
    if hints.width is None or hints.height is None or hints.packing is None:
        raise _geometry_needed(location, size, hints)
    width, height, packing = hints.width, hints.height, PACKINGS[hints.packing]
    row = packing.row_bytes(width)
    stride, offset, frames = hints.stride or row, hints.offset or 0, hints.frames or 1
    _check_hints(location, hints, row)

    spare = size - offset - frames * height * stride
    # Some tools do not pad the last row.
    if spare < row - stride or (spare > 0 and hints.frames is None):
        remedies = _what_would_fit(size, width, height, hints)
        raise UnusableFile(
            f"{location} has {size:,} bytes, but {f'{frames} frames of ' if frames > 1 else ''}"
            f"{width}×{height} as {hints.packing} with a stride of {stride} and an offset of {offset} "
            f"take {size - spare:,}. "
            + (f"These would fit: {'; '.join(remedies)}." if remedies else "It may be truncated.")
        )

    sensor = Sensor()
    if hints.bits:
        sensor = sensor.told(f"the option bits={hints.bits}", white_level=2.0**hints.bits - 1)
    elif packing.split:
        sensor = sensor.told(f"the packing {hints.packing}", white_level=2.0**packing.bits - 1)
    sensor = sensor.told(f"the usual level for {hints.packing}", black_level=cell_levels(packing.black))
    notes = (f"The last {spare:,} bytes were passed over.",) if spare > 0 else ()
    source = RowSource(
        location=location,
        format="headerless",
        info=plain_info(height, width, packing.native, frames=frames, sensor=sensor, notes=notes),
        chunks=row_chunks(location, width),
        packing=packing,
        offset=offset,
        stride=stride,
        frame_stride=height * stride,
    )
    return _check_samples(source, hints)


def _check_hints(location: Location, hints: ReadHints, row: int) -> None:
    assert hints.packing
    if hints.stride and hints.stride < row:
        raise DemosaicError(
            f"{location}: a row of {hints.width} samples as {hints.packing} takes {row} bytes, more than "
            f"--stride {hints.stride}. The stride is in bytes, not samples."
        )
    if hints.bits and hints.bits > PACKINGS[hints.packing].bits:
        raise DemosaicError(f"{location}: --packing {hints.packing} cannot hold --bits {hints.bits}.")
    if (hints.packing, hints.byte_order) in (("u16le", "big"), ("u16be", "little")):
        raise DemosaicError(
            f"{location}: --packing {hints.packing} contradicts --byte-order {hints.byte_order}. Give one."
        )


def _check_samples(source: RowSource, hints: ReadHints) -> Source:
    if source.packing.bits == 8 and not hints.bits:
        return source
    rows = source.middle_rows()
    other = {"u16le": "u16be", "u16be": "u16le"}.get(str(hints.packing))
    if hints.bits and hints.bits < source.packing.bits and (rows >> hints.bits > 0).mean() > _STRAY_SHARE:
        swapped_fits = other and int(rows.byteswap().max()) >> hints.bits == 0
        raise UnusableFile(
            f"{source.location} has samples up to {rows.max()}, which --bits {hints.bits} cannot hold. "
            + (f"Try --packing {other}." if swapped_fits else "If they fill the high bits, leave --bits out.")
        )
    if other and looks_byte_swapped(rows):
        doubt = f"The samples look like noise as {hints.packing} and like a picture as {other}."
        return source.noted(doubt)
    return source


def _packings_that_fit(size: int, width: int, height: int) -> list[str]:
    return [name for name, packing in PACKINGS.items() if packing.row_bytes(width) * height == size]


def _what_would_fit(size: int, width: int, height: int, hints: ReadHints) -> list[str]:
    packing = PACKINGS[str(hints.packing)]
    row = packing.row_bytes(width)
    stride, frames = hints.stride or row, hints.frames or 1
    body, rows = size - (hints.offset or 0), height * frames
    if body <= 0:
        return []
    remedies = []
    if not hints.stride and (names := _packings_that_fit(body, width, rows)):
        remedies.append(f"--packing {' or '.join(names)}")
    if body % rows == 0:
        if body // rows >= row:
            remedies.append(f"--stride {body // rows}")
        if not hints.stride and body // rows % packing.size == 0:
            remedies.append(f"--width {body // rows // packing.size * packing.samples}")
    if body % (stride * frames) == 0:
        remedies.append(f"--height {body // (stride * frames)}")
    if body % (stride * height) == 0:
        remedies.append(f"--frames {body // (stride * height)}")
    elif size > stride * rows:
        remedies.append(f"--offset {size - stride * rows} to skip a header")
        remedies.append(f"--frames {body // (stride * height) or 1} to pass over what follows the pixels")
    return remedies


def _geometry_needed(location: Location, size: int, hints: ReadHints) -> DemosaicError:
    missing = [f"--{name}" for name in ("width", "height", "packing") if getattr(hints, name) is None]
    named = re.search(r"(\d{2,6})[x×](\d{2,6})", location.name, re.IGNORECASE)
    width, height = hints.width or (named and int(named[1])), hints.height or (named and int(named[2]))
    advice = f"The packings are {', '.join(PACKINGS)}."
    if width and height and (names := _packings_that_fit(size - (hints.offset or 0), width, height)):
        advice = f"Its size fits --width {width} --height {height} --packing {' or '.join(names)}."
    return DemosaicError(
        f"{location} ({size:,} bytes) has no header that is known here. If it is headerless sensor data, "
        f"give {', '.join(missing)}. {advice}"
    )
