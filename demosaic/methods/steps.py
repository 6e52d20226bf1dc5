"""Steps that several papers share. z is always the mosaic, p a site, and u a unit step."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from demosaic.stencil import AXIAL, DIAGONAL, H, Plane, Real, Site, Step, V, Value, minimum, plane, select

Weight = Callable[[Site, Step], Real]  # of the neighbour one step from a site
_LARGEST_COST = 1e30  # data far above white must not overflow every weight to zero


def mean(values: Iterable[Real]) -> Value:
    terms = list(values)
    return total(terms) / len(terms)


def total(values: Iterable[Real]) -> Value:
    return sum(values)  # type: ignore[arg-type, return-value]


def weighted_mean(terms: Iterable[tuple[Real, Real]]) -> Value:
    """Of (value, weight) pairs."""
    pairs = list(terms)
    return total(value * weight for value, weight in pairs) / total(weight for _, weight in pairs)


def scatter(values: Sequence[Real]) -> Value:
    """The sum of squared deviations from the mean."""
    centre = mean(values)
    return total((value - centre) ** 2 for value in values)


def cheapest(candidates: Iterable[tuple[Real, Value]]) -> Real:
    """Of (value, cost) pairs, the value that costs least; the earlier on a tie."""
    (best, lowest), *others = candidates
    for value, cost in others:
        best, lowest = select(cost < lowest, value, best), minimum(cost, lowest)
    return best


def along_label(horizontal: Value, rule: Callable[[Step], Real]) -> Value:
    """`rule(H)` where the condition holds, else `rule(V)`."""
    return select(horizontal, rule(H), rule(V))


def bounded(cost: Real) -> Value:
    return minimum(cost, _LARGEST_COST)


def inverse(cost: Real) -> Value:
    """A weight from a positive cost."""
    return 1 / bounded(cost)


def equal(p: Site, u: Step) -> float:
    """The weight of a plain mean."""
    return 1.0


def neighbour_mean(
    f: Plane, p: Site, steps: Iterable[Step], weight: Weight = equal, distance: int = 1
) -> Value:
    return weighted_mean((f[p + distance * u], weight(p, u)) for u in steps)


def filtered(f: Plane, p: Site, axis: Step, taps: Sequence[float]) -> Value:
    """A centred filter along `axis`."""
    return total(tap * f[p + (k - len(taps) // 2) * axis] for k, tap in enumerate(taps) if tap)


def between(f: Plane, p: Site, u: Step) -> Value:
    """The mean of the two neighbours along `u`."""
    return (f[p - u] + f[p + u]) / 2


def gradient(f: Plane, p: Site, u: Step) -> Value:
    return abs(f[p + u] - f[p - u])


def laplacian(f: Plane, p: Site, u: Step) -> Value:
    """The second difference over samples of one colour."""
    return 2 * f[p] - f[p - 2 * u] - f[p + 2 * u]


def classifier(f: Plane, p: Site, axis: Step) -> Value:
    """Hamilton and Adams's measure of an edge across `axis`."""
    return gradient(f, p, axis) + abs(laplacian(f, p, axis))


def one_sided_gradient(z: Plane, p: Site, u: Step) -> Value:
    """The change towards `u` in the site's own colour, plus that between its two neighbours."""
    return gradient(z, p + u, u.axis) + gradient(z, p, u.axis)


def gradient_weight(z: Plane) -> Weight:
    return weights(AXIAL, lambda p, u: one_sided_gradient(z, p, u) + 1)


def weights(steps: Iterable[Step], cost: Callable[[Site, Step], Real]) -> Weight:
    """The inverse of a positive cost, computed once however often it is used."""
    planes = per_step(steps, lambda p, u: inverse(cost(p, u)))
    return lambda p, u: planes[u][p]


def taylor_estimate(z: Plane, p: Site, u: Step) -> Value:
    """The colour of the neighbour towards `u`, carried to `p` by a second-order expansion."""
    return z[p + u] + (z[p] - z[p + 2 * u]) / 2 - laplacian(z, p + u, u.axis) / 8


def directional_estimate(z: Plane, axis: Step) -> Plane:
    """Hamilton and Adams's estimate: of green at red and blue sites, of the line's colour at green sites."""
    return plane(lambda p: between(z, p, axis) + laplacian(z, p, axis) / 4)


def directional_difference(z: Plane, axis: Step) -> Plane:
    """Green minus the line's colour, at every pixel."""
    estimate = directional_estimate(z, axis)
    return plane(lambda p: z[p] - estimate[p] if p.is_green else estimate[p] - z[p])


def with_samples(z: Plane, colour: str, rule: Callable[[Site], Real]) -> Plane:
    """The plane of `colour`: its samples, and `rule` elsewhere."""
    return plane(lambda p: z[p] if p.colour == colour else rule(p))


def fill_differences(
    d: Plane, colour: str, diagonal: Weight = equal, axial: Weight = equal, *, nearest_only: bool = False
) -> Plane:
    """Complete a difference that is known at the sites of `colour`.

    At the opposite colour it is the mean of the four diagonal neighbours. At green it is the mean of the four
    axial ones, or with `nearest_only` of the two that hold `colour`.
    """

    @plane
    def filled(p: Site) -> Real:
        if p.colour == colour:
            return d[p]
        if not p.is_green:
            return neighbour_mean(filled, p, DIAGONAL, diagonal)
        steps = [u for u in AXIAL if (p + u).colour == colour or not nearest_only]
        return neighbour_mean(filled, p, steps, axial)

    return filled


def from_differences(z: Plane, d: Plane, complete: Callable[[str], Plane]) -> tuple[Plane, Plane, Plane]:
    """R, G and B from d = G − z at red and blue sites, and `complete(colour)` = G − colour everywhere."""
    green = with_samples(z, "G", lambda p: z[p] + d[p])
    to_red, to_blue = complete("R"), complete("B")
    return plane(lambda p: green[p] - to_red[p]), green, plane(lambda p: green[p] - to_blue[p])


def per_step(steps: Iterable[Step], rule: Callable[[Site, Step], Real]) -> Mapping[Step, Plane]:
    """One plane for each of `steps`."""
    return {u: plane(lambda p, u=u: rule(p, u)) for u in steps}  # type: ignore[misc]
