"""An approximation of high-order interpolation (HOI, Li and Randhawa 2009).

Green is reconstructed from descriptions. Red and blue are plain means of colour differences, which stand in
for the paper's own step.
"""

from collections.abc import Sequence

from demosaic.methods.definition import approximate, method
from demosaic.methods.steps import (
    along_label,
    fill_differences,
    from_differences,
    gradient,
    mean,
    taylor_estimate,
)
from demosaic.stencil import (
    AXIAL,
    H,
    Plane,
    Site,
    Step,
    V,
    Value,
    maximum,
    minimum,
    plane,
    select,
    window_sum,
)


@method(
    "hoi",
    citation="Li and Randhawa 2009, Color filter array demosaicking using high-order interpolation "
    "techniques with a weighted median filter for sharp color edge preservation, "
    "IEEE Trans. Image Processing 18(9)",
    fidelity=approximate(
        "Kodak mean 0.15 dB below Wang et al.'s column; single images differ by up to 0.62 dB"
    ),
    seconds_per_megapixel=0.003,
)
def hoi(z: Plane) -> Sequence[Plane]:
    """A weighted median of four Taylor estimates."""
    votes = window_sum(plane(lambda p: select(gradient(z, p, H) < gradient(z, p, V), 1, 0)), 2, 2)

    @plane
    def d(p: Site) -> Value:
        e = {u: taylor_estimate(z, p, u) for u in AXIAL}

        def median(u: Step) -> Value:
            # With the pair along u counted twice, the middle two of six are the others, held between them.
            low, high = minimum(e[u], e[-u]), maximum(e[u], e[-u])
            return mean(minimum(maximum(e[m], low), high) for m in (u.across, -u.across))

        return along_label(votes[p] > 12.5, median) - z[p]

    return from_differences(z, d, lambda colour: fill_differences(d, colour))
