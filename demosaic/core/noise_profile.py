"""How noisy a sensor's samples are."""

from typing import NamedTuple

import numpy as np

LEVELS = 255  # users state noise on this scale from black to white, so that it means the same at any depth
NOISE_PARAMETERS = ("sigma", "shot")  # by which a method is told the noise


class NoiseProfile(NamedTuple):
    """A sample that lies x above `pedestal` has the variance `shot`·x + `sigma`², in the samples' units."""

    sigma: float
    shot: float
    pedestal: float = 0.0  # above black. It is measured, where a file does not state its black level

    def variances(self, above_black: np.ndarray) -> np.ndarray:
        return self.shot * np.maximum(above_black - self.pedestal, 0) + self.sigma**2

    def amplified(self, *gains: float) -> "NoiseProfile":
        """Once the samples are multiplied by a gain. Of several, one for each site, it is the mean noise."""
        mean, root_mean_square = float(np.mean(gains)), float(np.sqrt(np.mean(np.square(gains))))
        return NoiseProfile(self.sigma * root_mean_square, self.shot * mean, self.pedestal * mean)

    def in_levels(self, span: float) -> "NoiseProfile":
        """On the scale that users and methods take, for samples whose white lies `span` above black."""
        return self.amplified(LEVELS / span)
