"""Colour filter arrays: the block of filters that repeats over a sensor."""

import functools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.orientation import orient

PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
CHANNELS = "RGB"
_OPENCV_NAMES = {"BG": "RGGB", "GB": "GRBG", "RG": "BGGR", "GR": "GBRG"}


class CFA(str):
    """A block of filters of any period, starting at an image's pixel (0, 0).

    It is its own spelling, so it can be compared, printed and stored as text: a letter for each filter, with
    the rows joined by `/` unless the block is square. `CFA("RG/GB")` is `"RGGB"`.
    """

    __slots__ = ()

    def __new__(cls, spelling: str) -> Self:
        rows = _rows(spelling)
        return super().__new__(cls, ("" if len(rows) == len(rows[0]) else "/").join(rows))

    @property
    def period(self) -> tuple[int, int]:
        return len(_rows(self)), len(_rows(self)[0])

    @property
    def filters(self) -> tuple[str, ...]:
        """The filter at each site of the block, row by row."""
        return tuple(self.replace("/", ""))

    @property
    def channels(self) -> tuple[str, ...]:
        """R, G and B if those are its filters, and otherwise each filter in order of first appearance."""
        return tuple(CHANNELS if set(self.filters) == set(CHANNELS) else dict.fromkeys(self.filters))

    def sites(self) -> Iterator[tuple[slice, slice, int]]:
        """For each site of the block, row by row: its rows and columns in a mosaic, and its channel."""
        (down, across), channels = self.period, self.channels
        for site, name in enumerate(self.filters):
            yield slice(site // across, None, down), slice(site % across, None, across), channels.index(name)

    def shifted(self, rows: int, columns: int) -> "CFA":
        """The pattern of a crop that starts `rows` down and `columns` right."""
        down, across = self.period
        lines = _rows(self)[rows % down :] + _rows(self)[: rows % down]
        return CFA("/".join(line[columns % across :] + line[: columns % across] for line in lines))

    def turned(self, orientation: int, shape: tuple[int, int]) -> "CFA":
        """The pattern of a mosaic of `shape` once it is turned by this Exif orientation."""
        # A small mosaic whose sides end at the same sites as the real one's.
        sides = [period + length % period for period, length in zip(self.period, shape, strict=True)]
        block = np.reshape(self.filters, self.period)
        turned = orient(np.tile(block, (2, 2))[: sides[0], : sides[1]], orientation)
        down, across = orient(block, orientation).shape
        return CFA("/".join("".join(row) for row in turned[:down, :across]))


@functools.lru_cache(maxsize=1024)
def _rows(spelling: str) -> tuple[str, ...]:
    side = max(1, math.isqrt(len(spelling)))
    square = [spelling[start : start + side] for start in range(0, len(spelling), side)]
    rows = spelling.split("/") if "/" in spelling or side**2 != len(spelling) else square
    if len(set(map(len, rows))) != 1 or not rows[0]:
        raise DemosaicError(f"{spelling!r} is not a block of filters. Give rows of one length, joined by /.")
    return tuple(rows)


def parse_pattern(pattern: object) -> CFA:
    """The pattern in capitals: the top-left 2×2 cell, read row by row."""
    name = pattern.strip().upper() if isinstance(pattern, str) else ""
    if name in PATTERNS:
        return CFA(name)
    remedy = f"Name the top-left 2×2 cell row by row: {', '.join(PATTERNS)}."
    short = name.removeprefix("COLOR_").removeprefix("BAYER").strip("_ ").partition("2")[0]
    if short in _OPENCV_NAMES:
        genicam = next(full for full in PATTERNS if full.startswith(short))
        raise DemosaicError(
            f"The two-letter pattern {pattern!r} is ambiguous: OpenCV's Bayer{short} is "
            f"{_OPENCV_NAMES[short]}, while a GenICam camera's is {genicam}. {remedy}"
        )
    raise DemosaicError(f"{pattern!r} is not a Bayer pattern. {remedy}")


def shift_pattern(pattern: str, rows: int, columns: int) -> CFA:
    return CFA(pattern).shifted(rows, columns)
