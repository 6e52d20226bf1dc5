"""A FITS header's 80-character cards. A header is kept as its cards end to end, without END."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable

CARD = 80
RECORD_KEY = "DEMOSAIC"
_STRING = re.compile(r"\s*'((?:[^']|'')*+)'")
_LONGEST_STRING = 68
BAYER_KEYS = re.compile(r"BAYER.*|[XY]BAYROFF|BAYOFF[XY]|COLORTYP|CFA.*")
_STRUCTURE = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|[PG]COUNT|EXTNAME|EXTVER|INHERIT|LONGSTRN"
_OF_STORED_DATA = r"BZERO|BSCALE|BLANK|DATAMIN|DATAMAX|CHECKSUM|DATASUM|CHANNELS"
_OF_THE_FILE = re.compile("|".join([BAYER_KEYS.pattern, _STRUCTURE, _OF_STORED_DATA, RECORD_KEY]))

Values = dict[str, str | float]


def cards_of(header: str) -> list[str]:
    return [header[at : at + CARD].ljust(CARD) for at in range(0, len(header), CARD)]


def key_of(card: str) -> str:
    return card[:8].strip().upper()


def keys_of(header: str) -> set[str]:
    return set(map(key_of, cards_of(header)))


def values_of(header: str) -> Values:
    """Each keyword's first value. Long strings are joined."""
    values: Values = {}
    pieces: dict[str, list[str]] = {}
    last = [""]
    for card in cards_of(header):
        key, string = key_of(card), text_in(card)
        if key == "CONTINUE" and string is not None and last[-1].endswith("&"):
            last[-1:] = last[-1][:-1], string
        elif card[8] == "=" and key not in values:
            values[key], last = _number(card[9:].partition("/")[0].strip()), [string or ""]
            pieces |= {} if string is None else {key: last}
    return values | {key: "".join(parts) for key, parts in pieces.items()}


def _number(text: str) -> str | float:
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return text


def text_in(card: str) -> str | None:
    match = _STRING.match(card, 9)
    return match[1].replace("''", "'").rstrip() if match else None


def number_in(card: str) -> float | None:
    """Some programs quote their numbers."""
    value = _number(card[9:].partition("/")[0].strip(" '"))
    return value if card[8] == "=" and isinstance(value, float) and math.isfinite(value) else None


def comment_in(card: str) -> str:
    string = _STRING.match(card, 9)
    return card[string.end() if string else 9 :].partition("/")[2].strip()


def card_of(key: str, value: str | float | bool, comment: str = "") -> str:
    if isinstance(value, str):
        quoted = ascii_only(value).replace("'", "''")[:_LONGEST_STRING]
        field = f"'{quoted[: -1 if quoted.count(chr(39)) % 2 else None]:8}'".ljust(20)
    else:
        field = ("FT"[value] if isinstance(value, bool) else str(value).upper()).rjust(20)
    return f"{key:8}= {field}{' / ' * bool(comment)}{comment}".ljust(CARD)[:CARD]


def with_value(card: str, value: str | float) -> str:
    """A whole number stays one if it can."""
    if value in (number_in(card), text_in(card)):
        return card
    was_whole = card[9:].partition("/")[0].strip().lstrip("+-").isdigit()
    value = int(value) if was_whole and isinstance(value, float) and value.is_integer() else value
    return card_of(key_of(card), value, comment_in(card))


def ascii_only(text: str) -> str:
    """Letters lose their accents, and whatever else a header cannot hold becomes a question mark."""
    return re.sub("[^ -~]", "?", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))


def without(header: str, is_unwanted: Callable[[str], object] | Container[str]) -> str:
    """Less the cards with such keys, and blank ones. A long string's cards go together."""
    test = is_unwanted if callable(is_unwanted) else is_unwanted.__contains__
    kept, goes = [], False
    for card in filter(str.strip, cards_of(header)):
        goes = goes if key_of(card) == "CONTINUE" else bool(test(key_of(card)))
        kept += [card] * (not goes)
    return "".join(kept)


def lasting(header: str) -> str:
    """Less the cards that only say how its file stores a mosaic."""
    return without(header, _OF_THE_FILE.fullmatch)


def history(lines: Iterable[str]) -> str:
    return "".join(f"HISTORY {ascii_only(line)}".ljust(CARD)[:CARD] for line in lines)
