"""What the networks of `joint` see and should answer. Images here are (3, y, x) floats from 0 to 255."""

import numpy as np

from demosaic.core.window import Window
from demosaic.methods.any_pattern import SampleNoise
from demosaic.methods.joint_features import Layout, features
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.periodic import PeriodicMosaic
from training import variants
from training.patches import Example, cells
from training.variants import Random

NOISELESS = SampleNoise(0.0, 0.0, 1.0)


def own_sites(layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
    """Where each colour is measured, as (3, y, x)."""
    return np.equal.outer(range(3), layout.pattern.channel_map(*map(np.arange, shape)))


def sampled(layout: Layout, rgb: np.ndarray, noise: SampleNoise, rng: Random) -> np.ndarray:
    samples = (rgb * own_sites(layout, rgb.shape[1:])).sum(0)
    return samples + np.sqrt(noise.variances(samples)) * rng.standard_normal(samples.shape, np.float32)


def example(layout: Layout, rgb: np.ndarray, samples: np.ndarray, noise: SampleNoise) -> Example:
    """The target is `rgb`, which has none of the samples' noise."""
    canvas = Canvas((len(samples), samples.shape[1]), (0, 0), np.dtype(np.float32))
    mosaic = PeriodicMosaic(canvas, samples.astype(np.float32), layout.pattern, rgb, keeps_samples=not noise)
    seen = features(layout, mosaic, noise, Window(0, 0, *canvas.shape))
    arrays = cells(np.array(seen.planes)), cells((rgb - seen.start) / seen.unit)
    return Example(*(np.ascontiguousarray(each.transpose(1, 2, 0)) for each in arrays))


def clean_example(layout: Layout, swapped: float, image: np.ndarray, rng: Random) -> Example:
    if rng.random() < 0.02:
        stars = variants.noisy(variants.star_field(variants.crop(image, rng, True), rng), rng)
        reference = variants.quantised(stars, eight_bit=False)
    else:
        reference = variants.variant(image, rng, restyle=True, swapped=swapped)
    rgb = reference / np.float32(257)
    return example(layout, rgb, sampled(layout, rgb, NOISELESS, rng), NOISELESS)


def _log_uniform(least: float, most: float, rng: Random) -> float:
    return least * (most / least) ** rng.random()


def noisy_example(layout: Layout, swapped: float, image: np.ndarray, rng: Random) -> Example:
    rgb, kind = variants.restyled(variants.crop(image, rng, True), rng, swapped), rng.random()
    if kind < 0.6:
        noise = SampleNoise(rng.uniform(0.7, 5.6) ** 2, 0.0, 1.0)
    else:
        rgb = variants.linear(rgb, rng) if kind < 0.92 else variants.star_field(rgb, rng)
        shot = _log_uniform(0.004, 3, rng)  # white is 85 to 64,000 electrons
        sigma = shot * rng.uniform(0, 5) + _log_uniform(0.01, 1, rng)
        noise = SampleNoise(sigma, shot * (rng.random() < 0.85), 1.0)
    rgb = (255 * rgb.clip(0, 1)).astype(np.float32)
    samples = sampled(layout, rgb, noise, rng)
    is_stored_in_integers = rng.random() < 0.25
    return example(layout, rgb, samples.clip(0, 255) if is_stored_in_integers else samples, noise)
