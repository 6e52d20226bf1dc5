"""SER video, from planetary and solar cameras.

The specification has the endian flag at 1 for little-endian samples, but the programs that write SER
mean the opposite. We follow the programs, unless the pixels or the user say otherwise.
"""

import struct
from dataclasses import replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.sensor import Sensor
from demosaic.read.packing import Packing, looks_byte_swapped, pads_low_byte
from demosaic.read.reading import damaged, not_bayer, truncated
from demosaic.read.rows import dense_rows
from demosaic.read.source import Probe, Source, plain_info

_HEADER_BYTES = 178
_MONOCHROME, _CMY, _COLOUR = 0, range(16, 20), (100, 101)
_PATTERNS = {8: CFA("RGGB"), 9: CFA("GRBG"), 10: CFA("GBRG"), 11: CFA("BGGR")}


def open_ser(probe: Probe) -> Source:
    location, head, size, hints = probe.location, probe.head, probe.size, probe.hints
    if len(head) < _HEADER_BYTES:
        raise damaged(location, "SER", f"its header ends after {len(head)} of {_HEADER_BYTES} bytes")
    colour, flag, width, height, depth, frames = struct.unpack_from("<6i", head, 18)
    if colour in _CMY:
        raise not_bayer(location, "a CMY (cyan, magenta and yellow) mosaic")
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
