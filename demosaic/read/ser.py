"""SER video, from planetary and solar cameras.

The specification has the endian flag at 1 for little-endian samples, but the programs that write SER
mean the opposite. We follow the programs, unless the pixels or the user say otherwise.
"""

import struct
from dataclasses import replace

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import TIME, counted, seconds_since
from demosaic.core.capture import Capture
from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.times import text_of
from demosaic.read.faults import damaged, not_bayer, truncated
from demosaic.read.packing import Packing, looks_byte_swapped, pads_low_byte
from demosaic.read.rows import dense_rows
from demosaic.read.source import Probe, Source, plain_info

_HEADER_BYTES = 178
_CAPTURE = struct.Struct(
    "<42x40s40s40s2q"
)  # observer, camera, telescope, and the start in local time and UTC
# Times are ticks of 100 ns since the year 1. .NET may keep a time's kind in the two top bits.
_YEAR_1, _TICK_BITS, _TICKS_A_SECOND = np.datetime64("0001-01-01", "us"), (1 << 62) - 1, 10**7
_PLAUSIBLE_TICKS = range(1900 * 31_556_952 * _TICKS_A_SECOND, 2200 * 31_556_952 * _TICKS_A_SECOND)
_MONOCHROME, _COLOUR = 0, (100, 101)
_PATTERNS = {8: CFA("RGGB"), 9: CFA("GRBG"), 10: CFA("GBRG"), 11: CFA("BGGR")}
_PATTERNS |= {16: CFA("CYYM"), 17: CFA("YCMY"), 18: CFA("YMCY"), 19: CFA("MYYC")}


def open_ser(probe: Probe) -> Source:
    location, head, size, hints = probe.location, probe.head, probe.size, probe.hints
    if len(head) < _HEADER_BYTES:
        raise damaged(location, "SER", f"its header ends after {len(head)} of {_HEADER_BYTES} bytes")
    colour, flag, width, height, depth, frames = struct.unpack_from("<6i", head, 18)
    if colour in _COLOUR:
        raise not_bayer(location, "an already demosaicked RGB video")
    if colour != _MONOCHROME and colour not in _PATTERNS:
        raise damaged(location, "SER", f"its colour id is {colour}")
    if min(width, height) < 1 or frames < 0 or not 1 <= depth <= 16:
        raise damaged(location, "SER", f"it claims {frames} frames of {width}×{height} at {depth} bits")

    big = hints.byte_order == "big" if hints.byte_order else flag == 1
    stored = np.dtype("u1" if depth <= 8 else ">u2" if big else "<u2")
    frame_bytes = height * width * stored.itemsize
    notes = []
    if frames == 0:
        frames = (size - _HEADER_BYTES) // frame_bytes
        if frames == 0:
            raise truncated(location, size, _HEADER_BYTES + frame_bytes)
        notes.append(
            f"The header counts no frames, as after an interrupted capture; the file holds {frames}."
        )
    sensor = Sensor(origins={"pattern": "the SER header says that the video is monochrome"})
    sensor = sensor.told(f"the SER colour id {colour}", pattern=_PATTERNS.get(colour))
    source = dense_rows(
        location, "SER", plain_info(height, width, stored, frames=frames), stored, _HEADER_BYTES
    )
    source.check_size(size)
    source = replace(
        source, info=_with_capture(source.info, probe, _HEADER_BYTES + frames * frame_bytes, not notes)
    )

    if depth > 8:
        rows = source.middle_rows()
        only_swapped_fits = int(rows.byteswap().max()) < 2**depth <= int(rows.max())
        # Samples shifted to the high bits overflow the depth too, but leave the low bits empty.
        shifted = not (rows & 2 ** (16 - depth) - 1).any()
        faint = big and pads_low_byte(rows) and not (rows & 255).any()  # likelier than big-endian 8 bits
        if not hints.byte_order and (
            looks_byte_swapped(rows) or faint or (only_swapped_fits and not shifted)
        ):
            source, rows = replace(source, packing=Packing.plain("<u2" if big else ">u2")), rows.byteswap()
            notes.append(
                f"Read as {'little' if big else 'big'}-endian, against the header's flag, because the "
                "samples make more sense so. --byte-order overrides this."
            )
        if depth < 16 and int(rows.max()) < 2**depth:
            sensor = sensor.told(f"the SER depth of {depth} bits", white_level=2.0**depth - 1)
    return source.with_sensor(sensor).noted(*notes)


def _with_capture(info: ImageInfo, probe: Probe, end: int, was_finished: bool) -> ImageInfo:
    """Each frame's time in UTC may follow the `end` of the frames."""
    *texts, local, utc = _CAPTURE.unpack_from(probe.head)
    observer, model, optics = (text.partition(b"\0")[0].decode("latin-1").strip() or None for text in texts)
    starts = [(utc & _TICK_BITS, True), (local & _TICK_BITS, False)]
    if was_finished and probe.size > end and info.frames <= limits.FRAMES:
        data = probe.location.read(end, min(probe.size, end + 8 * info.frames))
        ticks = np.frombuffer(data, "<i8", len(data) // 8) & _TICK_BITS
        if len(ticks) == info.frames and all(
            int(one) in _PLAUSIBLE_TICKS for one in (ticks.min(), ticks.max())
        ):
            starts.insert(0, (int(ticks[0]), True))
            seconds = (ticks - ticks[0] // 10 * 10) / _TICKS_A_SECOND
            info = replace(
                info, axes=(counted(TIME, seconds, seconds_since(_date(ticks[0]))),) * len(info.axes)
            )
        elif ticks.any():
            info = info.noted(
                "The frames' times at the end of the file are cut short or garbled, and are left out."
            )
    time = next(
        (text_of(_date(start), is_utc) for start, is_utc in starts if start in _PLAUSIBLE_TICKS), None
    )
    return replace(info, capture=Capture(time, model=model, optics=optics, observer=observer))


def _date(ticks: int) -> np.datetime64:
    return _YEAR_1 + np.timedelta64(ticks // 10, "us")
