"""A method as a stage: from a mosaic to a channel for each of its filters."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.methods import Method
from demosaic.methods.dtypes import KERNEL_DTYPES
from demosaic.pipeline.colour import working_dtype
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage


@dataclass(frozen=True)
class Demosaic(Stage):
    method: Method
    pattern: CFA
    dtype: np.dtype  # of the result, which keeps the mosaic's scale
    reach: int | None = None  # in place of the method's halo, which makes the result depend on the tiles
    channel_axis: int = -3  # where the channels lie in the result's memory; its axes are always a block's

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Demosaic | None":
        return cls.of(options, before) if options.interpolates and not options.denoise else None

    @classmethod
    def of(cls, options: PixelOptions, before: Pipeline) -> "Demosaic":
        dtype = working_dtype(options, before.input.dtype)
        pattern = before.output.sensor.pattern
        assert pattern
        return cls(options.method_on(pattern), pattern, dtype, options.halo)

    @functools.cached_property
    def halo(self) -> int:
        # A last tile that is one pixel wide must still hold all of the pattern.
        least, exact = max(self.pattern.period) - 1, self.method.halo_on(self.pattern)
        return exact if self.reach is None else min(max(self.reach, least), exact)

    @property
    def revisions(self) -> dict[str, int]:
        return super().revisions | {self.method.name: self.method.revision}

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor = info.sensor
        assert sensor.pattern
        return replace(
            info, dtype=self.dtype, channels=sensor.pattern.channels, sensor=sensor.without_sites()
        )

    def working_bytes(self, info: ImageInfo) -> int:
        precision = np.result_type(info.dtype, np.float32).itemsize
        # Kernels take and give only some dtypes, and the rest go through whole planes of floats.
        converted = not {info.dtype, self.dtype} <= set(KERNEL_DTYPES)
        return self.method.definition.bytes_per_pixel * precision // 4 + converted * (
            precision + len(self.pattern.channels) * (precision + 24)
        )

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, frames = block.info.sensor, block.pixels.shape[:-2]
        assert sensor.pattern and sensor.white_level
        shape = [*frames, *wanted.shape]
        shape.insert(self.channel_axis % (len(shape) + 1), len(sensor.pattern.channels))
        planes = np.moveaxis(np.empty(shape, self.dtype), self.channel_axis, -3)
        top, left = block.window[:2]
        for frame in np.ndindex(frames):
            self.method.fill(
                planes[frame],
                block.pixels[frame],
                self.pattern,
                white_level=sensor.white_level,
                corner=(wanted.top - top, wanted.left - left),
                origin=(top, left),
                threads=block.threads,
            )
        return planes
