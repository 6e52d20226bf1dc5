"""Residual interpolation (RI) and its minimised-Laplacian forms, by Kiku, Monno, Tanaka and Okutomi.

A colour is predicted from another by a guided fit, and only the residual is interpolated. The constants are
those of the authors' program.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from demosaic.methods.definition import matches_program, method, reproduced
from demosaic.methods.guided import UNIFORM, WEIGHTED, FitWindow, Flavour, corrected, fit
from demosaic.methods.steps import between, filtered, gradient, inverse, total, weighted_mean, with_samples
from demosaic.stencil import AXES, AXIAL, H, Plane, Site, Step, V, Value, clip, plane, window_sum

BILINEAR = (0.5, 1, 0.5)


@dataclass(frozen=True)
class ResidualScheme:
    flavour: Flavour
    minimised_laplacian: bool
    window: tuple[int, int]  # radii along and across a line, for green
    limit: Callable[[Value], Value]  # of each prediction and each corrected value
    rho: int  # radius of the square over which gradients are summed
    sigma: float  # of the one-sided Gaussian that smooths colour differences
    eta: float


RI = ResidualScheme(UNIFORM, False, (5, 0), lambda value: value, rho=2, sigma=1, eta=1e-32)
MLRI = ResidualScheme(UNIFORM, True, (3, 3), clip, rho=1, sigma=1.4, eta=0.01)
MLRI_WEIGHTED = ResidualScheme(WEIGHTED, True, (3, 3), clip, rho=1, sigma=1, eta=0.01)


def line_planes(z: Plane, axis: Step) -> tuple[Plane, Plane]:
    """Green, and each line's other colour, interpolated linearly along the lines."""
    green = plane(lambda p: z[p] if p.is_green else between(z, p, axis))
    colour = plane(lambda p: between(z, p, axis) if p.is_green else z[p])
    return green, colour


def _colour_difference(z: Plane, axis: Step, scheme: ResidualScheme) -> Plane:
    """Green minus the line's colour, at every pixel."""
    green, colour = line_planes(z, axis)
    window = FitWindow(axis, *scheme.window)

    def completed(target: Plane, guide: Plane, sampled: str, family: str) -> Plane:
        def sites(p: Site) -> bool:
            return p.colour == sampled and p.line_colour(axis) == family

        predicted = fit(target, guide, window, scheme.flavour, sites, [axis] * scheme.minimised_laplacian)
        return corrected(target, plane(lambda p: scheme.limit(predicted[p])), axis, sites)[0]

    greens = {family: completed(green, colour, "G", family) for family in "RB"}
    colours = {family: completed(colour, green, family, family) for family in "RB"}

    @plane
    def difference(p: Site) -> Value:
        family = p.line_colour(axis)
        return (
            z[p] - scheme.limit(colours[family][p]) if p.is_green else scheme.limit(greens[family][p]) - z[p]
        )

    return difference


def _green(z: Plane, scheme: ResidualScheme) -> Plane:
    differences = {axis: _colour_difference(z, axis, scheme) for axis in AXES}
    gaussian = [math.exp(-(k**2) / (2 * scheme.sigma**2)) for k in range(5)]

    def weight_along(axis: Step) -> Plane:
        energy = window_sum(plane(lambda p: gradient(differences[axis], p, axis)), scheme.rho, scheme.rho)
        return plane(lambda p: inverse(energy[p] ** 2 + scheme.eta))

    def towards(p: Site, u: Step) -> Value:
        return total(g / sum(gaussian) * differences[u.axis][p + k * u] for k, g in enumerate(gaussian))

    weights = {axis: weight_along(axis) for axis in AXES}
    return with_samples(
        z,
        "G",
        lambda p: clip(
            z[p] + weighted_mean((towards(p, u), weights[u.axis][p + scheme.rho * u]) for u in AXIAL)
        ),
    )


def guided_by_green(
    z: Plane,
    green: Plane,
    colour: str,
    flavour: Flavour,
    minimised_laplacian: bool,
    taps: Sequence[float] = BILINEAR,
    limit: Callable[[Value], Value] = clip,
) -> Plane:
    """Red or blue: its prediction from the full green, plus its residual filtered by `taps` on both axes."""
    axes = AXES if minimised_laplacian else ()
    fitted = fit(z, green, FitWindow(H, 5, 5), flavour, lambda p: p.colour == colour, axes)
    predicted = plane(lambda p: limit(fitted[p]))
    residual = plane(lambda p: z[p] - predicted[p] if p.colour == colour else 0)
    along_rows = plane(lambda p: filtered(residual, p, H, taps))
    return plane(lambda p: clip(predicted[p] + filtered(along_rows, p, V, taps)))


def _residual_interpolation(z: Plane, scheme: ResidualScheme) -> list[Plane]:
    green = _green(z, scheme)
    red, blue = (
        guided_by_green(z, green, colour, scheme.flavour, scheme.minimised_laplacian, limit=scheme.limit)
        for colour in "RB"
    )
    return [red, green, blue]


@method(
    "ri",
    citation="Kiku, Monno, Tanaka and Okutomi 2013, Residual interpolation for color image "
    "demosaicking, ICIP",
    fidelity=matches_program("every Kodak and McMaster image within 0.02 dB of a port of the authors'"),
    seconds_per_megapixel=0.013,
)
def ri(z: Plane) -> list[Plane]:
    """Residual interpolation."""
    return _residual_interpolation(z, RI)


@method(
    "mlri",
    citation="Kiku, Monno, Tanaka and Okutomi 2014, Minimized-Laplacian residual interpolation for color "
    "image demosaicking, Proc. SPIE 9023",
    fidelity=reproduced("every Kodak image within 0.05 dB of Wang et al.'s column"),
    seconds_per_megapixel=0.018,
)
def mlri(z: Plane) -> list[Plane]:
    """Minimised-Laplacian residual interpolation."""
    return _residual_interpolation(z, MLRI)


@method(
    "mlri-weighted",
    citation="Kiku, Monno, Tanaka and Okutomi 2016, Beyond color difference: residual interpolation for "
    "color image demosaicking, IEEE Trans. Image Processing 25(3)",
    fidelity=reproduced("every McMaster image within 0.05 dB of Fan et al.'s column"),
    seconds_per_megapixel=0.03,
)
def mlri_weighted(z: Plane) -> list[Plane]:
    """MLRI with each window weighted by how well it fits."""
    return _residual_interpolation(z, MLRI_WEIGHTED)
