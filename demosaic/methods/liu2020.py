"""Adaptive residual interpolation: ARI (Monno et al. 2015), IARI (Liu 2020), and a stand-in for IRI.

A chain repeats guided fits along one axis, with one kind of slope and a growing window. Each pixel weighs the
chains by their costs d^m·δd^n, where d is the size of the residuals and δd their roughness.

The constants are those of Monno et al.'s program, whose results Liu's table repeats. Like that program, and
unlike Liu's text, we smooth d and δd before multiplying them; and for red and blue we take one cost from both
colours, and a chain's last value with its lowest cost. Unlike that program, we guard the variance for single
precision, treat red and blue alike, and leave out a slip that zeroes red in the vertical Laplacian chain.

IRI's own rule stops for the whole image at once, which no tile can know. Our stand-in stops pixel by pixel.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from demosaic.methods.definition import approximate, method
from demosaic.methods.guided import ADAPTIVE, UNIFORM, FitWindow, Sites, corrected, fit
from demosaic.methods.kiku2014 import guided_by_green
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import between, filtered, gradient, total, weighted_mean, with_samples
from demosaic.stencil import (
    AXES,
    DIAGONALS,
    H,
    Plane,
    Radius,
    Real,
    Site,
    Step,
    V,
    Value,
    clip,
    compiled_pass,
    exp,
    log,
    maximum,
    minimum,
    plane,
    plane_on,
    select,
)

GAUSSIAN = [math.exp(-(k**2) / (2 * 2**2)) for k in range(-2, 3)]
CUBIC = [tap / 16 for tap in (-1, 0, 9, 16, 9, 0, -1)]
COST_GUARD = 1e-10
# Costs are held as logarithms, so that m and n may be any real numbers.
_LOG_COST_LIMIT = 60
_TINY = 1e-30

PARAMETERS = {
    "passes": Parameter(11, 1, 16, "passes of each chain for green, each with a larger window"),
    "m": Parameter(2.0, 0, 4, "exponent of the residuals' size in a cost"),
    "n": Parameter(1.0, 0, 4, "exponent of the residuals' roughness in a cost"),
}


class Chain(NamedTuple):
    axis: Step
    laplacian: bool

    def predict(self, target: Plane, guide: Plane, window: FitWindow, sites: Sites, known: Sites) -> Plane:
        return fit(target, guide, window, ADAPTIVE, sites, [self.axis] * self.laplacian, known)


def _chains(axes: Sequence[Step]) -> list[Chain]:
    return [Chain(axis, laplacian) for axis in axes for laplacian in (False, True)]


def _log_cost(residuals: Sequence[Plane], axis: Step, m: Real, n: Real, on: str = "RGB") -> Plane:
    """Equations 1, 2 and 11."""

    def smoothed(rule: Callable[[Site], Real]) -> Plane:
        masked = plane(lambda p: rule(p) if p.colour in on else 0)
        along_rows = plane(lambda p: filtered(masked, p, H, GAUSSIAN))
        return plane(lambda p: filtered(along_rows, p, V, GAUSSIAN))

    size = smoothed(lambda p: total(abs(r[p]) for r in residuals))
    roughness = smoothed(lambda p: total(gradient(r, p, axis) for r in residuals))
    area = smoothed(lambda p: 1)
    return plane(lambda p: m * log(size[p] / area[p] + _TINY) + n * log(roughness[p] / area[p] + _TINY))


def _fused(candidates: Iterable[tuple[Value, Value]]) -> Value:
    """Equation 12, of (value, log cost) pairs."""

    def weight(log_cost: Value) -> Value:
        return 1 / (exp(minimum(maximum(log_cost, -_LOG_COST_LIMIT), _LOG_COST_LIMIT)) + COST_GUARD)

    return clip(weighted_mean((value, weight(log_cost)) for value, log_cost in candidates))


@compiled_pass
def _start_green(z: Plane, *, axis: Step) -> Sequence[Plane]:
    linear = plane(lambda p: between(z, p, axis))
    return linear, linear, plane(lambda p: math.inf)


@compiled_pass
def _improve_green(
    z: Plane,
    missing: Plane,
    best: Plane,
    lowest: Plane,
    *,
    chain: Chain,
    along: Radius,
    across: Radius,
    m: Real,
    n: Real,
) -> Sequence[Plane]:
    """One pass of a chain.

    `missing` is green at red and blue sites, and the line's colour at green sites. `best` is the green of the
    cheapest pass so far, and `lowest` its cost.
    """
    axis, window = chain.axis, FitWindow(chain.axis, along, across, along_first=True)
    green = plane(lambda p: z[p] if p.is_green else missing[p])
    colour = plane(lambda p: missing[p] if p.is_green else z[p])

    def improved(target: Plane, guide: Plane, sampled: str) -> tuple[Plane, Plane]:
        """The target corrected, and its residual. Red lines and blue lines are fitted apart."""

        def on_lines(family: str) -> Plane:
            def sites(p: Site) -> bool:
                return p.line_colour(axis) == family

            return chain.predict(target, guide, window, sites, lambda p: sites(p) and p.colour in sampled)

        families = {family: on_lines(family) for family in "RB"}
        predicted = plane(lambda p: families[p.line_colour(axis)][p])
        return corrected(target, predicted, axis, lambda p: p.colour in sampled)

    new_green, green_residual = improved(green, colour, "G")
    new_colour, colour_residual = improved(colour, green, "RB")
    cost = _log_cost([green_residual, colour_residual], axis, m, n)
    return (
        plane(lambda p: new_colour[p] if p.is_green else new_green[p]),
        plane_on("RB")(lambda p: select(cost[p] < lowest[p], new_green[p], best[p])),
        plane_on("RB")(lambda p: select(cost[p] < lowest[p], cost[p], lowest[p])),
    )


@compiled_pass
def _fuse_green(z: Plane, *results: Plane) -> Sequence[Plane]:
    pairs = list(zip(results[::2], results[1::2], strict=True))
    return [with_samples(z, "G", lambda p: _fused((best[p], lowest[p]) for best, lowest in pairs))]


def _green(z: Plane, chains: Sequence[Chain], passes: int, m: Real, n: Real) -> Plane:
    results: list[Plane] = []
    for chain in chains:
        state = _start_green(z, axis=chain.axis)
        for k in range(passes):
            along, across = (4 + k, k) if chain.laplacian else (2 + k, 1 + k)
            state = _improve_green(
                z, *state, chain=chain, along=Radius(along), across=Radius(across), m=m, n=n
            )
        results += state[1:]
    return _fuse_green(z, *results)[0]


def _spread(
    green: Plane, red: Plane, blue: Plane, *, diagonally: bool, passes: int, m: Real, n: Real
) -> Sequence[Plane]:
    """Carry red and blue diagonally to each other's sites, or else from those sites to green ones."""
    on = "RB" if diagonally else "RGB"

    def known(colour: str) -> Sites:
        return lambda p: p.colour == colour if diagonally else not p.is_green

    def run(chain: Chain) -> tuple[dict[str, Plane], Plane]:
        def linear(x: Plane, colour: str) -> Plane:
            return plane(lambda p: x[p] if known(colour)(p) else between(x, p, chain.axis))

        planes, costs = {"R": linear(red, "R"), "B": linear(blue, "B")}, []
        for k in range(passes):
            window, residuals = FitWindow(chain.axis, 2 + k, k if chain.laplacian else 2 + k), {}
            for colour, x in planes.items():
                predicted = chain.predict(x, green, window, lambda p: p.colour in on, known(colour))
                planes[colour], residuals[colour] = corrected(x, predicted, chain.axis, known(colour))
            costs.append(_log_cost(list(residuals.values()), chain.axis, m, n, on))
        return planes, plane(lambda p: functools.reduce(minimum, (cost[p] for cost in costs)))

    results = [run(chain) for chain in _chains(DIAGONALS if diagonally else AXES)]

    def fused(x: Plane, colour: str) -> Plane:
        return plane_on(on)(
            lambda p: (
                x[p] if known(colour)(p) else _fused((planes[colour][p], cost[p]) for planes, cost in results)
            )
        )

    return fused(red, "R"), fused(blue, "B")


_stored_spread = compiled_pass(_spread)


@method(
    "iri",
    citation="After Ye and Ma 2015, Color image demosaicing using iterative residual interpolation, "
    "IEEE Trans. Image Processing 24(12)",
    fidelity=approximate(
        "not Ye and Ma's algorithm; Kodak mean 0.55 dB below Liu's column, McMaster 0.16 dB above; "
        "single images differ by up to 2.5 dB"
    ),
    parameters=PARAMETERS,
    seconds_per_megapixel=0.5,
    bytes_per_pixel=36,
)
def iri(z: Plane, passes: int, m: Real, n: Real) -> Sequence[Plane]:
    """A stand-in for iterative residual interpolation: ARI's plain chains, then RI's red and blue."""
    green = _green(z, [Chain(axis, laplacian=False) for axis in AXES], passes, m, n)
    red, blue = (
        guided_by_green(z, green, colour, UNIFORM, False, limit=lambda value: value) for colour in "RB"
    )
    return red, green, blue


@method(
    "ari",
    citation="Monno, Kiku, Tanaka and Okutomi 2015, Adaptive residual interpolation for color image "
    "demosaicking, ICIP",
    fidelity=approximate(
        "Kodak mean 0.17 dB above a port of the authors' program and McMaster 0.05 dB below, "
        "because we leave out a slip in it"
    ),
    parameters=PARAMETERS,
    seconds_per_megapixel=0.9,
    bytes_per_pixel=60,
)
def ari(z: Plane, passes: int, m: Real, n: Real) -> Sequence[Plane]:
    """Adaptive residual interpolation: each pixel chooses the pass, slope and axis for its green."""
    green = _green(z, _chains(AXES), passes, m, n)
    red, blue = (guided_by_green(z, green, colour, ADAPTIVE, True, CUBIC) for colour in "RB")
    return red, green, blue


@method(
    "iari",
    citation="Liu 2020, Directional interpolation based on improved adaptive residual interpolation for "
    "image demosaicking, Journal of Information Processing Systems",
    fidelity=approximate(
        "Kodak mean 0.14 dB above a port of the authors' program and McMaster 0.04 dB below, "
        "because we leave out a slip in it"
    ),
    parameters={**PARAMETERS, "colour_passes": Parameter(2, 1, 4, "passes of each chain for red and blue")},
    seconds_per_megapixel=1.1,
    bytes_per_pixel=60,
)
def iari(z: Plane, passes: int, m: Real, n: Real, colour_passes: int) -> Sequence[Plane]:
    """Adaptive residual interpolation of all three colours."""
    green = _green(z, _chains(AXES), passes, m, n)
    red, blue = _stored_spread(green, z, z, diagonally=True, passes=colour_passes, m=m, n=n)
    red, blue = _spread(green, red, blue, diagonally=False, passes=colour_passes, m=m, n=n)
    return red, green, blue
