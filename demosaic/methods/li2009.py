"""High-order interpolation (HOI, Li and Randhawa 2009).

This reading gives the column that Wang et al. 2018 print for it. It is not checked against the paper's text.
The two rules for ties matter at 8 bits: the other choices move an image by up to 0.2 dB.
"""

from collections.abc import Callable, Sequence

from demosaic.methods.definition import method, reproduced
from demosaic.methods.steps import from_differences, gradient, mean, taylor_estimate
from demosaic.stencil import (
    D2,
    H,
    Plane,
    Real,
    Site,
    Step,
    Value,
    maximum,
    minimum,
    plane,
    select,
    window_sum,
)


def _label(z: Plane, axis: Step) -> Plane:
    """Above 0 where most of the 7×7 window finds `axis` no rougher than the one across it."""
    vote = plane(lambda p: select(gradient(z, p, axis) <= gradient(z, p, axis.across), 1, -1))
    return window_sum(vote, 3, 3)


def _median(candidate: Callable[[Step], Real], axis: Step, label: Value) -> Value:
    """Of four candidates, with the pair along the labelled axis counted twice."""
    a = {m: candidate(m) for m in (axis, -axis, axis.across, -axis.across)}

    def along(u: Step) -> Value:
        # The middle two of the six are the other pair, held between this one.
        low, high = minimum(a[u], a[-u]), maximum(a[u], a[-u])
        return mean(minimum(maximum(a[m], low), high) for m in (u.across, -u.across))

    return select(label > 0, along(axis), along(axis.across))


@method(
    "hoi",
    citation="Li and Randhawa 2009, Color filter array demosaicking using high-order interpolation "
    "techniques with a weighted median filter for sharp color edge preservation, "
    "IEEE Trans. Image Processing 18(9)",
    fidelity=reproduced("every Kodak image within 0.01 dB of Wang et al.'s column"),
    seconds_per_megapixel=0.005,
    revision=2,
    scale_free=True,  # scaling would break ties at random
)
def hoi(z: Plane) -> Sequence[Plane]:
    """A weighted median of four Taylor estimates."""
    axial, diagonal = _label(z, H), _label(z, D2)
    d = plane(lambda p: _median(lambda m: taylor_estimate(z, p, m), H, axial[p]) - z[p])

    def complete(colour: str) -> Plane:
        @plane
        def filled(p: Site) -> Real:
            if p.colour == colour:
                return d[p]
            axis, label = (H, axial) if p.is_green else (D2, diagonal)
            return _median(lambda m: filled[p + m], axis, label[p])

        return filled

    return from_differences(z, d, complete)
