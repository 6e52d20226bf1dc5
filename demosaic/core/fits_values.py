"""How a FITS header's levels, units and gains follow the values of the pixels."""

import functools
import math
import re
from typing import NamedTuple

from demosaic.core.fits_cards import cards_of, comment_in, history, key_of, number_in, text_in, with_value

_CEILINGS = re.compile(r"SATURATE|SATLEVEL|SATURLEV|DATASAT|MAXLIN|MAXADU|LINLIMIT")
_BLACKS = re.compile(r"BLKLEVEL|PEDESTAL|BIASLEV|BIASLVL")
_LEVELS = re.compile(
    r"CBLACK|CWHITE|MIPS-(HI|LO)|BACKGND|BACKGRND|SKYLEVEL|SKYADU|(DATA)?(MEAN|MEDIAN)|DATAMED|DATAAVG"
)
_SPREADS = re.compile(r"SKYSIG|SKYSIGMA|SKYNOISE|STDDEV|STDEV|DATARMS")
_GAINS = re.compile(r"EGAIN|E-GAIN|CCDGAIN|GAINADU|EPERDN|EPERADU")
_FLUXES_PER_COUNT = re.compile(r"PHOTFLAM|PHOTFNU")
_ZERO_POINTS = re.compile(r"MAGZERO|MAGZPT?|ZEROPT|ZEROPNT|ZPMAG|ZMAG|PHOTZP")
_READ_NOISES = re.compile(r"RDNOISE|READNOIS|RON")
_COUNTS = re.compile(r"\b(ADU|DN|counts?)\b", re.IGNORECASE)


class Revaluing(NamedTuple):
    """Each value becomes `(value - black) * scale`, and at most `most`."""

    black: float | None = None  # if it is subtracted
    scale: float | None = 1.0  # None if no one factor holds for all colours and levels; `most` is then white
    most: float | None = None


@functools.lru_cache(16)
def revalued_header(header: str, change: Revaluing) -> tuple[str, list[str]]:
    """The header for the new values, and the keys that it lost."""
    kept, lost, lines = [], [], []
    for card in cards_of(header):
        key, value = key_of(card), number_in(card)
        if key == "BUNIT" and change.scale != 1:  # FITS has no unit for 4095 counts, say
            lost.append(key)
            times = f" and then multiplied by {change.scale:.9g}" if change.scale else ""
            lines.append(f"The values were in '{text_in(card)}'{times}.")
        elif value is None:
            kept.append(card)
        elif (new := _revalued(card, value, change)) is None:
            lost.append(key)
        else:
            kept.append(with_value(card, new))
    return "".join(kept) + history(lines), sorted(set(lost))


def _revalued(card: str, value: float, change: Revaluing) -> float | None:
    key, (black, scale, most) = key_of(card), change
    if _CEILINGS.fullmatch(key):
        return min(most or math.inf, (value - (black or 0)) * scale) if scale else most
    if _BLACKS.fullmatch(key):
        return 0.0 if black is not None or not value else scale and value * scale
    if _LEVELS.fullmatch(key):
        return scale and (value - (black or 0)) * scale
    if _SPREADS.fullmatch(key) or (is_read_noise(card) and is_in_counts(card)):
        return scale and value * scale
    if is_gain(card) or _FLUXES_PER_COUNT.fullmatch(key):
        return scale and value / scale
    if _ZERO_POINTS.fullmatch(key):
        return scale and value + 2.5 * math.log10(scale)
    return value


def is_gain(card: str) -> bool:
    """Whether it gives the electrons in a count."""
    if key_of(card) == "GAIN":  # observatories mean electrons by it, but capture programs a setting
        return is_in_counts(card) or not (number_in(card) or 0.0).is_integer()
    return bool(_GAINS.fullmatch(key_of(card)))


def is_read_noise(card: str) -> bool:
    return bool(_READ_NOISES.fullmatch(key_of(card)))


def is_in_counts(card: str) -> bool:
    return bool(_COUNTS.search(comment_in(card)))
