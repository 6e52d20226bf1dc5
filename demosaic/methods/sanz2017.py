"""Ratio corrected demosaicing (RCD 2.3, Sanz Rodríguez 2017), the default of darktable and others.

It has no paper, and this is written from its equations. Departures from those programs:
- The ratio's divisor adds absolute values. They clamp negative samples instead, which biases dark frames.
- Roughness along the diagonals is taken at every pixel. They borrow it from the next one in even columns.
- The edge is mirrored. They fill the outer pixels by a simpler method.
"""

from collections.abc import Callable, Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.steps import between, bounded, gradient, mean, total, with_samples
from demosaic.stencil import D1, DIAGONAL, H, Plane, Site, Step, V, Value, maximum, plane, select

EPSILON = 0.00255  # a hundred-thousandth of white
Rule = Callable[[Step], Value]


def _roughness(z: Plane, u: Step) -> Plane:
    def pair(p: Site, k: int) -> Value:
        return z[p - k * u] + z[p + k * u]

    squared = plane(lambda p: (pair(p, 3) - pair(p, 1) - 3 * pair(p, 2) + 6 * z[p]) ** 2)
    return plane(lambda p: maximum(bounded(squared[p - u] + squared[p] + squared[p + u]), EPSILON**2))


def _share(z: Plane, u: Step) -> Plane:
    """Of the axis `u`, against the one across it. The more decided of a pixel and its neighbours sets it."""
    along, across = _roughness(z, u), _roughness(z, u.across)
    t = plane(lambda p: across[p] / (along[p] + across[p]))

    @plane
    def share(p: Site) -> Value:
        around = mean(t[p + m] for m in DIAGONAL)
        return select(abs(around - 0.5) > abs(t[p] - 0.5), around, t[p])

    return share


def _blend(candidate: Rule, cost: Rule, axis: Step, share: Value) -> Value:
    """Each of a pair of candidates is weighted by the other's cost, and each pair by its share."""

    def along(u: Step) -> Value:
        behind, ahead = cost(-u), cost(u)
        return (behind * candidate(u) + ahead * candidate(-u)) / (ahead + behind)

    other = along(axis.across)
    return other + share * (along(axis) - other)


@method(
    "rcd",
    citation="Sanz Rodríguez 2017, Ratio corrected demosaicing, release 2.3",
    fidelity=approximate("no table exists; Kodak and McMaster means within 0.03 dB of librtprocess's"),
    seconds_per_megapixel=0.006,
)
def rcd(z: Plane) -> Sequence[Plane]:
    """Green by ratios of a low-pass image, blended along the smoother axes."""
    axial, diagonal = _share(z, H), _share(z, D1)
    rows = plane(lambda p: (z[p] + between(z, p, H)) / 2)
    low = plane(lambda p: (rows[p] + between(rows, p, V)) / 2)

    def green_at(p: Site) -> Value:
        def by_ratio(m: Step) -> Value:
            far = low[p + 2 * m]
            return z[p + m] * (1 + (low[p] - far) / (EPSILON + abs(low[p]) + abs(far)))

        def cost(m: Step) -> Value:
            return EPSILON + total(gradient(z, p + k * m, m.axis) for k in range(4))

        return _blend(by_ratio, cost, H, axial[p])

    green = with_samples(z, "G", green_at)

    def complete(colour: str) -> Plane:
        def colour_at(p: Site) -> Value:
            def cost(m: Step) -> Value:
                own = gradient(filled, p, m.axis) + gradient(filled, p + 2 * m, m.axis)
                return EPSILON + own + gradient(green, p + m, m.axis)

            axis, share = (H, axial) if p.is_green else (D1, diagonal)
            return green[p] + _blend(lambda m: filled[p + m] - green[p + m], cost, axis, share[p])

        filled = with_samples(z, colour, colour_at)
        return filled

    return complete("R"), green, complete("B")
