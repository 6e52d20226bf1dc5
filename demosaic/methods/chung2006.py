"""Variance of colour differences (VCD, Chung and Chan 2006), with one refinement.

Reconstructed from descriptions, and checked against the VCD column of Wang et al. 2018. No step reads the
decisions of earlier pixels, so the result does not depend on a scan order.
"""

import itertools
from collections.abc import Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.steps import (
    cheapest,
    directional_difference,
    fill_differences,
    from_differences,
    gradient_weight,
    neighbour_mean,
    per_step,
    scatter,
    total,
)
from demosaic.stencil import AXES, AXIAL, H, Plane, Site, Step, V, Value, line_sum, plane, select

SHARP_EDGE = 2  # the ratio of the two axes' activities beyond which the variances are not consulted


def _variance(d: Plane, p: Site, u: Step) -> Value:
    """Up to a constant factor, over nine pixels: five of the site's colour, and the means between them."""
    known = [d[p + 2 * k * u] for k in range(-2, 3)]
    return scatter([*known, *((a + b) / 2 for a, b in itertools.pairwise(known))])


def _initial_difference(z: Plane) -> Plane:
    along = {u: directional_difference(z, u) for u in AXES}
    both = plane(lambda p: (along[H][p] + along[V][p]) / 2)
    contrast = per_step(AXES, lambda p, u: total(abs(z[p] - z[p + k * u]) for k in (-2, -1, 1, 2)))
    activity = {u: line_sum(contrast[u], u.across, 2) for u in AXES}

    @plane
    def d(p: Site) -> Value:
        candidates = [(along[u][p], _variance(along[u], p, u)) for u in AXES]
        in_texture = cheapest([*candidates, (both[p], (_variance(both, p, H) + _variance(both, p, V)) / 2)])
        on_edge = {u: activity[u.across][p] > SHARP_EDGE * activity[u][p] for u in AXES}
        return select(on_edge[H], along[H][p], select(on_edge[V], along[V][p], in_texture))

    return d


@method(
    "vcd",
    citation="Chung and Chan 2006, Color demosaicing using variance of color differences, "
    "IEEE Trans. Image Processing 15(10)",
    fidelity=approximate(
        "Kodak mean 0.02 dB below Wang et al.'s column; single images differ by up to 0.21 dB"
    ),
    seconds_per_megapixel=0.006,
)
def vcd(z: Plane) -> Sequence[Plane]:
    """Green along the direction in which colour differences vary least."""
    initial, weight = _initial_difference(z), gradient_weight(z)
    filled = {colour: fill_differences(initial, colour, nearest_only=True) for colour in "RB"}
    d = plane(lambda p: neighbour_mean(filled[p.colour], p, AXIAL, weight))

    def complete(colour: str) -> Plane:
        from_new_green = plane(
            lambda p: d[p] if p.colour == colour else filled[colour][p] + d[p] - initial[p]
        )
        x: Plane = plane(lambda p: neighbour_mean(from_new_green if p.is_green else x, p, AXIAL, weight))
        return x

    return from_differences(z, d, complete)
