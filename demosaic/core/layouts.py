"""The layouts that have names: ours, and those of GenICam and ROS."""

import re

Rows = tuple[tuple[str, ...], ...]

BAYER = ("RGGB", "GRBG", "GBRG", "BGGR")
ANGLES = ("90", "45", "135", "0")  # of the polarisers in a cell of Sony's sensors, row by row
LONGEST_SIDE = 16
_XTRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
_SPARSE_RGBW = "WBWG/BWGW/WGWR/GWRW"
_CLEAR = ("RCCB", "CRBC", "CBRC", "BCCR", "RCCC", "RCCG")  # in these, as cars' cameras name them, C is clear
_PACKING = r"\d{1,2}(?:P|PACKED|LSB|MSB|G\d+)?"


def rows_named(name: str) -> Rows | None:
    """The block that a name stands for, in any letter case."""
    name = name.upper()
    if name in ("XTRANS", "X-TRANS"):
        return _lettered(_XTRANS)
    if name in _CLEAR:
        return _cell(tuple(name.replace("C", "W")))
    if re.fullmatch(f"POLAR|POLARIZED{_PACKING}", name):
        return _cell(ANGLES)
    if re.fullmatch(f"SCF1WBWG{_PACKING}", name):
        return _lettered(_SPARSE_RGBW)
    if match := re.fullmatch(r"BANDS-([1-9]\d?)[X×]([1-9]\d?)", name):
        down, across = map(int, match.groups())
        return tuple(tuple(f"band{y * across + x + 1}" for x in range(across)) for y in range(down))
    kind, phase = _kind_and_phase(name)
    if phase not in BAYER:
        return None
    cell = _cell(tuple(phase))
    if kind == "POLAR":
        angles = _cell(ANGLES)
        return tuple(tuple(cell[y // 2][x // 2] + angles[y % 2][x % 2] for x in range(4)) for y in range(4))
    side = {"BAYER": 1, "QUAD": 2, "NONA": 3}[kind]
    return tuple(tuple(cell[y // side][x // side] for x in range(2 * side)) for y in range(2 * side))


def name_of(rows: Rows) -> str | None:
    """Our name for just this phase of a block, if it has one."""
    phased = (f"{kind}-{phase}" for kind in ("quad", "nona", "polar") for phase in BAYER)
    names = ("xtrans", "polar", "RCCB", f"bands-{len(rows)}x{len(rows[0])}", *phased)
    return next((name for name in names if rows_named(name) == rows), None)


def _kind_and_phase(name: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(QUAD|NONA|POLAR)[-_](\w{4})|(BAYER)_(\w{4})(?:8|16)", name):  # and ROS's
        return match[1] or match[3], match[2] or match[4]
    # GenICam names the first row. Without a depth the name may be OpenCV's, which names the second.
    if match := re.fullmatch(f"BAYER([RGB]{{2}})(POLARIZED)?{_PACKING}", name):
        phase = next((phase for phase in BAYER if phase.startswith(match[1])), "")
        return "POLAR" if match[2] else "BAYER", phase
    return "", ""


def _cell(filters: tuple[str, ...]) -> Rows:
    return filters[:2], filters[2:]


def _lettered(spelling: str) -> Rows:
    return tuple(map(tuple, spelling.split("/")))
