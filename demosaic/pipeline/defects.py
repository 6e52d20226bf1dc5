"""Finding a sensor's bad pixels in its file's list, a mask, or the samples. `Fill` repairs them."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.sensor import by_site
from demosaic.core.window import Window
from demosaic.pipeline.options import AUTO, BAD_PIXELS, DARK, FLAT, PixelOptions
from demosaic.pipeline.outliers import isolated_outliers, outlier_reach
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import DEFECTIVE, Block, Finder

_DEAD_IN_A_FLAT = 0.5  # of its neighbours' response. A flat corrects smaller differences better than a repair


@dataclass(frozen=True)
class ListedDefects(Finder):
    flaw = DEFECTIVE

    windows: tuple[Window, ...]

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "ListedDefects | None":
        sensor = before.output.sensor
        is_stated = sensor.bad_pixels or sensor.bad_value is not None
        return cls(sensor.bad_pixels or ()) if options.camera_bad_pixels and is_stated else None

    @functools.cached_property
    def _sides(self) -> np.ndarray:
        return np.array(self.windows, np.int64).reshape(-1, 4)

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(info, sensor=replace(info.sensor, bad_pixels=None, bad_value=None))

    def find(self, block: Block, wanted: Window) -> np.ndarray:
        value = block.info.sensor.bad_value
        found = np.zeros(wanted.shape, bool) if value is None else block.pixels == value
        sides = (self._sides - wanted[:2] * 2).clip(0, wanted.shape * 2)
        for top, left, bottom, right in sides[(sides[:, :2] < sides[:, 2:]).all(axis=1)].tolist():
            found[..., top:bottom, left:right] = True
        return found


@dataclass(frozen=True)
class MaskedDefects(Finder):
    flaw = DEFECTIVE

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "MaskedDefects | None":
        return cls() if BAD_PIXELS in options.masters else None

    def find(self, block: Block, wanted: Window) -> np.ndarray:
        return block.masters[BAD_PIXELS].part(wanted) != 0


@dataclass(frozen=True)
class OutlyingDefects(Finder):
    """Those of the dark if there is one, or else of each frame; and the dead pixels of a flat."""

    flaw = DEFECTIVE

    period: tuple[int, int]

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "OutlyingDefects | None":
        pattern = before.output.sensor.pattern
        return cls(pattern.period) if options.bad_pixels == AUTO and pattern else None

    @property
    def halo(self) -> int:
        return outlier_reach(self.period)

    def working_bytes(self, info: ImageInfo) -> int:
        return 6 * np.dtype(np.float32).itemsize

    def find(self, block: Block, wanted: Window) -> np.ndarray | None:
        if min(block.info.shape) < 2 * max(self.period):
            return None
        masters = {role: master.part(block.window) for role, master in block.masters.items()}
        step = float(block.info.dtype.kind != "f")
        if DARK in masters:
            found = isolated_outliers(masters[DARK], self.period, step)
        else:
            found = np.empty(block.pixels.shape, bool)
            for frame in np.ndindex(found.shape[:-2]):
                samples = block.pixels[frame]
                if block.flaws is not None:
                    samples = np.where(block.flaws[frame], np.float32(np.nan), samples)
                found[frame] = isolated_outliers(samples, self.period, step, spares_stars=True)
        if levels := block.info.sensor.flat_levels:
            black = by_site(levels.black, self.period, block.window)
            found |= isolated_outliers(masters[FLAT] - black, self.period, 0, least_share=_DEAD_IN_A_FLAT)
        return found[..., *wanted.slices_in(block.window)]
