"""(light − dark) / flat, on the mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.corrections import FlatLevels
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.options import DARK, FLAT, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage, strips

_SATURATED = 0.99  # of the ceiling


@dataclass(frozen=True)
class Calibrate(Stage):
    """Without a dark, the black level is subtracted. Where the flat has no light, the result is NaN."""

    keeps_highlights: bool  # a flat dims the middle, where saturated samples would turn pink once balanced

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Calibrate | None":
        return cls(options.balances) if options.masters.keys() & {DARK, FLAT} else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor = replace(info.sensor, flat_levels=None)
        if black := sensor.black_level:
            white, saturation = (one and one - max(black) for one in (sensor.white_level, sensor.saturation))
            sensor = replace(
                sensor, black_level=(0.0,) * len(black), white_level=white, saturation=saturation
            )
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, output = block.info.sensor, self.describe(block.info)
        assert sensor.pattern
        period, bands = sensor.pattern.period, strips(wanted.shape)
        dark, flat = (
            block.masters[role].part(wanted) if role in block.masters else None for role in (DARK, FLAT)
        )
        # Tall enough that a band in any phase can be cut from them.
        tall = wanted._replace(bottom=wanted.top + bands[0].stop + period[0])
        tables = [
            by_site(one, period, tall)
            for one in (sensor.black_level, *(sensor.flat_levels or FlatLevels(None))[:2])
        ]
        result = np.empty(block.pixels.shape, output.dtype)
        with np.errstate(all="ignore"):
            for rows in bands:
                light, made = block.pixels[..., rows, :], result[..., rows, :]
                black, flat_black, means = (
                    one[rows.start % period[0] :][: light.shape[-2]] for one in tables
                )
                np.subtract(light, black if dark is None else dark[rows], out=made, dtype=made.dtype)
                if flat is None:
                    continue
                response = np.subtract(flat[rows], flat_black, dtype=made.dtype)
                if not response.min() > 0:
                    response[~(response > 0)] = np.nan
                response /= means
                made /= response
                if self.keeps_highlights:
                    np.maximum(
                        made, output.sensor.ceiling, out=made, where=light >= _SATURATED * sensor.ceiling
                    )
        return result


def by_site(values: Sequence[float] | None, period: tuple[int, int], window: Window) -> np.ndarray:
    """A value for each site of the cell, or else 0, laid out over `window`."""
    cell = np.roll(np.resize(np.array(values or 0, np.float32), period), (-window.top, -window.left), (0, 1))
    height, width = window.shape
    return np.tile(cell, (-(-height // period[0]), -(-width // period[1])))[:height, :width]
