"""Sums over each site of the cell, piece by piece, from which a flat's means are found."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demosaic.core.window import Window
from demosaic.pipeline.summaries import column_sums_and_least
from demosaic.read.lazy import piece_shape
from demosaic.read.source import Source

_PIECE_SIDE = 2048


class SiteSum(NamedTuple):
    total: float  # of the finite samples
    samples: int
    least: float  # minus infinity if any sample is not finite

    @property
    def mean(self) -> float:
        """In single precision, so that it does not depend on how the image was cut."""
        return float(np.float32(self.total / self.samples)) if self.samples else math.nan


def pieces_of(source: Source) -> list[Window]:
    """Windows of a few megapixels that split no stored chunk."""
    width = min(piece_shape(source, (1, _PIECE_SIDE))[1], source.width)
    rows, columns = source.info.bounds.edges(*piece_shape(source, (max(1, _PIECE_SIDE**2 // width), width)))
    spans = itertools.product(itertools.pairwise(rows), itertools.pairwise(columns))
    return [Window(top, left, bottom, right) for (top, bottom), (left, right) in spans]


def site_sums(source: Source, piece: Window, period: tuple[int, int]) -> list[SiteSum]:
    """Row by row of the cell."""
    pixels, (down, across), sums = source.read(0, *piece.slices), period, []
    for row in range(down):
        rows = pixels[(row - piece.top) % down :: down]
        (totals, least), counts = column_sums_and_least(rows), np.full(rows.shape[1], len(rows))
        if (spoilt := ~np.isfinite(totals)).any():
            finite = np.isfinite(rows)
            totals, counts = rows.sum(axis=0, dtype=np.float64, where=finite), finite.sum(axis=0)
            least[spoilt] = -math.inf
        for own in (np.s_[(column - piece.left) % across :: across] for column in range(across)):
            sums.append(
                SiteSum(
                    math.fsum(totals[own]), int(counts[own].sum()), float(least[own].min(initial=math.inf))
                )
            )
    return sums


def added(pieces: Iterable[list[SiteSum]]) -> tuple[SiteSum, ...]:
    """The result does not depend on their order."""
    sites = (zip(*site, strict=True) for site in zip(*pieces, strict=True))
    return tuple(SiteSum(math.fsum(totals), sum(counts), min(least)) for totals, counts, least in sites)
