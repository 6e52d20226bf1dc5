"""Fully directional estimation (FDE, Fan et al. 2016), and its ancestors MG and GBTF.

Each finds d = G − z at red and blue sites, then completes x = G − R and x = G − B.

Departures from the printed FDE, needed to reach its tables: equation 6 filters the colour differences, not
the gradients; the south-west and south-east labels of equation 8 are exchanged; and equation 14 comes last.
MG's constants are those of its authors' program. GBTF averages four pixels in each direction, not the five
usually described, which is what gives its quoted figures.
"""

from collections.abc import Mapping, Sequence

from demosaic.methods.definition import approximate, method, reproduced
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import (
    between,
    bounded,
    directional_difference,
    from_differences,
    gradient,
    inverse,
    mean,
    neighbour_mean,
    per_step,
    total,
    weighted_mean,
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
    line_sum,
    plane,
    window_sum,
)

Planes = Mapping[Step, Plane]


def _guard(default: float) -> Parameter:
    return Parameter(default, 1e-20, 1e6, "added to each cost before it is inverted")


def _multiscale_gradients(z: Plane, axes: Sequence[Step], divisors: Sequence[float]) -> Planes:
    def magnitude(p: Site, u: Step) -> Value:
        return abs(
            total((z[p + k * u] - z[p - k * u]) * ((-1) ** (k + 1) / n) for k, n in enumerate(divisors, 1))
        )

    return per_step(axes, magnitude)


def _horizontal_share(gradients: Planes, power: int, epsilon: Real) -> Plane:
    """The weight of the horizontal direction; the vertical has the rest."""
    sums = {u: window_sum(gradients[u], 2, 2) for u in AXES}

    @plane
    def share(p: Site) -> Value:
        horizontal, vertical = (bounded(sums[u][p] ** power + epsilon) for u in AXES)
        return vertical / (horizontal + vertical)

    return share


def _blend(horizontal: Value, vertical: Value, share: Real) -> Value:
    return vertical + share * (horizontal - vertical)


def _initial_difference(z: Plane, share: Plane) -> Plane:
    along = {u: directional_difference(z, u) for u in AXES}

    def smoothed(p: Site, u: Step) -> Value:
        return (along[u][p] + between(along[u], p, u)) / 2

    return plane(lambda p: _blend(smoothed(p, H), smoothed(p, V), share[p]))


def _from_opposite_sites(x: Plane, p: Site, near: int) -> Value:
    """The 7×7 filter with `near` at (±1, ±1), and −1 at (±1, ±3) and (±3, ±1)."""
    far = total(x[p + u + 2 * Step(u.row, 0)] + x[p + u + 2 * Step(0, u.column)] for u in DIAGONAL)
    return (near * total(x[p + u] for u in DIAGONAL) - far) / (4 * near - 8)


@method(
    "gbtf",
    citation="Pekkucuksen and Altunbasak 2010, Gradient based threshold free color filter array "
    "interpolation, ICIP",
    fidelity=approximate("no table exists; the means quoted in later papers within 0.04 dB"),
    parameters={"epsilon": _guard(1e-10)},
    seconds_per_megapixel=0.003,
)
def gbtf(z: Plane, epsilon: Real) -> Sequence[Plane]:
    """Gradient-based threshold-free: colour differences weighted over four directions."""
    along = {u: directional_difference(z, u) for u in AXES}
    gradients = per_step(AXES, lambda p, u: gradient(along[u], p, u))
    sums = {u: window_sum(gradients[u], 2, 2) for u in AXES}
    weights = per_step(AXES, lambda p, u: inverse(sums[u][p] ** 2 + epsilon))

    @plane
    def d(p: Site) -> Value:
        return weighted_mean(
            (mean(along[u.axis][p + k * u] for k in range(4)), weights[u.axis][p + 2 * u]) for u in AXIAL
        )

    def complete(colour: str) -> Plane:
        @plane
        def x(p: Site) -> Value:
            if p.is_green:
                return neighbour_mean(x, p, AXIAL)
            return d[p] if p.colour == colour else _from_opposite_sites(x, p, 10)

        return x

    return from_differences(z, d, complete)


@method(
    "mg",
    citation="Pekkucuksen and Altunbasak 2013, Multiscale gradients-based color filter array interpolation, "
    "IEEE Trans. Image Processing 22(1)",
    fidelity=reproduced("every Kodak image within 0.02 dB"),
    parameters={
        "w": Parameter(0.7, 0, 1, "share of the neighbours in the update of green"),
        "side": Parameter(0.4, 0, 1, "weight of the two side lines in a directional window"),
        "epsilon": _guard(0.01),
    },
    seconds_per_megapixel=0.004,
)
def mg(z: Plane, w: Real, side: Real, epsilon: Real) -> Sequence[Plane]:
    """Multiscale gradients."""
    gradients = _multiscale_gradients(z, AXES, (2, 3.5, 7, 14, 28))
    share = _horizontal_share(gradients, 3, epsilon)
    d0 = _initial_difference(z, share)
    wide = per_step(AXES, lambda p, u: gradients[u][p] + 2 * side * between(gradients[u], p, u.across))

    def omega(p: Site, u: Step) -> Value:
        return inverse(total(wide[u.axis][p + k * u] for k in range(4)) ** 2 + epsilon)

    d = plane(lambda p: (1 - w) * d0[p] + w * neighbour_mean(d0, p, AXIAL, omega, distance=2))

    def complete(colour: str) -> Plane:
        @plane
        def x(p: Site) -> Value:
            if p.is_green:
                return _blend(between(x, p, H), between(x, p, V), share[p])
            return d[p] if p.colour == colour else _from_opposite_sites(x, p, 10)

        return x

    return from_differences(z, d, complete)


@method(
    "fde",
    citation="Fan, Feng, Ren and Wang 2016, Color demosaicking via fully directional estimation, "
    "SpringerPlus",
    fidelity=reproduced("every Kodak and McMaster image within 0.05 dB"),
    parameters={
        "w1": Parameter(0.6, 0, 1, "share of the neighbours in the update of green"),
        "w2": Parameter(0.8, 0, 1, "share of the axial neighbours, against the diagonal ones"),
        "epsilon": _guard(1e-10),
    },
    seconds_per_megapixel=0.005,
)
def fde(z: Plane, w1: Real, w2: Real, epsilon: Real) -> Sequence[Plane]:
    """Fully directional estimation: multiscale gradients along the axes and the diagonals."""
    gradients = _multiscale_gradients(z, AXES + DIAGONALS, (2, 4, 8, 16))
    d0 = _initial_difference(z, _horizontal_share(gradients, 4, epsilon))

    # Each weight reads a window three long that starts at the pixel, so it is centred one step away.
    squares = per_step(gradients, lambda p, u: gradients[u][p] ** 2)
    wide = {u: line_sum(squares[u], V if u == H else H, 1) for u in squares}
    weights = per_step(squares, lambda p, u: inverse(wide[u][p - u] + wide[u][p] + wide[u][p + u] + epsilon))

    def weight(p: Site, u: Step) -> Value:
        return weights[u.axis][p + u]

    @plane
    def d(p: Site) -> Value:
        axial, diagonal = (neighbour_mean(d0, p, steps, weight, distance=2) for steps in (AXIAL, DIAGONAL))
        return (1 - w1) * d0[p] + w1 * (w2 * axial + (1 - w2) * diagonal)

    def complete(colour: str) -> Plane:
        @plane
        def x(p: Site) -> Value:
            if not p.is_green:
                return d[p] if p.colour == colour else _from_opposite_sites(x, p, 7)
            axial = neighbour_mean(x, p, AXIAL, weight)
            if p.line_colour(H) == "B":  # these rows come first, for both colours
                return axial
            # The paper's gains are 2·w2 and −w1. They sum to one, as a flat colour needs, only at its values.
            return 2 * w2 * axial + (1 - 2 * w2) * neighbour_mean(x, p, DIAGONAL)

        return plane(
            lambda p: x[p] if p.colour in ("G", colour) else (x[p] + neighbour_mean(x, p, AXIAL, weight)) / 2
        )

    return from_differences(z, d, complete)
