"""(light − dark) / flat, on the mosaic."""

import functools
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.core.corrections import FlatLevels
from demosaic.core.fits_values import Revaluing
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import by_site
from demosaic.core.window import Window
from demosaic.methods.dtypes import for_kernel
from demosaic.pipeline.options import DARK, FLAT, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.regridding import revalued
from demosaic.pipeline.stage import Block, Stage
from demosaic.stencil.compiler.codegen import halide_type, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, Routine
from demosaic.stencil.runtime.calls import call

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
        info = revalued(info, Revaluing(max(black or [0.0])))
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, output = block.info.sensor, self.describe(block.info)
        assert sensor.pattern
        period, flat = sensor.pattern.period, sensor.flat_levels or FlatLevels(None)
        masters = {
            role: for_kernel(block.masters[role].part(wanted)) for role in block.masters.keys() & {DARK, FLAT}
        }
        levels = {} if DARK in masters else {"black": sensor.black_level}
        levels |= {"flat_black": flat.black, "means": flat.means} if FLAT in masters else {}
        first_rows = wanted._replace(bottom=wanted.top + period[0])
        tables = {name: by_site(values, period, first_rows) for name, values in levels.items()}
        result = np.empty(block.pixels.shape, output.dtype)
        for frame in np.ndindex(result.shape[:-2]):
            planes = {"light": for_kernel(block.pixels[frame]), **masters, "result": result[frame]}
            routine = _CalibrateRows(**{name: plane.dtype.name for name, plane in planes.items()})
            for row in range(min(period[0], wanted.shape[0])):
                rows = {name: plane[row :: period[0]] for name, plane in planes.items()}
                call(routine, **rows, **{name: table[row] for name, table in tables.items()})
        if self.keeps_highlights and FLAT in masters:
            np.maximum(
                result, output.sensor.ceiling, out=result, where=block.pixels >= _SATURATED * sensor.ceiling
            )
        return result


@dataclass(frozen=True, kw_only=True)
class _CalibrateRows(Routine):
    """Of rows that have the same filters. Each field is the dtype of that plane."""

    light: str
    dark: str | None = None
    flat: str | None = None
    result: str

    def arguments(self) -> Arguments:
        levels = ["black"] * (self.dark is None) + ["flat_black", "means"] * (self.flat is not None)
        planes = {
            name: ArrayArgument(dtype, 2, written=name == "result")
            for name, dtype in vars(self).items()
            if dtype
        }
        return {**planes, **dict.fromkeys(levels, ArrayArgument("float32", 1))}

    def define(self, given: SimpleNamespace) -> Any:
        real = functools.partial(hl.cast, halide_type(self.result))
        value = real(given.light[x, y]) - real(given.dark[x, y] if self.dark else given.black[x])
        if self.flat:
            response = real(given.flat[x, y]) - real(given.flat_black[x])
            is_lit = (response > real(0)) & hl.is_finite(response)
            value = hl.select(is_lit, value * real(given.means[x]) / response, real(hl.f32(math.nan)))
        result = hl.Func("result")
        result[x, y] = value
        result.vectorize(x, lanes(self.result), hl.TailStrategy.GuardWithIf)
        return result
