"""In place of a method, for photometry: one pixel for each cell of the pattern, with nothing interpolated."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.methods.dtypes import to_dtype
from demosaic.pipeline.colour import working_dtype
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import regridded
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Cells(Stage):
    """A channel for each colour, which is the mean of its sites; or, if `split`, a channel for each site."""

    split: bool
    dtype: np.dtype  # of the result, which keeps the mosaic's scale

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Cells | None":
        if options.interpolates:
            return None
        return cls(options.split, working_dtype(options, before.input.dtype))

    def describe(self, info: ImageInfo) -> ImageInfo:
        pattern = info.sensor.pattern
        assert pattern
        if any(length % period for length, period in zip(info.shape, pattern.period, strict=True)):
            info = info.noted("The last rows or columns fill no whole cell, and are left out.")
        info = regridded(info, info.bounds, pattern.period)
        channels = _names_of_sites(pattern) if self.split else pattern.channels
        return replace(info, dtype=self.dtype, channels=channels, sensor=info.sensor.without_sites())

    def source_of(self, window: Window, info: ImageInfo) -> Window:
        assert info.sensor.pattern
        return Window(
            *(side * period for side, period in zip(window, info.sensor.pattern.period * 2, strict=True))
        )

    def working_bytes(self, info: ImageInfo) -> int:
        return 2 * np.dtype(np.float64).itemsize

    def flaws(self, block: Block, wanted: Window) -> np.ndarray | None:
        """A matrix may mix a superpixel's colours, so a flaw at any site is the whole pixel's."""
        if block.flaws is None:
            return None
        sites = np.stack([site for site, _ in _sites(block.flaws, block.info)], axis=-3)
        return sites if self.split else sites.max(axis=-3)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sites = _sites(block.pixels, block.info)
        if self.split:
            groups = [[site] for site, _ in sites]
        else:
            groups = [
                [site for site, own in sites if own == channel]
                for channel in sorted({own for _, own in sites})
            ]
        return np.stack([self._mean(group) for group in groups], axis=-3)

    def _mean(self, sites: list[np.ndarray]) -> np.ndarray:
        if len(sites) == 1 and sites[0].dtype == self.dtype:
            return sites[0]
        mean = sum(sites[1:], sites[0].astype(np.float64)) / len(sites)
        # Half of all means of two lie between integers, so rounding those up would add light.
        return to_dtype(mean if self.dtype.kind == "f" else np.rint(mean), self.dtype)


def _sites(mosaic: np.ndarray, info: ImageInfo) -> list[tuple[np.ndarray, int]]:
    """The samples at each site of whole cells, with their channel."""
    assert info.sensor.pattern
    return [(mosaic[..., rows, columns], channel) for rows, columns, channel in info.sensor.pattern.sites()]


def _names_of_sites(pattern: CFA) -> tuple[str, ...]:
    """Row by row, and numbered where a filter comes more than once: R, G1, G2, B; or G45_1."""
    filters = pattern.filters
    return tuple(
        name + f"{'_' * name[-1].isdigit()}{filters[: site + 1].count(name)}" * (filters.count(name) > 1)
        for site, name in enumerate(filters)
    )
