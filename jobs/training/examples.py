"""What the network sees and should answer, and batches of it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

import demosaic
from training.variants import variant

PATCH = 40  # cells
_POOL = 400  # variants that a batch draws on
_STEPS_PER_VARIANT = 3
_LEAST_ERROR = (0.4 / 255) ** 2  # below it, an image has little to teach but its rounding

# A cell's twelve values are numbered 4 × colour + site, with the sites in the order R, G, G, B.
# These are the first and then the second colour that each site lacks.
_MISSING = [4, 1, 2, 3, 8, 9, 10, 7]


@dataclass(frozen=True)
class Example:
    """Both arrays are (y, x, channel), with one row for each row of 2×2 cells."""

    features: np.ndarray
    correction: np.ndarray


def _cells(rgb: np.ndarray) -> np.ndarray:
    rows, columns = rgb.shape[1] // 2, rgb.shape[2] // 2
    split = rgb.reshape(3, rows, 2, columns, 2).transpose(0, 2, 4, 1, 3)
    return split.reshape(12, rows, columns).astype(np.float32) / 65535


def example(reference: np.ndarray, estimates: Sequence[str]) -> Example:
    """From a (3, y, x) uint16 image with even sides. The features are those of demosaic.methods.learned."""
    cfa = demosaic.mosaic(reference.transpose(1, 2, 0), "RGGB")
    each = [
        _cells(demosaic.demosaic(cfa, "RGGB", name, dtype="float32", channel_axis=0, threads=1))
        for name in estimates
    ]
    start = sum(each[1:], each[0]) / len(each)
    level = uniform_filter(start.reshape(3, 4, *start.shape[1:]).mean(1), (0, 3, 3))
    features = [start - level.repeat(4, 0), *((other - each[0])[_MISSING] for other in each[1:])]
    correction = (_cells(reference) - start)[_MISSING]
    return Example(np.concatenate(features).transpose(1, 2, 0), correction.transpose(1, 2, 0))


class Batches:
    """Batch number n depends only on the seed and n, so a resumed run sees what an unbroken one would.

    A mean of PSNRs weighs each image's squared error by its inverse. Drawing an image's patches in proportion
    to their error, and scaling each to unit error, has that expectation and spends no time on flat areas.
    """

    def __init__(
        self, images: Sequence[np.ndarray], estimates: Sequence[str], size: int, seed: int, restyle: bool
    ) -> None:
        self._images, self._estimates = images, estimates
        self._size, self._seed, self._restyle = size, seed, restyle
        sides = np.sqrt([image.size for image in images])
        self._shares = sides / sides.sum()
        self._variant = functools.lru_cache(maxsize=2 * _POOL)(self._make_variant)

    def _make_variant(self, number: int) -> tuple[Example, np.ndarray]:
        """An example, and the running total of the error of the patch at each corner."""
        rng = np.random.default_rng([self._seed, 0, number])
        image = self._images[rng.choice(len(self._images), p=self._shares)]
        made = example(variant(image, rng, self._restyle), self._estimates)
        errors = uniform_filter(np.square(made.correction).mean(2), PATCH, origin=-(PATCH // 2))
        return made, np.cumsum(errors[: 1 - PATCH, : 1 - PATCH] + _LEAST_ERROR / 100, dtype=np.float64)

    def __getitem__(self, step: int) -> Example:
        rng = np.random.default_rng([self._seed, 1, step])
        features, corrections = [], []
        for number in step // _STEPS_PER_VARIANT + rng.integers(
            min(_POOL, self._size + step), size=self._size
        ):
            made, totals = self._variant(int(number))
            corner = int(np.searchsorted(totals, rng.random() * totals[-1]))
            top, left = divmod(corner, made.features.shape[1] - PATCH + 1)
            window = np.s_[top : top + PATCH, left : left + PATCH]
            scale = 1 / np.sqrt(np.square(made.correction[window]).mean() + _LEAST_ERROR)
            features.append(made.features[window] * scale)
            corrections.append(made.correction[window] * scale)
        return Example(np.ascontiguousarray(features), np.ascontiguousarray(corrections))
