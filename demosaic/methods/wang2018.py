"""Bayesian demosaicking (Wang et al. 2018): Taylor estimates, weighted by the likeness of their surroundings.

This is a reconstruction. The paper gives mu and kappa. Ours are lambda, T2, the filter and window of
equation 11, the guard ε, the number of passes, and the whole stop rule. T1 has no effect and is left out.

Departures from the printed text, needed to reach its table: equations 9, 12 and 13 compare samples of one
colour, not of two; equation 11 sums absolute values over 5×5; and the result of equation 14 is green.

The code follows d = G − z at red and blue sites, and x = G − R or G − B.
"""

import itertools
from collections.abc import Mapping, Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import (
    from_differences,
    gradient,
    inverse,
    mean,
    neighbour_mean,
    per_step,
    taylor_estimate,
    total,
    weighted_mean,
    with_samples,
)
from demosaic.stencil import (
    AXES,
    AXIAL,
    DIAGONAL,
    DIAGONALS,
    H,
    Plane,
    Real,
    Site,
    Step,
    V,
    Value,
    exp,
    maximum,
    minimum,
    plane,
    select,
    window_sum,
)

Planes = Mapping[Step, Plane]
EPSILON = 1.0
_LARGEST_EXPONENT = 50  # no weight vanishes, or makes a denormal product
_STOP_RADIUS = 4


def _decay(exponent: Real) -> Value:
    return exp(-minimum(exponent, _LARGEST_EXPONENT))


def _inverse_beta(z: Plane, lambda_: Real) -> Plane:
    """Equation 7: α = λσ + ε, with σ the mean absolute deviation over 5×5, and β = α/2."""
    sums = window_sum(z, 2, 2)
    window = [Step(row, column) for row in range(-2, 3) for column in range(-2, 3)]

    @plane
    def inverse_beta(p: Site) -> Value:
        centre = sums[p] / len(window)
        return 2 / (lambda_ * mean(abs(z[p + u] - centre) for u in window) + EPSILON)

    return inverse_beta


def _initial_difference(z: Plane, gradients: Planes, inverse_beta: Plane, t2: Real, mu: Real) -> Plane:
    """Equations 8 to 11."""
    patches = per_step(AXES, lambda p, u: gradients[u][p] + total(gradients[u][p + n] for n in AXIAL))

    def confidence(p: Site, u: Step) -> Value:
        inverse_alpha = inverse_beta[p] / 2
        patch, point = patches[u.axis][p + u] / 2, gradients[u.axis][p + u]
        return _decay(patch * inverse_alpha) + mu * _decay(point * inverse_alpha)

    c = per_step(AXIAL, confidence)
    c_along = per_step(AXES, lambda p, u: c[u][p] + c[-u][p])
    along = per_step(
        AXES, lambda p, u: total(c[m][p] * taylor_estimate(z, p, m) for m in (u, -u)) / c_along[u][p] - z[p]
    )
    activity = per_step(AXES, lambda p, u: gradients[u][p] + gradient(along[u], p, u))
    sums = {u: window_sum(activity[u], 2, 2) for u in AXES}

    @plane
    def d(p: Site) -> Value:
        limit = t2 * (sums[H][p] + sums[V][p])
        both = total(along[u][p] * c_along[u][p] for u in AXES) / (c_along[H][p] + c_along[V][p])
        return select(sums[H][p] < limit, along[H][p], select(sums[V][p] < limit, along[V][p], both))

    return d


def _at_green_sites(green: Plane, d: Plane, inverse_beta: Plane) -> Planes:
    """Equation 13: d between the two neighbours along each axis. Only the ratio of their weights matters."""

    def difference(p: Site, u: Step) -> Value:
        exponent = (abs(green[p] - green[p - u]) - abs(green[p] - green[p + u])) * inverse_beta[p]
        ratio = _decay(maximum(exponent, -_LARGEST_EXPONENT))
        return d[p + u] + (d[p - u] - d[p + u]) * (ratio / (1 + ratio))

    return per_step(AXES, difference)


def _green(z: Plane, d: Plane) -> Plane:
    return with_samples(z, "G", lambda p: z[p] + d[p])


def _refined(z: Plane, d: Plane, gradients: Planes, inverse_beta: Plane, kappa: Real) -> Plane:
    """Equation 14."""
    green = _green(z, d)
    x = _at_green_sites(green, d, inverse_beta)

    @plane
    def refined(p: Site) -> Value:
        def weight(u: Step) -> Value:
            own_colour = gradients[u.axis][p + u] + gradients[u.axis][p + 3 * u]
            return inverse(EPSILON + own_colour + abs(green[p] - z[p + u]))

        return kappa * d[p] + (1 - kappa) * weighted_mean((x[u.axis][p + u], weight(u)) for u in AXIAL)

    return refined


def _stopped(history: Sequence[Plane], stop_ratio: Real) -> Plane:
    """Our stop rule. Updates that die away quickly remove aliasing; lasting ones blur a real colour edge."""

    def update(before: Plane, after: Plane) -> Plane:
        change = plane(lambda p: 0 if p.is_green else abs(after[p] - before[p]))
        return window_sum(change, _STOP_RADIUS, _STOP_RADIUS)

    updates = list(itertools.starmap(update, itertools.pairwise(history)))

    @plane
    def d(p: Site) -> Value:
        result = history[-1][p]
        for n in reversed(range(1, len(updates))):
            result = select(updates[n][p] < stop_ratio * updates[n - 1][p], result, history[n][p])
        return result

    return d


@method(
    "bayesian",
    citation="Wang, Wu, Wu, Anisetti and Jeon 2018, Bayesian method application for color demosaicking, "
    "Optical Engineering 57(5)",
    fidelity=approximate("Kodak mean 0.06 dB above the paper's; single images differ by up to 0.5 dB"),
    parameters={
        "lambda_": Parameter(5.0, 0, 1000, "width of the weights, in local mean absolute deviations"),
        "t2": Parameter(0.42, 0, 0.5, "share of the activity below which one axis alone gives green"),
        "mu": Parameter(0.1, 0, 100, "weight of the likeness of points, beside that of patches"),
        "kappa": Parameter(0.1, 0, 1, "share of its last value that green keeps in a pass"),
        "passes": Parameter(3, 0, 10, "most passes that refine green"),
        "stop_ratio": Parameter(
            0.62, 0, 1e6, "a pass is kept where its update is below this share of the last"
        ),
    },
    seconds_per_megapixel=0.016,
)
def bayesian(
    z: Plane, lambda_: Real, t2: Real, mu: Real, kappa: Real, passes: int, stop_ratio: Real
) -> Sequence[Plane]:
    """Bayesian weighting of directional estimates, refined until the updates stop dying away."""
    gradients = per_step(AXES + DIAGONALS, lambda p, u: gradient(z, p, u))
    inverse_beta = _inverse_beta(z, lambda_)
    history = [_initial_difference(z, gradients, inverse_beta, t2, mu)]
    for _ in range(passes):
        history.append(_refined(z, history[-1], gradients, inverse_beta, kappa))
    d = _stopped(history, stop_ratio)

    green = _green(z, d)
    at_green = _at_green_sites(green, d, inverse_beta)
    patches = per_step(DIAGONALS, lambda p, u: total(gradients[u][p + n] for n in DIAGONAL))

    def confidence(p: Site, u: Step) -> Value:
        """Equation 12."""
        patch, point = patches[u.axis][p + u], abs(green[p] - green[p + u])
        return _decay(patch * inverse_beta[p]) + mu * _decay(point * inverse_beta[p])

    def complete(colour: str) -> Plane:
        return plane(
            lambda p: (
                at_green[p.axis_of(colour)][p] if p.is_green else neighbour_mean(d, p, DIAGONAL, confidence)
            )
        )

    return from_differences(z, d, complete)
