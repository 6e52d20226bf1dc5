"""Corrections that vary over the sensor.

Their windows are in the pixels of the mosaic as read, and may reach beyond it.
"""

from typing import NamedTuple

from demosaic.core.window import Window

Table = tuple[tuple[float, ...], ...]


class BlackOffsets(NamedTuple):
    """What is added to the black level of a pixel's site. Each part repeats from pixel (0, 0)."""

    rows: tuple[float, ...] = (0.0,)
    columns: tuple[float, ...] = (0.0,)
    block: Table = ((0.0,),)


class FlatLevels(NamedTuple):
    """Of the flat that a job divides by, for each site of the pattern."""

    black: tuple[float, ...] | None  # subtracted from it first
    means: tuple[float, ...] | None = None  # above that; known once all of it has been read
    has_gaps: bool = False  # whether it has no light somewhere


class GainMap(NamedTuple):
    """Gains at the points of a grid, for every `pitch`th row and column of `area`. Pairs are (y, x)."""

    image: Window  # of whose sides `origin` and `spacing` are fractions
    area: Window
    pitch: tuple[int, int]
    origin: tuple[float, float]
    spacing: tuple[float, float]
    gains: Table


class Vignette(NamedTuple):
    """A gain of 1 + k₀r² + k₁r⁴ + ..., where r is 1 at the corner of `image` farthest from the centre."""

    image: Window
    centre: tuple[float, float]  # (y, x), as fractions of the image's sides
    coefficients: tuple[float, ...]
