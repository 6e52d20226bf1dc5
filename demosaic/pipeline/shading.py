"""A lens's shading, undone with the gain maps and the vignettes that the file gives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.corrections import GainMap, Vignette
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage, strips


@dataclass(frozen=True)
class Shading(Stage):
    """On a mosaic whose black is at 0. As DNG prescribes, no gain lifts a sample beyond saturation."""

    @classmethod
    def asked(cls, options: PixelOptions, before: Pipeline) -> "Shading | None":
        return cls() if options.camera_flat and before.output.sensor.is_shaded else None

    def describe(self, info: ImageInfo) -> ImageInfo:
        sensor = replace(info.sensor, gain_maps=None, vignettes=None)
        return replace(info, dtype=np.result_type(info.dtype, np.float32), sensor=sensor)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        sensor, mosaic = block.info.sensor, block.pixels.astype(np.result_type(block.info.dtype, np.float32))
        undo_shading(sensor, mosaic, wanted)
        return np.minimum(mosaic, sensor.ceiling, out=mosaic)


def undo_shading(sensor: Sensor, mosaic: np.ndarray, window: Window) -> None:
    """Multiplies floats that cover `window` by the sensor's gains, in place."""
    for gain_map in sensor.gain_maps or ():
        _apply_map(gain_map, mosaic, window)
    for vignette in sensor.vignettes or ():
        _apply_vignette(vignette, mosaic, window)


def _apply_map(gain_map: GainMap, mosaic: np.ndarray, window: Window) -> None:
    area, gains = gain_map.area, np.array(gain_map.gains, np.float32)
    inside, places, spans = area.within(window), [], []
    for axis, pitch in enumerate(gain_map.pitch):
        first = inside[axis] + (area[axis] - inside[axis]) % pitch
        fractions = (
            np.arange(first, inside[axis + 2], pitch) + 0.5 - gain_map.image[axis]
        ) / gain_map.image.shape[axis]
        places.append(
            ((fractions - gain_map.origin[axis]) / gain_map.spacing[axis]).clip(0, gains.shape[axis] - 1)
        )
        spans.append(slice(first - window[axis], inside[axis + 2] - window[axis], pitch))
    samples, (rows, columns) = mosaic[..., spans[0], spans[1]], places
    for strip in strips((len(rows), len(columns))):
        reached = slice(int(rows[strip][0]), int(rows[strip][-1]) + 2)
        across = np.ascontiguousarray(_between(gains[reached].T, columns).T)
        samples[..., strip, :] *= _between(across, rows[strip] - reached.start)


def _between(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Its rows at fractional places."""
    before = places.astype(np.intp)
    rows = np.diff(table, axis=0, append=table[-1:])[before]
    rows *= (places - before).astype(np.float32)[:, np.newaxis]
    rows += table[before]
    return rows


def _apply_vignette(vignette: Vignette, mosaic: np.ndarray, window: Window) -> None:
    image, centre = vignette.image, vignette.centre
    radius = math.hypot(*(max(part, 1 - part) * side for part, side in zip(centre, image.shape, strict=True)))
    middle = [image[axis] + centre[axis] * image.shape[axis] - 0.5 for axis in (0, 1)]
    down, across = (
        np.square((np.arange(window[axis], window[axis + 2]) - middle[axis]) / radius).astype(np.float32)
        for axis in (0, 1)
    )
    for strip in strips(window.shape):
        square = down[strip, np.newaxis] + across
        gain = np.zeros_like(square)
        for coefficient in np.trim_zeros(vignette.coefficients, "b")[::-1]:
            gain += np.float32(coefficient)
            gain *= square
        mosaic[..., strip, :] *= gain + 1
