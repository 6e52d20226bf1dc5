"""An approximation of the edge strength filter (ESF, Pekkucuksen and Altunbasak 2012).

Reconstructed from descriptions. The share that green keeps in an update, and the two updates, are ours: they
are fitted to the ESF column of Wang et al. 2018.
"""

from collections.abc import Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.steps import (
    along_label,
    fill_differences,
    from_differences,
    gradient,
    inverse,
    neighbour_mean,
    per_step,
    taylor_estimate,
    total,
    weights,
)
from demosaic.stencil import (
    AXES,
    AXIAL,
    DIAGONAL,
    DIAGONALS,
    H,
    Plane,
    Site,
    Step,
    V,
    Value,
    line_sum,
    plane,
    select,
)

KEPT = 0.4


@method(
    "esf",
    citation="Pekkucuksen and Altunbasak 2012, Edge strength filter based color filter array interpolation, "
    "IEEE Trans. Image Processing 21(1)",
    fidelity=approximate(
        "Kodak mean 0.17 dB below Wang et al.'s column; single images differ by up to 0.42 dB"
    ),
    seconds_per_megapixel=0.005,
)
def esf(z: Plane) -> Sequence[Plane]:
    """Directions and weights from the changes in an edge strength filter."""
    strength = plane(
        lambda p: total(gradient(z, p, u) for u in AXES) + total(gradient(z, p, u) for u in DIAGONALS) / 2
    )
    changes = per_step(AXES + DIAGONALS, lambda p, u: abs(strength[p + u] - strength[p]))

    def variation(p: Site, u: Step, start: int, stop: int) -> Value:
        """Of the strength, from `start` to `stop` steps towards `u`."""
        span = range(start, stop) if u == u.axis else range(-stop, -start)
        return total(changes[u.axis][p + k * u.axis] for k in span)

    lines = per_step(AXES, lambda p, u: variation(p, u, -2, 2))
    costs = {u: line_sum(lines[u], u.across, 2) for u in AXES}
    votes = plane(lambda p: select(costs[H][p] < costs[V][p], 1, 0))

    @plane
    def initial(p: Site) -> Value:
        horizontal = votes[p] + total(votes[p + u] for u in DIAGONAL) > 2.5
        return (
            along_label(horizontal, lambda u: taylor_estimate(z, p, u) + taylor_estimate(z, p, -u)) / 2 - z[p]
        )

    axial = weights(AXIAL, lambda p, u: 1 + variation(p, u, 0, 3))

    def diagonal(p: Site, u: Step) -> Value:
        return inverse(1 + variation(p, u, -1, 2))

    def updated(d: Plane) -> Plane:
        return plane(lambda p: KEPT * d[p] + (1 - KEPT) * neighbour_mean(d, p, AXIAL, axial, distance=2))

    d = updated(updated(initial))
    return from_differences(z, d, lambda colour: fill_differences(d, colour, diagonal, nearest_only=True))
