"""Batches of patches, drawn where the error is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

PATCH = 40  # cells
POOL = 400
_PATCHES_PER_VARIANT = 24


@dataclass(frozen=True)
class Example:
    """Both arrays are (y, x, channel), with one row for each row of 2×2 cells."""

    features: np.ndarray
    correction: np.ndarray


def cells(planes: np.ndarray) -> np.ndarray:
    """(4 × plane + site, y, x), from (plane, y, x)."""
    rows, columns = planes.shape[1] // 2, planes.shape[2] // 2
    split = planes.reshape(-1, rows, 2, columns, 2).transpose(0, 2, 4, 1, 3)
    return split.reshape(-1, rows, columns).astype(np.float32)


class Patches:
    """Batch number n depends only on the seed and n, so a resumed run sees what an unbroken one would.

    A mean of PSNRs weighs each image's squared error by its inverse. Drawing an image's patches in proportion
    to their error, and scaling each to unit error, has that expectation and spends no time on flat areas.

    `make` gives an example of a random variant of an image. Patches start on multiples of `period` cells.
    A batch draws on the latest `pool` variants, which are held in memory.
    """

    def __init__(
        self,
        images: Sequence[np.ndarray],
        make: Callable[[np.ndarray, np.random.Generator], Example],
        size: int,
        seed: int,
        least_error: float,
        period: int = 1,
        pool: int = POOL,
    ) -> None:
        self._images, self._make, self._pool = images, make, pool
        self._size, self._seed, self._least_error, self._period = size, seed, least_error, period
        sides = np.sqrt([image.size for image in images])
        self._shares = sides / sides.sum()
        self._held: dict[int, tuple[Example, np.ndarray]] = {}

    def _make_variant(self, number: int) -> tuple[Example, np.ndarray]:
        """An example, and the running total of the error of the patch at each corner."""
        rng = np.random.default_rng([self._seed, 0, number])
        made = self._make(self._images[rng.choice(len(self._images), p=self._shares)], rng)
        errors = uniform_filter(np.square(made.correction).mean(2), PATCH, origin=-(PATCH // 2))
        corners = errors[: 1 - PATCH : self._period, : 1 - PATCH : self._period] + self._least_error / 100
        return made, np.cumsum(corners, dtype=np.float64).reshape(corners.shape)

    def __getitem__(self, step: int) -> tuple[Example, np.ndarray]:
        """The patches, and the scale of each."""
        rng = np.random.default_rng([self._seed, 1, step])
        features, corrections = [], []
        oldest = step * self._size // _PATCHES_PER_VARIANT
        self._held = {number: each for number, each in self._held.items() if number >= oldest}
        for number in (oldest + rng.integers(min(self._pool, self._size + step), size=self._size)).tolist():
            if number not in self._held:
                self._held[number] = self._make_variant(number)
            made, totals = self._held[number]
            corner = int(np.searchsorted(totals.ravel(), rng.random() * totals[-1, -1]))
            top, left = (self._period * k for k in divmod(corner, totals.shape[1]))
            features.append(made.features[top : top + PATCH, left : left + PATCH])
            corrections.append(made.correction[top : top + PATCH, left : left + PATCH])
        batch = Example(np.ascontiguousarray(features), np.ascontiguousarray(corrections))
        errors = np.square(batch.correction).mean((1, 2, 3), keepdims=True)
        return batch, 1 / np.sqrt(errors + self._least_error)
