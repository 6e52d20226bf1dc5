"""Directional linear minimum mean square-error estimation (DLMMSE, Zhang and Wu 2005).

The constants are those of the authors' program.
"""

from collections.abc import Callable, Sequence

from demosaic.methods.definition import method, reproduced
from demosaic.methods.steps import (
    directional_difference,
    fill_differences,
    filtered,
    from_differences,
    inverse,
    scatter,
    weighted_mean,
)
from demosaic.stencil import AXES, Plane, Site, Step, Value, line_sum, plane

LOW_PASS = [tap / 128 for tap in (4, 9, 15, 23, 26, 23, 15, 9, 4)]
GUARD = 0.1


def _denoised(z: Plane, u: Step) -> Callable[[Site], tuple[Value, Value]]:
    """The colour difference along `u`, rid of interpolation noise, and the inverse of its expected error."""
    noisy = directional_difference(z, u)
    smooth = plane(lambda p: filtered(noisy, p, u, LOW_PASS))
    squares = line_sum(plane(lambda p: (smooth[p] - noisy[p]) ** 2), u, 4)

    def estimate(p: Site) -> tuple[Value, Value]:
        signal = scatter([smooth[p + k * u] for k in range(-4, 5)]) / 8
        noise = squares[p] / 9 + GUARD
        gain = signal / (signal + noise)
        return smooth[p] + gain * (noisy[p] - smooth[p]), inverse(gain * noise + GUARD)

    return estimate


@method(
    "dlmmse",
    citation="Zhang and Wu 2005, Color demosaicking via directional linear minimum mean square-error "
    "estimation, IEEE Trans. Image Processing 14(12)",
    fidelity=reproduced("Fan et al.'s means within 0.01 dB, and every McMaster image within 0.01 dB"),
    seconds_per_megapixel=0.004,
)
def dlmmse(z: Plane) -> Sequence[Plane]:
    """Colour differences denoised along each axis, and fused by their expected errors."""
    estimates = [_denoised(z, u) for u in AXES]
    d = plane(lambda p: weighted_mean(estimate(p) for estimate in estimates))
    return from_differences(z, d, lambda colour: fill_differences(d, colour))
