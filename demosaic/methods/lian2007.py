"""Adaptive filtering (AFD, Lian et al. 2007): estimate luminance, then each colour's difference from it.

Reconstructed from descriptions, and checked against the AFD column of Wang et al. 2018. The guard in the
weights and the two evaluations of luminance at red and blue sites are what match that column.
"""

from collections.abc import Sequence

from demosaic.methods.definition import method, reproduced
from demosaic.methods.steps import (
    between,
    fill_differences,
    filtered,
    gradient_weight,
    mean,
    per_step,
    total,
    weighted_mean,
)
from demosaic.stencil import AXES, AXIAL, H, Plane, V, plane

LUMINANCE_AT_GREEN = (
    (0, 1, -2, 1, 0),
    (1, -4, 6, -4, 1),
    (-2, 6, 56, 6, -2),
    (1, -4, 6, -4, 1),
    (0, 1, -2, 1, 0),
)


@method(
    "afd",
    citation="Lian, Chang, Tan and Zagorodnov 2007, Adaptive filtering for color filter array demosaicking, "
    "IEEE Trans. Image Processing 16(10)",
    fidelity=reproduced("every Kodak image within 0.05 dB of Wang et al.'s column"),
    seconds_per_megapixel=0.004,
)
def afd(z: Plane) -> Sequence[Plane]:
    """Adaptive filtering of luminance."""
    weight = gradient_weight(z)
    at_green = plane(
        lambda p: total(filtered(z, p + k * V, H, taps) for k, taps in enumerate(LUMINANCE_AT_GREEN, -2)) / 64
    )
    # Luminance minus the colour that lies along each axis; then minus the sample, at red and blue sites.
    x = per_step(AXES, lambda p, u: at_green[p] - between(z, p, u))
    first = plane(lambda p: weighted_mean((x[u.axis][p + u], weight(p, u)) for u in AXIAL))
    d = plane(lambda p: weighted_mean((between(first, p + u, u.axis), weight(p, u)) for u in AXIAL))
    luminance = plane(lambda p: at_green[p] if p.is_green else z[p] + d[p])

    to_red, to_blue = (fill_differences(d, colour, nearest_only=True) for colour in "RB")
    return (
        plane(lambda p: luminance[p] - to_red[p]),
        plane(lambda p: luminance[p] + mean(z[p + u] - luminance[p + u] for u in AXIAL)),
        plane(lambda p: luminance[p] - to_blue[p]),
    )
