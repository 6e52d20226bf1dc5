"""Colour filter arrays: the block of filters that repeats over a sensor."""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.layouts import BAYER, LONGEST_SIDE, Rows, name_of, rows_named
from demosaic.core.orientation import orient

PATTERNS = BAYER
CHANNELS = "RGB"
LETTERS = "RGBCMYWI"
SPELLINGS = (
    f"Name the top-left 2×2 cell row by row ({', '.join(PATTERNS)}); or give any block's rows joined by /, "
    f"in the letters {LETTERS}; or use xtrans, quad-RGGB, nona-RGGB, RCCB, polar, polar-RGGB or bands-4x4."
)
_OPENCV_NAMES = {"BG": "RGGB", "GB": "GRBG", "RG": "BGGR", "GR": "GBRG"}
_LISTS_OF_COLOURS = ("RGBG",)  # what rawpy's color_desc says of every Bayer sensor, whatever its pattern
_FILTER = re.compile(rf"[{LETTERS}]|\d|\w[\w.]{{1,15}}", re.ASCII)


class CFA(str):
    """A block of filters of any period, starting at an image's pixel (0, 0).

    It is its own spelling, so it can be compared, printed and stored as text: a letter for each filter, with
    the rows joined by `/` unless the block is square. `CFA("RG/GB")` is `"RGGB"`. Filters with longer names
    are set apart by spaces, unless the block has a name: `CFA("90 45/135 0")` is `"polar"`.
    """

    __slots__ = ()

    def __new__(cls, spelling: str) -> Self:
        return super().__new__(cls, _spelling(_rows(spelling)))

    @classmethod
    def of(cls, block: Any) -> "CFA":
        """Of the smallest part that repeats, in rows of filters' names."""
        block = np.asarray(block)
        down, across = (
            next(step for step in range(1, side + 1) if np.array_equal(block, np.roll(block, step, axis)))
            for axis, side in enumerate(block.shape)
        )
        return cls._whole(block[:down, :across])

    @classmethod
    def _whole(cls, block: np.ndarray) -> "CFA":
        return cls(_spelling(tuple(map(tuple, block.tolist()))))

    @property
    def period(self) -> tuple[int, int]:
        return len(_rows(self)), len(_rows(self)[0])

    @property
    def filters(self) -> tuple[str, ...]:
        """The filter at each site of the block, row by row."""
        return sum(_rows(self), ())

    @property
    def channels(self) -> tuple[str, ...]:
        """R, G and B if those are its filters, and otherwise each filter in order of first appearance."""
        filters = dict.fromkeys(self.filters)
        return tuple(CHANNELS if filters.keys() == set(CHANNELS) else filters)

    @property
    def is_bayer(self) -> bool:
        return self in PATTERNS

    @property
    def is_rgb(self) -> bool:
        return self.channels == tuple(CHANNELS)

    @property
    def name(self) -> str:
        """Its name, if it has one, and otherwise its spelling."""
        return name_of(_rows(self)) or str(self)

    def channel_map(self, rows: Any, columns: Any) -> np.ndarray:
        """The channel of the sample at each of these rows and columns of a mosaic."""
        down, across = self.period
        return _channel_block(self)[np.ix_(np.mod(rows, down), np.mod(columns, across))]

    def sites(self, top: int = 0, left: int = 0) -> Iterator[tuple[slice, slice, int]]:
        """For each site of the block, row by row: its rows and columns in a mosaic, and its channel.

        The mosaic may be a part that starts at (`top`, `left`). Channels keep their numbers, which those of a
        `shifted` pattern may not.
        """
        down, across = self.period
        for (row, column), channel in np.ndenumerate(_channel_block(self)):
            rows, columns = (
                slice((row - top) % down, None, down),
                slice((column - left) % across, None, across),
            )
            yield rows, columns, int(channel)

    def shifted(self, rows: int, columns: int) -> "CFA":
        """The pattern of a crop that starts `rows` down and `columns` right."""
        down, across = self.period
        lines = _rows(self)[rows % down :] + _rows(self)[: rows % down]
        return CFA(_spelling(tuple(line[columns % across :] + line[: columns % across] for line in lines)))

    def turned(self, orientation: int, shape: tuple[int, int]) -> "CFA":
        """The pattern of a mosaic of `shape` once it is turned by this Exif orientation."""
        # A small mosaic whose sides end at the same sites as the real one's.
        sides = [period + length % period for period, length in zip(self.period, shape, strict=True)]
        block = np.reshape(self.filters, self.period)
        turned = orient(np.tile(block, (2, 2))[: sides[0], : sides[1]], orientation)
        down, across = orient(block, orientation).shape
        return CFA._whole(turned[:down, :across])


@functools.lru_cache(maxsize=1024)
def _rows(spelling: str) -> Rows:
    side = max(1, math.isqrt(len(spelling)))
    lines = spelling.removesuffix("/").split("/")
    if len(lines) == 1 and side**2 == len(spelling) and "/" not in spelling:
        lines = [spelling[start : start + side] for start in range(0, len(spelling), side)]
    spaced = " " in spelling
    rows = rows_named(spelling) or tuple(tuple(line.split() if spaced else line) for line in lines)
    if len(set(map(len, rows))) != 1 or not rows[0]:
        raise DemosaicError(f"{spelling!r} is not a block of filters. Give rows of one length, joined by /.")
    return rows


@functools.lru_cache(maxsize=1024)
def _spelling(rows: Rows) -> str:
    last = "/" * (len(rows) == 1)
    if any(len(name) > 1 for row in rows for name in row):
        return name_of(rows) or (" / " if len(rows[0]) == 1 else "/").join(map(" ".join, rows)) + last
    letters = "".join(map("".join, rows))
    is_plain = len(rows) == len(rows[0]) and not rows_named(letters) and letters not in _LISTS_OF_COLOURS
    return letters if is_plain else "/".join(map("".join, rows)) + last


@functools.lru_cache(maxsize=1024)
def _channel_block(pattern: CFA) -> np.ndarray:
    numbers = {name: number for number, name in enumerate(pattern.channels)}
    return np.reshape([numbers[name] for name in pattern.filters], pattern.period)


def parse_pattern(pattern: object) -> CFA:
    """A pattern as a user or a file gives it: by name, or by its rows."""
    if isinstance(pattern, str) and pattern in PATTERNS:  # at once, since every call on an array asks
        return CFA(pattern)
    text = " ".join(pattern.split()) if isinstance(pattern, str) else ""
    name = text.upper()
    short = name.removeprefix("COLOR_").removeprefix("BAYER").strip("_ ").partition("2")[0]
    if short in _OPENCV_NAMES:
        genicam = next(full for full in PATTERNS if full.startswith(short))
        raise DemosaicError(
            f"The two-letter pattern {pattern!r} is ambiguous: OpenCV's Bayer{short} is "
            f"{_OPENCV_NAMES[short]}, while a GenICam camera's is {genicam}. "
            f"Name the top-left 2×2 cell row by row: {', '.join(PATTERNS)}."
        )
    rows = rows_named(name) or _rows_given(text)
    if rows is None or not all(_FILTER.fullmatch(each) for row in rows for each in row):
        hint = f"rawpy's color_desc is {name}, but its raw_pattern gives the order. " * (
            name in _LISTS_OF_COLOURS
        )
        raise DemosaicError(f"{pattern!r} is not a Bayer pattern, nor any other. {hint}{SPELLINGS}")
    return checked(CFA.of(rows), repr(pattern))


def checked(pattern: CFA, subject: str) -> CFA:
    """Refuse what cannot be demosaicked."""
    if len(pattern.channels) < 2:
        raise DemosaicError(f"{subject} has one filter, so there is nothing to demosaic. {SPELLINGS}")
    if max(pattern.period) > LONGEST_SIDE:
        down, across = pattern.period
        raise DemosaicError(
            f"{subject} repeats every {down}×{across} pixels. The most is {LONGEST_SIDE}×{LONGEST_SIDE}."
        )
    return pattern


def _rows_given(text: str) -> Rows | None:
    """Only a square of letters may leave out the `/`, so that a slip is not taken for one long row."""
    if re.fullmatch(f"[{LETTERS}]+( ?/ ?[{LETTERS}]*)*", text.upper()):
        text = text.upper().replace(" ", "")
        if "/" not in text and (math.isqrt(len(text)) ** 2 != len(text) or text in _LISTS_OF_COLOURS):
            return None
    elif "/" not in text or " " not in text:
        return None
    return tuple(tuple(name.upper() if len(name) == 1 else name for name in row) for row in _rows(text))
