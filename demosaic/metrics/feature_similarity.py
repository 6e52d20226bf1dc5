"""Feature similarity, FSIM and its colour form FSIMc (Zhang, Zhang, Mou and Zhang 2011).

The index is defined on a copy reduced to a short side near 256 pixels. Tiles add into that copy; the rest
takes a Fourier transform and a median of all of it, so it is the finishing step. Where neither image has
any feature the published form is 0/0, and here every pixel then has the same weight.
"""

import functools
import math

import numpy as np

from demosaic.metrics.colour import mix
from demosaic.metrics.reduction import Reduction, ScoredTile

REDUCED_SIDE = 256
RGB_TO_YIQ = np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
WAVELENGTHS = (6, 12, 24, 48)
ORIENTATIONS = 4
RADIAL_SPREAD = 0.55
ANGULAR_SPREAD = math.pi / ORIENTATIONS / 1.2
LOW_PASS_CUTOFF, LOW_PASS_POWER = 0.45, 30
NOISE_FACTOR = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7
CONGRUENCY_CONSTANT, GRADIENT_CONSTANT, CHROMA_CONSTANT = 0.85, 160, 200  # on 0-255
CHROMA_POWER = 0.03
FEATURELESS = 1e-9  # a mean congruency that is only the transform's rounding


def _reduction_factor(shape: tuple[int, int]) -> int:
    return max(1, math.floor(min(shape) / REDUCED_SIDE + 0.5))


def reduced_shape(shape: tuple[int, int]) -> tuple[int, int]:
    factor = _reduction_factor(shape)
    return -(-shape[0] // factor), -(-shape[1] // factor)


def _reduced(tile: ScoredTile, image: np.ndarray) -> np.ndarray:
    """This tile's share of the reduced image, on 0-255."""
    factor = _reduction_factor(tile.scored.shape)
    core = tile.core.moved(-tile.scored.top, -tile.scored.left)
    blocks, places = image[tile.inner()], []
    for axis, span in enumerate(core.slices):
        block_of = (np.arange(span.start, span.stop) + (factor - 1) // 2) // factor
        starts = np.flatnonzero(np.diff(block_of, prepend=-1))
        blocks = np.add.reduceat(blocks, starts, axis=axis, dtype=np.float64)
        places.append(slice(block_of[0], block_of[-1] + 1))
    height, width = reduced_shape(tile.scored.shape)
    # Blocks are centred on their samples, so the last few pixels can fall into one that is not kept.
    reduced = np.zeros((3, height + 1, width + 1))
    reduced[:, *places] = np.moveaxis(blocks, -1, 0) * (255 / tile.peak / factor**2)
    return reduced[:, :height, :width]


def _sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    return np.stack([tile.of_reference(_reduced), _reduced(tile, result)])


@functools.lru_cache(maxsize=2)
def _filter_bank(shape: tuple[int, int]) -> list[tuple[np.ndarray, float]]:
    """For each orientation, log-Gabor filters by scale, and the gain from median power to noise power."""
    from scipy.fft import ifft2

    down, across = (np.fft.fftfreq(n) * n / (n - n % 2) for n in shape)
    radius = np.hypot(down[:, None], across)
    angle = np.arctan2(-down[:, None], across)
    radius[0, 0] = 1
    radial = np.exp(
        -(np.log(np.multiply.outer(WAVELENGTHS, radius)) ** 2) / (2 * math.log(RADIAL_SPREAD) ** 2)
    )
    radial /= 1 + (radius / LOW_PASS_CUTOFF) ** LOW_PASS_POWER
    radial[:, 0, 0] = 0
    bank = []
    for orientation in range(ORIENTATIONS):
        turn = (angle - orientation * math.pi / ORIENTATIONS + math.pi) % math.tau - math.pi
        filters = radial * np.exp(-(turn**2) / (2 * ANGULAR_SPREAD**2))
        response = np.sum(ifft2(filters.sum(axis=0)).real ** 2)
        bank.append((filters, radius.size * response / (math.log(2) * np.sum(filters[0] ** 2))))
    return bank


def _phase_congruency(luma: np.ndarray) -> np.ndarray:
    from scipy.fft import fft2, ifft2

    spectrum = fft2(luma)
    energy, amplitude = np.zeros(luma.shape), np.zeros(luma.shape)
    for filters, noise_gain in _filter_bank(luma.shape):
        responses = ifft2(filters * spectrum, overwrite_x=True)
        total = responses.sum(axis=0)
        aligned = responses * (total / (np.abs(total) + 1e-4)).conj()
        sizes = np.abs(responses)
        noise = NOISE_FACTOR * np.sqrt(np.median(sizes[0] ** 2) * noise_gain)
        energy += np.maximum((aligned.real - np.abs(aligned.imag)).sum(axis=0) - noise, 0)
        amplitude += sizes.sum(axis=0)
    return np.divide(energy, amplitude, out=np.zeros(luma.shape), where=amplitude != 0)


def _gradient(luma: np.ndarray) -> np.ndarray:
    from scipy.ndimage import correlate

    return np.hypot(correlate(luma, SCHARR, mode="constant"), correlate(luma, SCHARR.T, mode="constant"))


def _similarity(a: np.ndarray, b: np.ndarray, constant: float) -> np.ndarray:
    return (2 * a * b + constant) / (a * a + b * b + constant)


def _finish(reduced: np.ndarray, peak: float) -> dict[str, float]:
    (y1, i1, q1), (y2, i2, q2) = (mix(RGB_TO_YIQ, image) for image in reduced)
    first, second = _phase_congruency(y1), _phase_congruency(y2)
    luma = _similarity(first, second, CONGRUENCY_CONSTANT)
    luma *= _similarity(_gradient(y1), _gradient(y2), GRADIENT_CONSTANT)
    chroma = _similarity(i1, i2, CHROMA_CONSTANT) * _similarity(q1, q2, CHROMA_CONSTANT)
    # The real part of the complex power.
    chroma = np.abs(chroma) ** CHROMA_POWER * np.where(chroma < 0, math.cos(math.pi * CHROMA_POWER), 1)
    congruency = np.maximum(first, second)
    weights = congruency if congruency.mean() > FEATURELESS else None
    return {
        "fsim": float(np.average(luma, weights=weights)),
        "fsimc": float(np.average(luma * chroma, weights=weights)),
    }


FSIM = Reduction("fsim", _sums, _finish, least_side=2)
