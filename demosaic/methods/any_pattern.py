"""What the methods for any pattern share: their kind of definition, and their model of noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.methods.definition import DEFINITIONS, PAPER_WHITE, Definition, SampleRange
from demosaic.methods.parameters import Parameter
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.periodic import PeriodicMosaic

NOISE = {
    "sigma": Parameter(0.0, 0, 255, "the deviation of the noise at black, on the 0-255 scale"),
    "shot": Parameter(0.0, 0, 255, "the variance that each level of light adds, on the 0-255 scale"),
}
Estimate = Callable[[PeriodicMosaic, "SampleNoise"], None]


@dataclass(frozen=True)
class SampleNoise:
    """A sample of level x, on the 0-255 scale, has the variance `shot`·x + `sigma`²."""

    sigma: float
    shot: float
    level: float  # one level of that scale, in the samples' units

    def __bool__(self) -> bool:
        return bool(self.sigma or self.shot)

    def variances(self, samples: np.ndarray) -> np.ndarray:
        """In the samples' units."""
        return self.shot * self.level * np.maximum(samples, 0) + (self.sigma * self.level) ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class TabledDefinition(Definition):
    """A method whose routines take tables of weights, which are prepared for each pattern."""

    reach: Callable[[CFA], int]
    takes: Callable[[CFA], bool]

    def fits(self, pattern: CFA) -> bool:
        return self.takes(pattern)

    def radius(self, params: Mapping[str, Any], pattern: CFA) -> int:
        return self.reach(pattern)

    def keeps_samples_with(self, params: Mapping[str, Any]) -> bool:
        return not (params["sigma"] or params["shot"])

    def placed(self, pattern: CFA, origin: tuple[int, int]) -> tuple[int, int]:
        return origin

    def fill(
        self,
        canvas: Canvas,
        pixels: np.ndarray,
        pattern: CFA,
        params: Mapping[str, Any],
        sample_range: SampleRange,
        out: np.ndarray,
    ) -> None:
        noise = SampleNoise(params["sigma"], params["shot"], sample_range.white / PAPER_WHITE)
        self.equations(PeriodicMosaic(canvas, pixels, pattern, out, keeps_samples=not noise), noise)


def tabled_method(name: str, **about: Any) -> Callable[[Estimate], Estimate]:
    """Register `estimate(mosaic, noise)`, which fills the mosaic's `out`. `about` is as for `method`."""

    def register(estimate: Estimate) -> Estimate:
        summary = (estimate.__doc__ or "").strip().partition("\n")[0]
        DEFINITIONS[name] = TabledDefinition(
            name=name, equations=estimate, summary=summary, parameters=NOISE, **about
        )
        return estimate

    return register
