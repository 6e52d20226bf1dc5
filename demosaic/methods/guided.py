"""The guided fit that the residual methods share: predict a target as a·guide + b, window by window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from demosaic.methods.steps import between, laplacian, total
from demosaic.stencil import Plane, Real, Site, Step, Value, maximum, plane, sqrt, window_sum

Sites = Callable[[Site], bool]


@dataclass(frozen=True)
class FitWindow:
    axis: Step
    along: Any  # a radius, fixed or given at run time
    across: Any
    along_first: bool = False  # in a mean; it is less work where the sites fill only every other line

    def sum(self, rule: Callable[[Site], Real], sites: Sites = lambda p: True) -> Plane:
        return window_sum(plane(lambda p: rule(p) if sites(p) else 0), self.along, self.across, self.axis)

    def mean(self, rule: Callable[[Site], Real], sites: Sites) -> Plane:
        """Over those of `sites` that lie in the window; zero if none does."""
        window = FitWindow(self.axis.across, self.across, self.along) if self.along_first else self
        sums, counts = window.sum(rule, sites), window.sum(lambda p: 1, sites)

        @plane
        def mean(p: Site) -> Real:
            count = counts[p]
            return sums[p] * (1 / (maximum(count, 1) if isinstance(count, Value) else max(count, 1)))

        return mean


@dataclass(frozen=True)
class Flavour:
    """How a slope is guarded, and how the fits of overlapping windows are averaged."""

    guard: Callable[[Real], Real]
    weight: Callable[[Value], Real] | None = None  # of a window, from its mean squared misfit
    least_total: float = 0  # of the weights


UNIFORM = Flavour(lambda variance: maximum(variance, 1e-5 * 255**2))
WEIGHTED = Flavour(lambda variance: variance + 1e-32, lambda misfit: 1 / maximum(misfit, 0.01), 0.01)
# The published guard, 1e-10, divides rounding noise by itself in single precision.
ADAPTIVE = Flavour(
    lambda variance: maximum(variance, 0) + 0.01, lambda misfit: 1 / sqrt(maximum(misfit, 1e-6))
)


def fit(
    target: Plane,
    guide: Plane,
    window: FitWindow,
    flavour: Flavour,
    sites: Sites,
    laplacian_axes: Sequence[Step] = (),
    laplacian_sites: Sites | None = None,
) -> Plane:
    """The target as predicted from the guide, fitted on `sites`.

    The slope matches the values or, with `laplacian_axes`, the Laplacians, on `laplacian_sites` if given.
    """
    mean_guide, mean_target = window.mean(lambda p: guide[p], sites), window.mean(lambda p: target[p], sites)

    def covariance(f: Plane, mean_f: Plane, g: Plane, mean_g: Plane) -> Plane:
        products = window.mean(lambda p: f[p] * g[p], sites)
        return plane(lambda p: products[p] - mean_f[p] * mean_g[p])

    guide_variance = covariance(guide, mean_guide, guide, mean_guide)
    joint = covariance(guide, mean_guide, target, mean_target)
    numerator, denominator = joint, guide_variance
    if laplacian_axes:
        l_guide, l_target = (_laplacian(f, laplacian_axes) for f in (guide, target))
        numerator = window.mean(lambda p: l_guide[p] * l_target[p], laplacian_sites or sites)
        denominator = window.mean(lambda p: l_guide[p] ** 2, laplacian_sites or sites)
    a = plane(lambda p: numerator[p] / flavour.guard(denominator[p]))
    b = plane(lambda p: mean_target[p] - a[p] * mean_guide[p])

    target_variance = covariance(target, mean_target, target, mean_target)

    @plane
    def w(p: Site) -> Real:
        if flavour.weight is None:
            return 1
        return flavour.weight(target_variance[p] + a[p] * (a[p] * guide_variance[p] - 2 * joint[p]))

    sum_a, sum_b = window.sum(lambda p: w[p] * a[p]), window.sum(lambda p: w[p] * b[p])
    sum_w = window.sum(lambda p: w[p])
    norm = plane(lambda p: maximum(sum_w[p], flavour.least_total)) if flavour.least_total else sum_w
    return plane(lambda p: (sum_a[p] * guide[p] + sum_b[p]) / norm[p])


def corrected(target: Plane, predicted: Plane, axis: Step, known: Sites) -> tuple[Plane, Plane]:
    """The target, its unknown values now the prediction plus the residual along `axis`; and that residual."""
    residual = plane(lambda p: target[p] - predicted[p])
    return plane(lambda p: target[p] if known(p) else predicted[p] + between(residual, p, axis)), residual


def _laplacian(f: Plane, axes: Sequence[Step]) -> Plane:
    return plane(lambda p: total(laplacian(f, p, axis) for axis in axes))
