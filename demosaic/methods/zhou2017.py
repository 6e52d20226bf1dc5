"""Linear filters: bilinear, and its gradient-corrected forms compared by Zhou et al. 2017.

A missing value is the bilinear estimate plus a gain times the amount by which the centre sample exceeds
nearby samples of its own colour. The methods differ only in which samples those are at a green site.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from demosaic.methods.definition import matches_program, method, reproduced
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import mean, total
from demosaic.stencil import AXIAL, DIAGONAL, Plane, Real, Site, Step, Value, plane

ZHOU = (
    "Zhou, Yu, Yu and Wang 2017, An effective image demosaicking algorithm with correlation among "
    "red-green-blue channels, International Journal of Engineering"
)
TABLE = reproduced("every cell of Zhou et al.'s Table 1 within 0.01 dB")
GAINS = {
    "alpha": Parameter(1 / 2, 0, 2, "gain for green"),
    "beta": Parameter(5 / 8, 0, 2, "gain for red and blue at green sites"),
    "gamma": Parameter(3 / 4, 0, 2, "gain for red at blue sites, and blue at red"),
}
LINEAR: dict[str, Any] = {"scale_free": True, "keeps_flux": True, "seconds_per_megapixel": 0.001}
FAR = [2 * u for u in AXIAL]


def _nearest(z: Plane, p: Site, colour: str) -> Value:
    """The mean of the nearest samples of `colour`."""
    return mean(z[p + u] for u in [u for u in AXIAL if (p + u).colour == colour] or DIAGONAL)


def _around(z: Plane, p: Site, steps: Sequence[Step]) -> Value:
    return mean(z[p + u] for u in steps)


def _corrected(
    z: Plane, greens_around: Callable[[Site, Step], Real], alpha: Real, beta: Real, gamma: Real
) -> list[Plane]:
    """`greens_around` is given a green site, and the axis on which the wanted colour lies."""

    def channel(colour: str) -> Plane:
        @plane
        def estimate(p: Site) -> Real:
            if p.is_green:
                return _nearest(z, p, colour) + beta * (z[p] - greens_around(p, p.axis_of(colour)))
            return _nearest(z, p, colour) + (alpha if colour == "G" else gamma) * (z[p] - _around(z, p, FAR))

        return estimate

    return [channel(colour) for colour in "RGB"]


@method(
    "bilinear",
    citation="Bilinear interpolation",
    fidelity=matches_program("equals colour-demosaicing's away from the edge"),
    **LINEAR,
)
def bilinear(z: Plane) -> list[Plane]:
    """The mean of the nearest samples of each colour."""
    return [plane(functools.partial(_nearest, z, colour=colour)) for colour in "RGB"]


@method(
    "malvar",
    citation="Malvar, He and Cutler 2004, High-quality linear interpolation for demosaicing of "
    "Bayer-patterned color images, ICASSP",
    fidelity=matches_program("equals colour-demosaicing's away from the edge"),
    parameters=GAINS,
    **LINEAR,
)
def malvar(z: Plane, **gains: Real) -> list[Plane]:
    """Gradient-corrected linear filter, 11 taps at green sites."""

    def greens_around(p: Site, u: Step) -> Value:
        along = total(z[p + step] for step in (*DIAGONAL, 2 * u, -2 * u))
        return (along - _around(z, p, (2 * u.across, -2 * u.across))) / 5

    return _corrected(z, greens_around, **gains)


@method(
    "luo",
    citation="Luo et al. 2010, as given by Zhou et al. 2017",
    fidelity=TABLE,
    parameters=GAINS,
    **LINEAR,
)
def luo(z: Plane, **gains: Real) -> list[Plane]:
    """Gradient-corrected linear filter, corrected at green sites by the four axial greens."""
    return _corrected(z, lambda p, u: _around(z, p, FAR), **gains)


@method(
    "wang",
    citation="Wang, Yu, Zhou and Wang 2017, as given by Zhou et al. 2017",
    fidelity=TABLE,
    parameters=GAINS,
    **LINEAR,
)
def wang(z: Plane, **gains: Real) -> list[Plane]:
    """Gradient-corrected linear filter, corrected at green sites by the four diagonal greens."""
    return _corrected(z, lambda p, u: _around(z, p, DIAGONAL), **gains)


@method("zhou", citation=ZHOU, fidelity=TABLE, parameters=GAINS, **LINEAR)
def zhou(z: Plane, **gains: Real) -> list[Plane]:
    """Gradient-corrected linear filter, corrected at green sites by six greens."""
    return _corrected(z, lambda p, u: _around(z, p, (*DIAGONAL, 2 * u, -2 * u)), **gains)
