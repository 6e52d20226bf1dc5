"""Binary PGM and PPM."""

import re
from dataclasses import replace

from demosaic.core.errors import UnusableFile
from demosaic.read.faults import damaged
from demosaic.read.packing import Packing
from demosaic.read.rows import RowSource, dense_rows
from demosaic.read.source import Probe, Source, frame_axes, plain_info

_LONGEST_HEADER = 1 << 16
_FIELD = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"P[56]" + _FIELD * 3 + rb"\s")


def open_pnm(probe: Probe) -> Source:
    location, head, size = probe.location, probe.head, probe.size
    if head[1:2] not in b"56":
        raise UnusableFile(
            f"{location} is a text or bitmap PNM ({head[:2].decode()}). Save it as binary PGM (P5)."
        )
    header = _HEADER.match(head) or _HEADER.match(location.read(0, min(size, _LONGEST_HEADER)))
    if not header:
        raise damaged(location, "PGM or PPM", "its header does not give a width, a height and a maximum")
    width, height, maximum = map(int, header.groups())
    if min(width, height) < 1 or not 0 < maximum < 1 << 16:
        raise damaged(location, "PGM or PPM", f"it claims {width}×{height} with a maximum of {maximum}")
    channels = 1 if head.startswith(b"P5") else 3
    stored, stated = "u1" if maximum < 256 else ">u2", None if maximum in (255, 65535) else float(maximum)
    info = plain_info(height, width, stored, channels=channels).told(
        "the header's maximum", white_level=stated
    )

    offset = header.end()
    if header[0].endswith(b"\r") and header.string[offset:].startswith(b"\n"):
        # A header written with Windows line ends.
        offset += (size - offset) % (info.pixels * info.bytes_per_pixel) == 1
    source = dense_rows(location, "PGM" if channels == 1 else "PPM", info, stored, offset)
    source.check_size(size)

    # Images may follow one another, each with its own header.
    each = offset + source.frame_stride
    if size >= 2 * each and location.read(each, each + offset) == header.string[:offset]:
        source = replace(source, info=replace(info, axes=frame_axes(-(-size // each))), frame_stride=each)
        source.check_size(size)
    elif size - each > 2:
        source = source.noted(f"The {size - each:,} bytes after the image were passed over.")
    return _mend_byte_order(source, maximum)


def _mend_byte_order(source: RowSource, maximum: int) -> Source:
    """Some capture tools write their own byte order. A stated maximum gives them away."""
    if 255 < maximum < 65535:
        rows = source.middle_rows()
        if rows.byteswap().max() <= maximum < rows.max():
            note = (
                "Read as little-endian, against the format, since the samples exceed its maximum otherwise."
            )
            return replace(source, packing=Packing.plain("<u2")).noted(note)
    return source
