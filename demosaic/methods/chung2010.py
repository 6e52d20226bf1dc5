"""Integrated gradients (IGD, Chung and Chan 2010).

Reconstructed without the paper's text. The form of the integrated gradient is the one that matches the IGD
columns of Fan et al. 2016.
"""

from collections.abc import Mapping, Sequence

from demosaic.methods.definition import method, reproduced
from demosaic.methods.steps import (
    between,
    cheapest,
    directional_difference,
    fill_differences,
    filtered,
    from_differences,
    gradient,
    inverse,
    neighbour_mean,
    per_step,
    total,
    weights,
)
from demosaic.stencil import AXES, AXIAL, H, Plane, Real, Site, Step, V, Value, plane, select

COLOUR_GAIN = 1.5  # of the gradient of colour differences, beside that of the samples
SHARP_EDGE = 1.7  # the ratio of the two axes' gradients beyond which the first pass decides
KEPT = 0.33
GUARD = 1e-9


def _integrated_gradients(z: Plane) -> Mapping[Step, Plane]:
    rough = per_step(AXES, lambda p, u: between(z, p, u) - z[p] if p.is_green else z[p] - between(z, p, u))
    # Three times the paper's smoothed difference, so that equal gradients of whole numbers tie exactly.
    c = per_step(AXES, lambda p, u: filtered(rough[u], p, u, (1, 1, 1)))
    q = per_step(AXES, lambda p, u: abs(c[u][p] - c[u][p + u]) + abs(c[u][p] - c[u][p - u]))
    centred = per_step(
        AXES,
        lambda p, u: gradient(z, p, u) + COLOUR_GAIN / 6 * filtered(q[u], p, u.across, (1, 2, 1)) + GUARD,
    )
    return per_step(AXIAL, lambda p, u: centred[u.axis][p + u])


def _initial_difference(z: Plane, gradients: Mapping[Step, Plane]) -> Plane:
    along = {u: directional_difference(z, u) for u in AXES}
    both = plane(lambda p: (along[H][p] + along[V][p]) / 2)
    totals = per_step(AXES, lambda p, u: gradients[u][p] + gradients[-u][p])

    def first_pass(p: Site, undecided: Real) -> Value:
        h, v = totals[H][p], totals[V][p]
        unless_tied = select(
            v > SHARP_EDGE * h, along[H][p], select(h > SHARP_EDGE * v, along[V][p], undecided)
        )
        return select((h <= v) & (v <= h), both[p], unless_tied)

    def variation(candidate: Plane, axes: Sequence[Step]) -> Plane:
        rho = plane(lambda p: first_pass(p, candidate[p]))
        steps = [2 * t * u for u in axes for t in (-3, -2, -1, 1, 2, 3)]
        return plane(lambda p: total(abs(rho[p] - rho[p + step]) for step in steps) / len(axes))

    candidates = [(d, variation(d, axes)) for d, axes in ((along[H], [H]), (along[V], [V]), (both, [H, V]))]
    return plane(lambda p: first_pass(p, cheapest((d[p], cost[p]) for d, cost in candidates)))


@method(
    "igd",
    citation="Chung and Chan 2010, Low-complexity color demosaicing algorithm based on integrated gradients, "
    "Journal of Electronic Imaging 19(2)",
    fidelity=reproduced("Fan et al.'s means within 0.02 dB, and every McMaster image within 0.03 dB"),
    seconds_per_megapixel=0.006,
)
def igd(z: Plane) -> Sequence[Plane]:
    """Directions and weights from gradients of both the samples and the colour differences."""
    gradients = _integrated_gradients(z)
    initial = _initial_difference(z, gradients)
    axial = weights(AXIAL, lambda p, u: gradients[u][p])

    def diagonal(p: Site, u: Step) -> Value:
        return inverse(gradients[Step(u.row, 0)][p] + gradients[Step(0, u.column)][p])

    d = plane(lambda p: KEPT * initial[p] + (1 - KEPT) * neighbour_mean(initial, p, AXIAL, axial, distance=2))
    return from_differences(z, d, lambda colour: fill_differences(d, colour, diagonal, axial))
