"""What TIFF/EP, Exif and DNG tags say of a sensor. Tags go by number, since two share the name CFAPattern."""

import re
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA, LETTERS
from demosaic.core.errors import UnusableFile
from demosaic.core.layouts import LONGEST_SIDE
from demosaic.core.sensor import Sensor, levels_by_site
from demosaic.read.faults import damaged, not_bayer
from demosaic.storage.location import Location

COLOUR_FILTERS, LINEAR_RAW = 32803, 34892  # photometric interpretations
ORIENTATION, CFA_REPEAT, CFA_PATTERN, EXIF, EXIF_CFA_PATTERN = 274, 33421, 33422, 34665, 41730
DNG_VERSION, CFA_PLANE_COLOUR, BLACK_LEVEL, WHITE_LEVEL = 50706, 50710, 50714, 50717
LINEARIZATION_TABLE, COLOUR_MATRIX, ACTIVE_AREA = 50712, 50721, 50829
STATED_DEPTHS = ("the OME attribute SignificantBits", "the TIFF tag MaxSampleValue")  # as origins
_MAX_SAMPLE_VALUE, _PALETTE, _BLACK_REPEAT, _CFA_LAYOUT = 281, 3, 50713, 50711
_SIGNIFICANT_BITS = re.compile(r"""\sSignificantBits\s*=\s*["'](\d{1,2})["']""")
_COLOURS = "RGBCMYW"
_RATIONAL_TYPES = {5: "u4", 10: "i4"}


def sensor_of(location: Location, tags: Any) -> Sensor:
    top, left = numbers(tags, ACTIVE_AREA)[:2] or (0, 0)  # where the pattern and the black levels start
    sensor = Sensor()
    if found := _pattern(location, tags):
        sensor = sensor.told(found[1], pattern=found[0].shifted(-int(top), -int(left)))
    if (block := black_block(tags)) is not None:
        period = sensor.pattern.period if sensor.pattern else (2, 2)
        black = levels_by_site(np.roll(block, (int(top), int(left)), (0, 1)), period)
        sensor = sensor.told("the TIFF tag BlackLevel", black_level=black)
    if (white := numbers(tags, WHITE_LEVEL)) and white[0] > 0:
        sensor = sensor.told("the TIFF tag WhiteLevel", white_level=white[0])
    return sensor.told("the TIFF tag Orientation", orientation=orientation_of(tags))


def black_block(tags: Any) -> np.ndarray | None:
    """The black levels, in the block in which they repeat. None if there are none, or they do not fill it."""
    levels = numbers(tags, BLACK_LEVEL)
    repeat = [int(side) for side in numbers(tags, _BLACK_REPEAT)] or [2 if len(levels) == 4 else 1] * 2
    repeat = [1, 1] if len(levels) == 1 else repeat
    fills = levels and len(repeat) == 2 and min(repeat) > 0 and repeat[0] * repeat[1] == len(levels)
    return np.reshape(levels, repeat) if fills and np.isfinite(levels).all() else None


def plane_colours(tags: Any) -> list[str]:
    """The filters, in the order in which a DNG's matrices and balances list them."""
    return [_COLOURS[int(code)] for code in numbers(tags, CFA_PLANE_COLOUR) or range(len(_COLOURS))]


def with_depth(sensor: Sensor, page: Any) -> Sensor:
    """With the white level that the page's depth implies, unless that only repeats the dtype's."""
    if sensor.white_level is not None or page.dtype.kind == "f" or page.photometric == _PALETTE:
        return sensor
    significant = _SIGNIFICANT_BITS.search(page.description) if page.is_ome else None
    most = numbers(page.tags, _MAX_SAMPLE_VALUE)
    whites = {
        STATED_DEPTHS[0]: 2 ** int(significant[1]) - 1 if significant else 0,
        # Some programs put the image's own maximum here, which is seldom a whole depth's.
        STATED_DEPTHS[1]: most[0] if most and most[0] >= 255 and (int(most[0]) + 1).bit_count() == 1 else 0,
        f"the TIFF depth of {page.bitspersample} bits": 2**page.bitspersample - 1,
    }
    for origin, white in whites.items():
        if 0 < white < np.iinfo(page.dtype).max:
            return sensor.told(origin, white_level=float(white))
    return sensor


def orientation_of(tags: Any) -> int | None:
    codes = numbers(tags, ORIENTATION)
    return int(codes[0]) if codes and 1 <= codes[0] <= 8 else None


def check_layout(location: Location, rows: int, columns: int, colours: str) -> CFA:
    """The pattern that a repeating block of filters amounts to."""
    if min(rows, columns) < 1 or rows * columns != len(colours):
        raise damaged(location, "camera raw", f"its block of {rows}×{columns} has {len(colours)} filters")
    if len(set(colours)) == 1:
        raise not_bayer(location, "from a monochrome sensor")
    pattern = CFA.of(np.reshape(list(colours), (rows, columns)))
    if not set(colours) <= set(LETTERS) or max(pattern.period) > LONGEST_SIDE:
        raise UnusableFile(
            f"{location} is a {rows}×{columns} mosaic of {', '.join(sorted(set(colours)))}. Only blocks "
            f"of up to {LONGEST_SIDE}×{LONGEST_SIDE} in the filters {LETTERS} are read; leave this file out."
        )
    return pattern


def _pattern(location: Location, tags: Any) -> tuple[CFA, str] | None:
    if codes := numbers(tags, CFA_PATTERN):
        rows, columns = map(int, numbers(tags, CFA_REPEAT) or (2, 2))
        origin = "the TIFF tag CFAPattern"
    elif len(exif := _exif_pattern(tags)) > 4:
        # The two sizes are shorts in either byte order, so one byte of each is zero.
        columns, rows, codes = exif[0] + exif[1], exif[2] + exif[3], list(exif[4:])
        origin = "the Exif tag CFAPattern"
    else:
        return None
    if numbers(tags, _CFA_LAYOUT)[:1] not in ([], [1]):
        raise not_bayer(location, "a mosaic whose rows or columns are staggered")
    planes = plane_colours(tags)
    # Writers differ on whether a code is a colour, or a place in the list of the planes' colours.
    names = planes if max(codes) < len(planes) else _COLOURS
    return check_layout(location, rows, columns, "".join(names[int(code)] for code in codes)), origin


def _exif_pattern(tags: Any) -> bytes:
    exif = tags.valueof(EXIF)
    value = tags.valueof(EXIF_CFA_PATTERN) or (exif.get("CFAPattern") if isinstance(exif, dict) else None)
    return bytes(value) if isinstance(value, bytes | tuple) else b""


def numbers(tags: Any, code: int) -> list[float]:
    """A tag's values; none if it is absent."""
    tag = tags.get(code)
    if tag is None:
        return []
    values = list(tag.value) if isinstance(tag.value, bytes) else np.ravel(tag.value).tolist()
    if tag.dtype in _RATIONAL_TYPES:
        if len(values) < 2 * tag.count:  # tifffile reads only half of a long list of fractions
            file = tag.parent.filehandle
            file.seek(tag.valueoffset)
            stored = tag.parent.byteorder + _RATIONAL_TYPES[tag.dtype]
            values = np.frombuffer(file.read(8 * tag.count), stored).tolist()
        return [above / (below or 1) for above, below in zip(values[::2], values[1::2], strict=True)]
    return [float(value) for value in values]
