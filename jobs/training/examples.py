"""What the network of `learned` sees and should answer, and batches of it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

import demosaic
from training.patches import Example, Patches, cells
from training.variants import variant

_LEAST_ERROR = (0.4 / 255) ** 2  # below it, an image has little to teach but its rounding

# A cell's twelve values are numbered 4 × colour + site, with the sites in the order R, G, G, B.
# These are the first and then the second colour that each site lacks.
MISSING = [4, 1, 2, 3, 8, 9, 10, 7]


def _cells(rgb: np.ndarray) -> np.ndarray:
    return cells(rgb) / 65535


def example(reference: np.ndarray, estimates: Sequence[str]) -> Example:
    """From a (3, y, x) uint16 image with even sides. The features are those of demosaic.methods.learned."""
    cfa = demosaic.mosaic(reference.transpose(1, 2, 0), "RGGB")
    each = [
        _cells(demosaic.demosaic(cfa, "RGGB", name, dtype="float32", channel_axis=0, threads=1))
        for name in estimates
    ]
    start = sum(each[1:], each[0]) / len(each)
    level = uniform_filter(start.reshape(3, 4, *start.shape[1:]).mean(1), (0, 3, 3))
    features = [start - level.repeat(4, 0), *((other - each[0])[MISSING] for other in each[1:])]
    correction = (_cells(reference) - start)[MISSING]
    return Example(np.concatenate(features).transpose(1, 2, 0), correction.transpose(1, 2, 0))


class Batches:
    def __init__(
        self, images: Sequence[np.ndarray], estimates: Sequence[str], size: int, seed: int, restyle: bool
    ) -> None:
        def make(image: np.ndarray, rng: np.random.Generator) -> Example:
            return example(variant(image, rng, restyle), estimates)

        self._patches = Patches(images, make, size, seed, _LEAST_ERROR)

    def __getitem__(self, step: int) -> Example:
        batch, scales = self._patches[step]
        return Example(batch.features * scales, batch.correction * scales)
