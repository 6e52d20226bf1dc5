"""Local directional interpolation (LDI) and non-local adaptive thresholding (NAT), by Zhang et al. 2011.

The constants are those of the authors' program. That program skips a margin and updates in place, so each
pixel depends on all before it. Ours thresholds every pixel, from the plane as it was before the step.
"""

from collections.abc import Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.steps import (
    Weight,
    between,
    fill_differences,
    from_differences,
    gradient,
    inverse,
    one_sided_gradient,
    weighted_mean,
    weights,
    with_samples,
)
from demosaic.methods.thresholding import thresholded
from demosaic.stencil import AXIAL, Plane, Site, Step, Value, compiled_pass, plane

ZHANG = (
    "Zhang, Wu, Buades and Li 2011, Color demosaicking by local directional interpolation and nonlocal "
    "adaptive thresholding, Journal of Electronic Imaging 20(2)"
)
GUARD = 0.1


def _axial_weight(z: Plane) -> Weight:
    def cost(p: Site, u: Step) -> Value:
        beside = gradient(z, p + u + u.across, u.axis) + gradient(z, p + u - u.across, u.axis)
        return one_sided_gradient(z, p, u) + beside / 2 + GUARD

    return weights(AXIAL, cost)


def _green(z: Plane) -> list[Plane]:
    weight = _axial_weight(z)

    def estimate(p: Site) -> Value:
        return z[p] + weighted_mean((z[p + u] - between(z, p + u, u.axis), weight(p, u)) for u in AXIAL)

    return [with_samples(z, "G", estimate)]


def _red_and_blue(z: Plane, green: Plane) -> list[Plane]:
    def diagonal(p: Site, u: Step) -> Value:
        return inverse(one_sided_gradient(z, p, u) + abs(green[p + u] - green[p]) + GUARD)

    d, axial = plane(lambda p: green[p] - z[p]), _axial_weight(z)
    red, _, blue = from_differences(z, d, lambda colour: fill_differences(d, colour, diagonal, axial))
    return [red, blue]


_stored_green, _stored_red_and_blue = compiled_pass(_green), compiled_pass(_red_and_blue)


@method(
    "ldi",
    citation=ZHANG,
    fidelity=approximate("no paper gives figures for this step alone"),
    seconds_per_megapixel=0.003,
)
def ldi(z: Plane) -> Sequence[Plane]:
    """Local directional interpolation: ldi-nat without its non-local step."""
    (green,) = _green(z)
    red, blue = _red_and_blue(z, green)
    return red, green, blue


@method(
    "ldi-nat",
    citation=ZHANG,
    fidelity=approximate(
        "unlike the authors' program it does not update in place; kodim01, the one image compared, is "
        "1.26 dB below Xia et al.'s figure"
    ),
    seconds_per_megapixel=200,
    bytes_per_pixel=24,
)
def ldi_nat(z: Plane) -> Sequence[Plane]:
    """Local directional interpolation, denoised by the principal components of similar patches. Very slow."""
    green = thresholded(_stored_green(z)[0], keep="G")
    red, blue = _stored_red_and_blue(z, green)
    return thresholded(red, keep="R"), green, thresholded(blue, keep="B")
