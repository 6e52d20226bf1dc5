"""Directional filtering with a posteriori decision (DDFAPD, Menon et al. 2007), with its refinement.

Xia et al. 2019 call it DWDF. The refinement's filter is a mean of three, as in colour-demosaicing.
"""

from collections.abc import Mapping, Sequence

from demosaic.methods.definition import matches_program, method
from demosaic.methods.steps import (
    along_label,
    between,
    directional_difference,
    from_differences,
    per_step,
    total,
)
from demosaic.stencil import AXES, H, Plane, Site, Step, V, Value, plane


@method(
    "menon",
    citation="Menon, Andriani and Calvagno 2007, Demosaicing with directional filtering and a posteriori "
    "decision, IEEE Trans. Image Processing 16(1)",
    fidelity=matches_program("equals colour-demosaicing's away from the edge"),
    seconds_per_megapixel=0.003,
)
def menon(z: Plane) -> Sequence[Plane]:
    """Interpolate along both axes, then keep the one whose colour differences are smoother."""
    along = {u: directional_difference(z, u) for u in AXES}
    changes = per_step(AXES, lambda p, u: abs(along[u][p + u] - along[u][p - u]))  # between like sites

    def score(p: Site, u: Step) -> Value:
        on_line = {k: changes[u][p + k * u.across - u] + changes[u][p + k * u.across + u] for k in (-2, 0, 2)}
        return (
            3 * on_line[0] + on_line[-2] + on_line[2] + total(changes[u][p + k * u.across] for k in (-1, 1))
        )

    lead = plane(lambda p: score(p, V) - score(p, H))

    def neighbours(p: Site, f: Mapping[Step, Plane]) -> Value:
        """The mean of the two green sites along the site's axis."""
        return along_label(lead[p] >= 0, lambda u: between(f[u], p, u))

    def at_green(d: Plane) -> Mapping[Step, Plane]:
        """Green minus the colour that lies along each axis."""
        return per_step(AXES, lambda p, u: between(d, p, u))

    def to_opposite(p: Site, x: Mapping[Step, Plane]) -> Value:
        """The site's colour minus the opposite one."""
        return neighbours(p, per_step(AXES, lambda q, u: x[u.across][q] - x[u][q]))

    initial = plane(lambda p: along_label(lead[p] >= 0, lambda u: along[u][p]))
    initial_x = at_green(initial)
    d = plane(lambda p: (initial[p] + 2 * neighbours(p, initial_x)) / 3)
    x = at_green(d)

    def complete(colour: str) -> Plane:
        @plane
        def difference(p: Site) -> Value:
            if p.is_green:
                return x[p.axis_of(colour)][p]
            return d[p] + (to_opposite(p, initial_x) + 2 * to_opposite(p, x)) / 3

        return difference

    return from_differences(z, d, complete)
