"""Alternating projections (AP, Gunturk et al. 2002): red and blue take their detail from green.

With the detail threshold at zero, the paper's filter bank is one low-pass filter of a colour difference.
Five passes is the count that matches the AP columns of Fan et al. 2016.
"""

from collections.abc import Sequence

from demosaic.methods.definition import method, reproduced
from demosaic.methods.parameters import Parameter
from demosaic.methods.steps import (
    classifier,
    directional_difference,
    fill_differences,
    filtered,
    from_differences,
    with_samples,
)
from demosaic.stencil import AXES, H, Plane, Site, V, Value, plane, select

LOW_PASS = [tap / 32 for tap in (-1, 0, 9, 16, 9, 0, -1)]


def _low_pass(f: Plane, spacing: int = 1) -> Plane:
    along_rows = plane(lambda p: filtered(f, p, spacing * H, LOW_PASS))
    return plane(lambda p: filtered(along_rows, p, spacing * V, LOW_PASS))


@method(
    "ap",
    citation="Gunturk, Altunbasak and Mersereau 2002, Color plane interpolation using alternating "
    "projections, IEEE Trans. Image Processing 11(9)",
    fidelity=reproduced("Fan et al.'s means within 0.01 dB, and every McMaster image within 0.04 dB"),
    parameters={"passes": Parameter(5, 0, 12, "projections of red and blue")},
    seconds_per_megapixel=0.008,
)
def ap(z: Plane, passes: int) -> Sequence[Plane]:
    """Alternating projections onto green's detail and onto the samples."""
    along = {u: directional_difference(z, u) for u in AXES}

    @plane
    def initial(p: Site) -> Value:
        cost_h, cost_v = (classifier(z, p, u) for u in AXES)
        both = (along[H][p] + along[V][p]) / 2
        return select(cost_h < cost_v, along[H][p], select(cost_v < cost_h, along[V][p], both))

    d = _low_pass(initial, spacing=2)

    def complete(colour: str) -> Plane:
        bilinear = fill_differences(z, colour, nearest_only=True)
        x = with_samples(d, colour, lambda p: (z[p] if p.is_green else z[p] + d[p]) - bilinear[p])
        for _ in range(passes):
            x = with_samples(d, colour, _low_pass(x).__getitem__)
        return x

    return from_differences(z, d, complete)
