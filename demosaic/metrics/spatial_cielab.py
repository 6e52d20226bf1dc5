"""S-CIELAB (Zhang and Wandell 1996): the mean ΔE after the eye's blur, at 23 samples per degree.

The display is sRGB, or `crt1996`: the example monitor of the authors' toolbox, which wang2018 uses. Its
measured curve is replaced by a fitted power law, which moves a score by about 0.3%.
"""

import functools

import numpy as np

from demosaic.metrics.colour import SRGB_TO_XYZ, distance, lab_from_xyz, linear_from_srgb, mix, unit_planes
from demosaic.metrics.reduction import Reduction, ScoredTile, mean_named

SAMPLES_PER_DEGREE = 23
RADIUS = SAMPLES_PER_DEGREE // 2
OVERSAMPLING = 10
XYZ_TO_OPPONENT = np.array(
    [
        [0.2787336, 0.7218031, -0.1065520],
        [-0.4487736, 0.2898056, 0.0771569],
        [0.0859513, -0.5899859, 0.5011089],
    ]
)
OPPONENT_TO_XYZ = np.linalg.inv(XYZ_TO_OPPONENT)
# For each opponent plane, Gaussians as (full width at half height in degrees, weight).
BLURS = (
    ((0.05, 1.00327), (0.225, 0.114416), (7.0, -0.117686)),
    ((0.0685, 0.616725), (0.826, 0.383275)),
    ((0.092, 0.567885), (0.6451, 0.432115)),
)
CRT_TO_OPPONENT = np.array(
    [[0.183891, 0.616664, 0.020396], [-0.075708, 0.052114, 0.023057], [-0.059693, -0.332942, 0.572595]]
)
CRT_CUTOFF = np.reshape([44.3, 36.5, 39.3], (3, 1, 1)) / 255
CRT_GAMMA = np.reshape([2.123, 2.122, 2.010], (3, 1, 1))


def _linear_from_crt(planes: np.ndarray) -> np.ndarray:
    return (np.maximum(planes - CRT_CUTOFF, 0) / (1 - CRT_CUTOFF)) ** CRT_GAMMA


DISPLAYS = {
    "srgb": (linear_from_srgb, XYZ_TO_OPPONENT @ SRGB_TO_XYZ),
    "crt1996": (_linear_from_crt, CRT_TO_OPPONENT),
}


@functools.cache
def _taps(degrees: float) -> np.ndarray:
    """A Gaussian drawn finely and then resampled, as the narrow ones are thinner than a pixel."""
    fine_samples = SAMPLES_PER_DEGREE * OVERSAMPLING
    position = np.arange(1 - fine_samples // 2, fine_samples // 2)
    fine = np.exp(-4 * np.log(2) * position**2 / (fine_samples * degrees - 1) ** 2)
    centres = OVERSAMPLING * np.arange(-RADIUS, RADIUS + 1)
    triangles = np.maximum(1 - np.abs(position - centres[:, None]) / OVERSAMPLING, 0)
    return triangles @ (fine / fine.sum())


def _perceived_lab(tile: ScoredTile, image: np.ndarray) -> np.ndarray:
    from scipy.ndimage import correlate1d

    to_linear, to_opponent = DISPLAYS[tile.display]
    opponent = mix(to_opponent, to_linear(unit_planes(image, tile.peak)))
    blurred = np.zeros((3, *tile.core.shape))
    for total, plane, gaussians in zip(blurred, opponent, BLURS, strict=True):
        for degrees, weight in gaussians:
            taps = _taps(degrees)
            # SciPy's default edge rule repeats the edge sample, as the toolbox does.
            total += weight * correlate1d(correlate1d(plane, taps, axis=0), taps, axis=1)[tile.inner()]
    return lab_from_xyz(mix(OPPONENT_TO_XYZ, blurred), OPPONENT_TO_XYZ @ to_opponent.sum(axis=1))


def _sums(tile: ScoredTile, result: np.ndarray) -> np.ndarray:
    error = distance(tile.of_reference(_perceived_lab), _perceived_lab(tile, result))
    return np.array([error.sum(), error.size])


SCIELAB = Reduction("scielab", _sums, functools.partial(mean_named, "scielab"), reach=RADIUS)
