"""Missing samples are found before all else, and their pixels are marked after all else.

In between they travel as a block's `flaws`, and `Fill` has given them values that no method trips over.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.missing import marked, missing_in
from demosaic.core.window import Window
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import MISSING, Block, Finder, Stage


@dataclass(frozen=True)
class FindMissing(Finder):
    flaw = MISSING

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "FindMissing | None":
        info = before.output
        return cls() if info.dtype.kind == "f" or info.nodata is not None else None

    @classmethod
    def after_calibration(cls, options: PixelOptions, before: Pipeline) -> "FindMissing | None":
        """A master may lack a sample, or a flat have no light."""
        return cls() if before.has(Calibrate) else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, nodata=None)

    def find(self, block: Block, wanted: Window) -> np.ndarray | None:
        return missing_in(block.pixels, block.info.nodata)


@dataclass(frozen=True)
class MarkMissing(Stage):
    """Floats get NaN. Integers get `nodata`, which no other pixel then has; without one they get 0."""

    nodata: float | None
    masks: bool = False  # whether the result is a masked array too

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "MarkMissing | None":
        if not before.has(FindMissing):
            return None
        mosaic, dtype, flat = before.input, before.output.dtype, before.input.sensor.flat_levels
        if mosaic.nodata is None and flat and flat.has_gaps:
            return cls(nodata_of_result(math.nan, np.dtype(float), dtype))
        return cls(nodata_of_result(mosaic.nodata, mosaic.dtype, dtype))

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, nodata=self.nodata)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        missing = block.having(MISSING)
        pixels = marked(block.pixels, missing, self.nodata, block.info.sensor.white_level)
        return (
            np.ma.MaskedArray(pixels, False if missing is None else missing.copy()) if self.masks else pixels
        )


def nodata_of_result(nodata: float | None, stored: np.dtype, dtype: np.dtype) -> float | None:
    """Only a mosaic that is known to need one takes a value away from its result."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        return math.nan
    return nodata if dtype.name == stored.name else int(np.iinfo(dtype).min)
