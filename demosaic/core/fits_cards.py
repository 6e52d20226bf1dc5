"""A FITS header's 80-character cards, and how its coordinates follow pixels that are cropped or merged."""

import re
from collections.abc import Iterable

CARD = 80
_GEOMETRY_KEYS = re.compile(
    r"ROWORDER|WCSAXES|C(TYPE|RPIX|RVAL|DELT|ROTA|UNIT)\d|(CD|PC|PV)\d+_\d+|[AB]P?_(ORDER|\d+_\d+)"
)
# Each of these is tied to the old pixels in a way that no change of a number mends.
_SECTIONS = re.compile(r"\w*SEC\d?|LTV\d|LTM\d_\d|[XY]ORGSUBF")
_OTHER_DISTORTIONS = re.compile(r"C[PQ]DIS\d\w?|D2IMDIS\d|D2IMEXT|CNPIX\d|WAT\d_\d+")
_COORDINATES = re.compile(
    r"(WCSAXES|WCSNAME|C(TYPE|RPIX|RVAL|DELT|ROTA|UNIT|[PQ]DIS|[PQ]ERR)\d|(CD|PC|PV)\d+_\d+)[A-Z]?"
    r"|[AB]P?_(ORDER|DMAX|\d+_\d+)|D[PQ]\d\w?|D2IM\w*|CNPIX\d|WAT\d_\d+|AMD[XY]\d+|PPO\d|PLT(RA|DEC)\w+"
)
_WIDTHS = re.compile(r"XPIXSZ|XBINNING|XPIXELSZ|PIXSIZE1|CCDXBIN|SECPIX1?|PIXSCAL[E1]|SCALE")
_HEIGHTS = re.compile(r"YPIXSZ|YBINNING|YPIXELSZ|PIXSIZE2|CCDYBIN|SECPIX2|PIXSCAL2")


def cards_of(header: str) -> list[str]:
    return [header[at : at + CARD].ljust(CARD) for at in range(0, len(header), CARD)]


def key_of(card: str) -> str:
    return card[:8].strip().upper()


def sort_cards(cards: Iterable[str], keys: re.Pattern[str] = _GEOMETRY_KEYS) -> tuple[str, str]:
    """The cards without these keys, and the cards with them. A long string's cards stay together."""
    others, matched = "", ""
    matches = False
    for card in filter(str.strip, cards):
        if key_of(card) != "CONTINUE":
            matches = bool(keys.fullmatch(key_of(card)))
        others, matched = (others, matched + card) if matches else (others + card, matched)
    return others, matched


def regridded_header(header: str, corner: tuple[int, int], step: tuple[int, int]) -> tuple[str, list[str]]:
    """The header once each pixel covers `step` old ones from `corner` on, and the keys that it lost."""
    cards = cards_of(header)
    keys = set(map(key_of, cards))
    lost = {key_of(card) for card in cards if _SECTIONS.fullmatch(key_of(card)) and _ties_pixels(card)}
    if any(map(_OTHER_DISTORTIONS.fullmatch, keys)):
        lost |= set(filter(_COORDINATES.fullmatch, keys))
    kept = [card for card in cards if key_of(card) not in lost]
    return "".join(_moved(card, corner, step) for card in kept + _defaults(keys - lost)), sorted(lost)


def _ties_pixels(card: str) -> bool:
    """EXPSEC, say, is a time and no section."""
    return "SEC" not in key_of(card) or bool(re.match(r"=\s*'\s*\[", card[8:]))


def _defaults(keys: set[str]) -> list[str]:
    """Cards for what each coordinate system leaves to a default that would no longer hold."""
    cards = []
    for system in sorted(
        {match[1] for key in keys if (match := re.fullmatch(r"C(?:TYPE|RVAL)[12]([A-Z]?)", key))}
    ):
        has_matrix = any(re.fullmatch(rf"CD[12]_[12]{system}", key) for key in keys)
        defaults = {"CRPIX": 0.0} | ({} if has_matrix else {"CDELT": 1.0})
        for name, value in defaults.items():
            cards += [_card(key, value) for axis in "12" if (key := f"{name}{axis}{system}") not in keys]
    return cards


def _moved(card: str, corner: tuple[int, int], step: tuple[int, int]) -> str:
    key, (text, _, comment) = key_of(card), card[9:].partition("/")
    try:
        value = float(text.strip(" '").upper().replace("D", "E"))
    except ValueError:
        return card
    if match := re.fullmatch(r"CRPIX([12])[A-Z]?", key):
        axis = 2 - int(match[1])  # FITS counts x first, and puts the first pixel's centre at 1
        moved = (value - corner[axis] - 0.5) / step[axis] + 0.5
    else:
        moved = value * _factor(key, *step)
    if moved == value or card[8] != "=":
        return card
    return _card(key, int(moved) if text.strip().isdigit() and moved.is_integer() else moved, comment.strip())


def _factor(key: str, down: int, across: int) -> float:
    steps = {"1": across, "2": down}
    if match := re.fullmatch(r"(?:CD\d_|CDELT)([12])[A-Z]?", key):
        return steps[match[1]]
    if match := re.fullmatch(r"PC(\d)_(\d)[A-Z]?", key):
        return steps.get(match[2], 1) / steps.get(match[1], 1)
    if match := re.fullmatch(r"([AB])P?_(\d+)_(\d+)", key):  # SIP's polynomials, from pixels to pixels
        return across ** int(match[2]) * down ** int(match[3]) / (across if match[1] == "A" else down)
    return across if _WIDTHS.fullmatch(key) else down if _HEIGHTS.fullmatch(key) else 1


def _card(key: str, value: float, comment: str = "") -> str:
    return f"{key:8}= {repr(value).upper():>20}{' / ' * bool(comment)}{comment}".ljust(CARD)[:CARD]
