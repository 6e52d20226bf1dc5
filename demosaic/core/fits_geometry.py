"""How a FITS header's coordinates follow pixels that are cropped, merged or turned, and axes that are added.

FITS counts x as axis 1, and puts the first pixel's centre at 1.
"""

import functools
import math
import re
from collections.abc import Callable

from demosaic.core.fits_cards import (
    card_of,
    cards_of,
    key_of,
    keys_of,
    number_in,
    text_in,
    with_value,
    without,
)
from demosaic.core.move import COLUMNS, ROWS, Move

# The keys of world coordinates: what comes before an axis's number, the number, and what follows.
_OF_ONE_AXIS = re.compile(
    r"(C(?:TYPE|RPIX|RVAL|DELT|ROTA|UNIT|NAME|RDER|SYER|ZPHS|PERI)|LTV|P[VS](?=\d_))(\d)((?:_\d+)?[A-Z]?)"
)
_OF_TWO_AXES = re.compile(r"(CD|PC|LTM)(\d)_(\d)([A-Z]?)")
_SIP = re.compile(r"([AB])(P?)_(?:(\d\d?)_(\d\d?)|ORDER|DMAX)")
# These are tied to the old pixels in a way that no change of a number mends.
_OTHER_DISTORTIONS = re.compile(r"C[PQ]DIS\d\w?|D2IMDIS\d|D2IMEXT|CNPIX\d")
_COORDINATES = re.compile(
    r"(WCSAXES|WCSNAME|C(TYPE|RPIX|RVAL|DELT|ROTA|UNIT|[PQ]DIS|[PQ]ERR)[12]|(CD|PC|P[VS])[12]_\d+)[A-Z]?"
    r"|[AB]P?_(ORDER|DMAX|\d+_\d+)|D[PQ]\d\w?|D2IM\w*|CNPIX\d|WAT\d_\d+|AMD[XY]\d+|PPO\d|PLT(RA|DEC)\w+"
)
_SUBFRAME = re.compile(r"[XY]ORGSUBF|[XY]OFFSET")
_SECTION = re.compile(r"\s*\[\s*(\d{1,10})\s*:\s*(\d{1,10})\s*,\s*(\d{1,10})\s*:\s*(\d{1,10})\s*\]")
# Such a section says where DATASEC lies on the detector. Any other is a part of the image.
_ON_THE_DETECTOR = re.compile(r"(CCD|DET|AMP|ORIG)SEC\w?|CSEC\w*")
_WIDTHS = ("XPIXSZ", "XBINNING", "XPIXELSZ", "PIXSIZE1", "CCDXBIN", "SECPIX1", "PIXSCAL1")
_HEIGHTS = ("YPIXSZ", "YBINNING", "YPIXELSZ", "PIXSIZE2", "CCDYBIN", "SECPIX2", "PIXSCAL2")
_SIDES = ("SECPIX", "PIXSCALE", "SCALE")
_PARTNERS = dict(zip((*_WIDTHS, *_HEIGHTS), (*_HEIGHTS, *_WIDTHS), strict=True))
_ROW_ORDERS = ("TOP-DOWN", "BOTTOM-UP")

Span = tuple[float, float]  # two places along an axis, measured from the image's corner


def axes_of(key: str) -> list[int]:
    """The axes whose world coordinates a key describes."""
    if match := _OF_TWO_AXES.fullmatch(key):
        return [int(match[2]), int(match[3])]
    return [int(match[2])] if (match := _OF_ONE_AXIS.fullmatch(key)) else []


def renumbered(header: str, number: Callable[[int], int | None]) -> str:
    """With each axis under another number. The cards of one that gets none are left out."""

    def renamed(card: str) -> str:
        key = key_of(card)
        if match := _OF_TWO_AXES.fullmatch(key):
            key = f"{match[1]}{number(int(match[2]))}_{number(int(match[3]))}{match[4]}"
        elif match := _OF_ONE_AXIS.fullmatch(key):
            key = f"{match[1]}{number(int(match[2]))}{match[3]}"
        else:
            return card
        return f"{key:8}{card[8:]}" if len(key) <= 8 else ""

    return "".join(map(renamed, cards_of(without(header, lambda key: None in map(number, axes_of(key))))))


def unplaced(header: str) -> tuple[str, list[str]]:
    """The header once nothing tells where its pixels came from, and the keys that it lost."""
    lost = {
        key
        for card in cards_of(header)
        if _COORDINATES.fullmatch(key := key_of(card))
        or _SUBFRAME.fullmatch(key)
        or {1, 2} & {*axes_of(key)}
        or _is_section(card)
    }
    return without(header, lost), sorted(lost)


@functools.lru_cache(16)
def moved_header(header: str, move: Move) -> tuple[str, list[str]]:
    """The header once the pixels have moved, and the keys that it lost."""
    keys = keys_of(header)
    lost = (
        set(filter(_COORDINATES.fullmatch, keys)) if any(map(_OTHER_DISTORTIONS.fullmatch, keys)) else set()
    )
    if move.swapped or move.extent != move.before or move.after != move.before:
        lost |= set(filter(_SUBFRAME.fullmatch, keys))
    cards = cards_of(without(header, lost)) + _defaults(keys - lost)
    data = next((_spans(card) for card in cards if key_of(card) == "DATASEC"), None)
    moved = []
    for card in cards:
        if not _is_section(card):
            moved.append(_moved(card, move))
        elif section := _moved_section(card, move, data):
            moved.append(with_value(card, section))
        else:
            lost.add(key_of(card))
    return _swapped("".join(moved)) if move.swapped else "".join(moved), sorted(lost)


def _defaults(keys: set[str]) -> list[str]:
    """Cards for what each coordinate system leaves to a default that would no longer hold."""
    systems = {match[1] for key in keys if (match := re.fullmatch(r"C(?:TYPE|RVAL)[12]([A-Z]?)", key))}
    defaults: dict[str, float] = {}
    for system in sorted(systems):
        defaults |= {f"CRPIX{axis}{system}": 0.0 for axis in "12"}
        if not any(re.fullmatch(rf"CD[12]_[12]{system}", key) for key in keys):
            defaults |= {f"CDELT{axis}{system}": 1.0 for axis in "12"}
    if any(key.startswith(("LTV", "LTM")) for key in keys):  # IRAF's way from the detector to the image
        defaults |= {"LTV1": 0.0, "LTV2": 0.0, "LTM1_1": 1.0, "LTM2_2": 1.0}
    return [card_of(key, value) for key, value in defaults.items() if key not in keys]


def _moved(card: str, move: Move) -> str:
    key, value = key_of(card), number_in(card)
    if key == "ROWORDER" and move.step[ROWS] < 0 and (order := str(text_in(card)).upper()) in _ROW_ORDERS:
        return with_value(card, _ROW_ORDERS[order == _ROW_ORDERS[0]])
    if value is None:
        return card
    if match := re.fullmatch(r"(?:CRPIX|LTV)([12])[A-Z]?", key):
        return with_value(card, move.along(2 - int(match[1]), value - 0.5) + 0.5)
    if key in ("IMAGEH", "IMAGEW"):
        return with_value(card, move.after[key == "IMAGEW"])
    return with_value(card, value * _factor(key, *move.step))


def _factor(key: str, down: float, across: float) -> float:
    steps = {"1": across, "2": down}
    if match := re.fullmatch(r"(?:CD\d_|CDELT)([12])[A-Z]?", key):
        return steps[match[1]]
    if match := re.fullmatch(r"PC(\d)_(\d)[A-Z]?", key):
        return steps.get(match[2], 1) / steps.get(match[1], 1)
    if match := re.fullmatch(r"LTM([12])_\d", key):
        return 1 / steps[match[1]]
    if (match := _SIP.fullmatch(key)) and not key.endswith("ORDER"):  # polynomials from pixels to pixels
        own = across if match[1] == "A" else down
        return across ** int(match[3]) * down ** int(match[4]) / own if match[3] else 1 / abs(own)
    return abs(across) if key in (*_WIDTHS, *_SIDES) else abs(down) if key in _HEIGHTS else 1


def _swapped(header: str) -> str:
    """The world's axes change places together with the pixels', so no number changes."""

    def renamed(card: str) -> str:
        key = key_of(card)
        if match := _SIP.fullmatch(key):
            powers = f"{match[4]}_{match[3]}" if match[3] else key.partition("_")[2]
            key = f"{'BA'[match[1] == 'B']}{match[2]}_{powers}"
        return f"{_PARTNERS.get(key, key):8}{card[8:]}" if key != key_of(card) or key in _PARTNERS else card

    return "".join(map(renamed, cards_of(renumbered(header, lambda axis: {1: 2, 2: 1}.get(axis, axis)))))


def _is_section(card: str) -> bool:
    """EXPSEC, say, is a time and no section."""
    return "SEC" in key_of(card) and (text_in(card) or "").lstrip().startswith("[")


def _spans(card: str) -> list[Span] | None:
    """Along the rows and the columns. A section may run backwards."""
    if not (match := _SECTION.fullmatch(text_in(card) or "")):
        return None
    left, right, top, bottom = map(int, match.groups())
    return [(a - 1, b) if a <= b else (a, b - 1) for a, b in ((top, bottom), (left, right))]


def _moved_section(card: str, move: Move, data: list[Span] | None) -> str | None:
    """None if nothing is left of it."""
    if (spans := _spans(card)) is None:
        return None
    on_detector, texts = _ON_THE_DETECTOR.fullmatch(key_of(card)), []
    for axis in (COLUMNS, ROWS):
        own = (data[axis] if data else (0, move.before[axis])) if on_detector else spans[axis]
        ends = [move.along(axis, place) for place in own]
        first, last = (
            max(0, math.ceil(min(ends))),
            min(move.ordered(*move.after)[axis], math.floor(max(ends))),
        )
        if first >= last:
            return None
        if on_detector:
            (start, stop), length = spans[axis], ends[1] - ends[0]
            first, last = (
                round(start + (stop - start) * (place - ends[0]) / length) for place in (first, last)
            )
        texts.append(f"{first + 1}:{last}" if first < last else f"{first}:{last + 1}")
    return "[{},{}]".format(*move.ordered(*texts))
