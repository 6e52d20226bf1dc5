"""A method that is told the sensor's noise, and removes it as it demosaics.

A method takes one noise for the whole image, with black at 0. So it is given the mosaic less its black level,
and dimmed again where a flat or a gain map has brightened it. Both are put back in its result.
White balance stays in, since methods expect balanced colours, and the noise is then the colours' mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.corrections import FlatLevels
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor, by_site
from demosaic.core.window import Window
from demosaic.methods.dtypes import to_dtype
from demosaic.pipeline.demosaic import Demosaic
from demosaic.pipeline.options import FLAT, PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.shading import Shading, undo_shading
from demosaic.pipeline.stage import Block, Stage

_LEAST_BOX = 6  # pixels that a response is averaged over each way, twice
_RESPONSES = (1 / 64, 4)  # beyond these lie only a flat's holes and hot pixels


@dataclass(frozen=True)
class Denoise(Stage):
    demosaic: Demosaic
    flat: FlatLevels | None = None  # if the mosaic has been divided by one
    shaded: Sensor | None = None  # whose gain maps and vignettes have been applied

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Denoise | None":
        if not options.denoise:
            return None
        stage, stated, sensor = Demosaic.of(options, before), before.input.sensor, before.output.sensor
        if sensor.noise_profile and sensor.white_level:
            stage = replace(stage, method=stage.method.told(sensor.noise_profile.in_levels(sensor.span)))
        return cls(stage, stated.flat_levels, stated if before.has(Shading) else None)

    @property
    def halo(self) -> int:
        return self.demosaic.halo + (2 * max(self._box) - 2 if self.flat or self.shaded else 0)

    @property
    def revisions(self) -> dict[str, int]:
        return super().revisions | self.demosaic.revisions

    def describe(self, info: ImageInfo) -> ImageInfo:
        return self.demosaic.describe(info)

    def working_bytes(self, info: ImageInfo) -> int:
        precision, channels = np.result_type(info.dtype, np.float32), len(self.demosaic.pattern.channels)
        return self.demosaic.working_bytes(info) + (4 + 2 * channels) * precision.itemsize

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, pattern = block.info.sensor, self.demosaic.pattern
        assert sensor.noise_profile, "the survey settles it"
        is_offset = any(sensor.black_level or ()) or sensor.noise_profile.pedestal
        # With no noise the samples are kept, which a trip there and back would round.
        if not (any(sensor.noise_profile) and (is_offset or self.flat or self.shaded)):
            return self.demosaic.apply(block, wanted)
        precision = np.result_type(block.info.dtype, np.float32)
        mosaic = block.pixels - by_site(sensor.black_level, pattern.period, block.window, precision)
        response = self._response(block)
        mosaic *= response
        mosaic -= sensor.noise_profile.pedestal
        info = replace(block.info, dtype=precision, sensor=replace(sensor, white_level=sensor.span))
        planes = replace(self.demosaic, dtype=precision).apply(
            block._replace(pixels=mosaic, info=info), wanted
        )
        planes += sensor.noise_profile.pedestal
        planes /= response[wanted.slices_in(block.window)]

        blacks = np.resize(sensor.black_level or 0.0, len(pattern.filters))
        result = np.empty(planes.shape, self.demosaic.dtype)
        for channel, name in enumerate(pattern.channels):
            black = precision.type(blacks[np.equal(pattern.filters, name)].mean())
            result[..., channel, :, :] = to_dtype(planes[..., channel, :, :] + black, result.dtype)
        return result

    @property
    def _box(self) -> list[int]:
        """Whole cells, so that a mean over it shows no pattern."""
        return [_LEAST_BOX + -_LEAST_BOX % side for side in self.demosaic.pattern.period]

    def _response(self, block: Block) -> np.ndarray:
        """The share of each pixel's value that the sensor recorded.

        It is smoothed, since a flat's own grain must stay divided out.
        """
        window, period = block.window, self.demosaic.pattern.period
        if not (self.flat or self.shaded):
            return np.broadcast_to(np.float32(1), window.shape)
        response = np.ones(window.shape, np.float32)
        if self.shaded:
            undo_shading(self.shaded, response, window)
            response = 1 / response.clip(1 / _RESPONSES[1])
        if self.flat:
            lit = block.masters[FLAT].part(window) - by_site(self.flat.black, period, window)
            response *= lit / by_site(self.flat.means, period, window)
        response = np.nan_to_num(response).clip(*_RESPONSES)
        return _smoothed(_smoothed(response, self._box[0]).T, self._box[1]).T


def _smoothed(plane: np.ndarray, box: int) -> np.ndarray:
    """Down its columns, by sums in an order that is the same for every row. Near an end it is constant."""
    box = min(box, (len(plane) + 1) // 2)
    for _ in range(2):
        rows = len(plane) - box + 1
        plane = sum((plane[first : first + rows] for first in range(1, box)), plane[:rows]) / box
    return np.pad(plane, [(box - 1, box - 1), (0, 0)], "edge")
