"""The mixture's classes of colour patches, which know nothing of a pattern or of noise."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

PATCH = 8
VALUES = 3 * PATCH**2  # of a patch: (channel, y, x)
_SHIPPED = Path(__file__).with_name("weights") / "mixture.npz"
_LOWER = np.tril_indices(VALUES)


class Model(NamedTuple):
    covariances: np.ndarray  # (class, value, value), of patches whose channels have no mean
    shares: np.ndarray

    def save(self, path: Path) -> None:
        """Roots are stored, since rounding those cannot make a variance negative."""
        roots = np.linalg.cholesky(self.covariances + 1e-5 * np.eye(VALUES))
        with open(path, "wb") as file:
            np.savez_compressed(file, roots=roots[:, *_LOWER].astype(np.float16), shares=self.shares)

    @classmethod
    def load(cls, path: Path) -> "Model":
        with np.load(path) as stored:
            roots = np.zeros((len(stored["shares"]), VALUES, VALUES))
            roots[:, *_LOWER] = stored["roots"]
            return cls(roots @ roots.mT, stored["shares"])


@functools.cache
def shipped_model() -> Model:
    return Model.load(_SHIPPED)
