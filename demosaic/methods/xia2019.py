"""Posteriori gradients (Xia et al. 2019), adaptive colour planes (ACP), and the paper's ablations.

An ablation's letters say whether green, red and blue at green sites, and the opposite colour take the
original (O) or the improved (I) step; the middle step is always ACP's (A).

Departures from the printed text, needed to reach its table: equations 3, 4, 6 and 7 take their second
difference over ±2, on the mosaic and on the directional estimates; equations 11 and 12 use ½(2G − G(±1));
and the guards against division by zero are ours.
"""

from collections.abc import Callable

from demosaic.methods.definition import approximate, method
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import (
    between,
    classifier,
    directional_estimate,
    gradient,
    inverse,
    weighted_mean,
    with_samples,
)
from demosaic.stencil import (
    AXES,
    AXIAL,
    D1,
    D2,
    DIAGONAL,
    H,
    Plane,
    Real,
    Site,
    Step,
    V,
    Value,
    plane,
    select,
    window_sum,
)

XIA = (
    "Xia, Wang and Ge 2019, Weights-based image demosaicking using posteriori gradients and the correlation "
    "of R-B channels in high frequency, Symmetry"
)
GREEN_GUARD = 1e-10
GUARD = {"epsilon": Parameter(0.1, 1e-10, 255, "added to each gradient that weights the opposite colour")}
COST = 0.003

# Gives the wanted colour at a site of the opposite one, from z, green and the wanted colour's plane.
Opposite = Callable[[Plane, Plane, Plane, Site], Real]


def _original_green(z: Plane) -> Plane:
    along_h, along_v = (directional_estimate(z, axis) for axis in AXES)
    return with_samples(
        z, "G", lambda p: select(classifier(z, p, H) > classifier(z, p, V), along_v[p], along_h[p])
    )


def _improved_green(z: Plane) -> Plane:
    def candidate(axis: Step) -> tuple[Plane, Plane]:
        estimate = directional_estimate(z, axis)
        return estimate, window_sum(plane(lambda p: classifier(estimate, p, axis)), 2, 2)

    candidates = [candidate(axis) for axis in AXES]
    return with_samples(
        z, "G", lambda p: weighted_mean((e[p], inverse(s[p] ** 2 + GREEN_GUARD)) for e, s in candidates)
    )


def _acp_opposite(z: Plane, green: Plane, wanted: Plane, p: Site) -> Value:
    def along(u: Step) -> tuple[Value, Value]:
        curvature = 2 * green[p] - green[p + u] - green[p - u]
        return between(z, p, u) + curvature / 2, gradient(z, p, u) + abs(curvature)

    (first, first_cost), (second, second_cost) = along(D1), along(D2)
    return select(
        first_cost < second_cost, first, select(second_cost < first_cost, second, (first + second) / 2)
    )


def _original_opposite(epsilon: Real) -> Opposite:
    def rule(z: Plane, green: Plane, wanted: Plane, p: Site) -> Value:
        def cost(u: Step) -> Value:
            return gradient(z, p, u.axis) + abs(z[p + 2 * u] - z[p]) + abs(green[p + u] - green[p])

        return green[p] + weighted_mean(
            (z[p + u] - green[p + u], inverse(cost(u) + epsilon)) for u in DIAGONAL
        )

    return rule


def _improved_opposite(epsilon: Real) -> Opposite:
    def rule(z: Plane, green: Plane, wanted: Plane, p: Site) -> Value:
        def cost(u: Step) -> Value:
            beside = sum(abs(z[p + 2 * u + side] - z[p + side]) for side in (u.across, -u.across))
            return gradient(wanted, p, u.axis) + abs(z[p + 2 * u] - z[p]) + beside / 2

        def difference(u: Step) -> Value:
            return wanted[p + u] - _at_green(z, green, p + u, p.colour)

        return z[p] + weighted_mean((difference(u), inverse(cost(u) + epsilon)) for u in AXIAL)

    return rule


def _at_green(z: Plane, green: Plane, p: Site, colour: str) -> Value:
    return plane(lambda q: z[q] + between(z, q, q.axis_of(colour)) - between(green, q, q.axis_of(colour)))[p]


def _complete(z: Plane, green: Plane, opposite: Opposite) -> list[Plane]:
    def channel(colour: str) -> Plane:
        wanted: Plane = with_samples(
            z,
            colour,
            lambda p: _at_green(z, green, p, colour) if p.is_green else opposite(z, green, wanted, p),
        )
        return wanted

    return [channel("R"), green, channel("B")]


@method(
    "acp",
    citation="Hamilton and Adams 1997, as given by Xia et al. 2019",
    fidelity=approximate("Kodak mean 0.20 dB above Xia et al.'s column; 0 of 23 images agree"),
    seconds_per_megapixel=COST,
)
def acp(z: Plane) -> list[Plane]:
    """Adaptive colour planes: interpolate along the smoother direction."""
    return _complete(z, _original_green(z), _acp_opposite)


@method(
    "xia",
    citation=XIA,
    fidelity=approximate("Kodak mean 0.06 dB above the paper's column; 5 of 23 images agree"),
    parameters=GUARD,
    seconds_per_megapixel=COST,
)
def xia(z: Plane, epsilon: Real) -> list[Plane]:
    """Directions weighted by gradients of the estimates themselves."""
    return _complete(z, _improved_green(z), _improved_opposite(epsilon))


def _ablation(name: str, gap: str, agree: int) -> Callable[..., object]:
    fidelity = approximate(f"Kodak mean {gap} the paper's column; {agree} of 23 images agree")
    return method(name, citation=XIA, fidelity=fidelity, parameters=GUARD, seconds_per_megapixel=COST)


@_ablation("xia-oao", "0.24 dB above", 2)
def xia_oao(z: Plane, epsilon: Real) -> list[Plane]:
    """Ablation of xia: neither step improved."""
    return _complete(z, _original_green(z), _original_opposite(epsilon))


@_ablation("xia-iao", "0.10 dB below", 0)
def xia_iao(z: Plane, epsilon: Real) -> list[Plane]:
    """Ablation of xia: only green improved."""
    return _complete(z, _improved_green(z), _original_opposite(epsilon))


@_ablation("xia-oai", "0.27 dB above", 3)
def xia_oai(z: Plane, epsilon: Real) -> list[Plane]:
    """Ablation of xia: only the opposite colour improved."""
    return _complete(z, _original_green(z), _improved_opposite(epsilon))
