"""What a method is, before its parameters are chosen."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.noise_profile import NOISE_PARAMETERS
from demosaic.methods.parameters import Parameter
from demosaic.stencil import Plane
from demosaic.stencil.language.values import scalar
from demosaic.stencil.program import Program
from demosaic.stencil.runtime.canvas import Canvas

PAPER_WHITE = 255.0  # the scale that the papers' constants assume
Equations = Callable[..., Sequence[Plane]]


@dataclass(frozen=True)
class Fidelity:
    """How closely a method gives its paper's figures. `tests/methods/test_fidelity.py` applies the rule."""

    status: str  # reproduced, matches program, approximate, or original where there is nothing to match
    evidence: str

    def __str__(self) -> str:
        return f"{self.status}: {self.evidence}"


def reproduced(evidence: str) -> Fidelity:
    return Fidelity("reproduced", evidence)


def matches_program(evidence: str) -> Fidelity:
    return Fidelity("matches program", evidence)


def approximate(gap: str) -> Fidelity:
    return Fidelity("approximate", gap)


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition:
    """A method that is written in the stencil layer."""

    is_compiled: ClassVar[bool] = True

    name: str
    equations: Callable[..., Any]
    summary: str
    citation: str
    fidelity: Fidelity
    seconds_per_megapixel: float  # rough, on one core; it sizes tasks and estimates
    patterns: str = "Bayer patterns"  # those that it fits, in words
    revision: int = 1  # raise it whenever the method's bits change
    bytes_per_pixel: int = 0  # of whole planes held between passes, in single precision
    scale_free: bool = False  # no constant assumes the 0-255 scale, so the samples need no scaling
    keeps_samples: bool = True  # measured samples replace whatever the equations give for them
    keeps_flux: bool = False  # each channel's sum over a star is what that colour's samples give
    parameters: Mapping[str, Parameter] = field(default_factory=dict)

    @property
    def denoises(self) -> bool:
        """Whether it can be told the noise. A `sigma` alone may be anything, such as the width of a blur."""
        return all(name in self.parameters for name in NOISE_PARAMETERS)

    def fits(self, pattern: CFA) -> bool:
        return pattern.is_bayer

    def keeps_samples_with(self, params: Mapping[str, Any]) -> bool:
        return self.keeps_samples

    def placed(self, pattern: CFA, origin: tuple[int, int]) -> tuple[int, int]:
        """The canvas's origin, for pixels that start at `origin` in a mosaic of this pattern."""
        return _place_on_rggb(pattern.shifted(*origin))

    def radius(self, params: Mapping[str, Any], pattern: CFA) -> int:
        """How far from a pixel the samples that decide it can lie."""
        return self._program(params).radius

    def fill(
        self,
        canvas: Canvas,
        pixels: np.ndarray,
        pattern: CFA,
        params: Mapping[str, Any],
        sample_range: "SampleRange",
        out: np.ndarray,
    ) -> None:
        """Write the image into `out`, a (channel, y, x) view."""
        scale = PAPER_WHITE / sample_range.white
        scalars = {
            "scale": scale,
            "unscale": 1 / scale,
            "floor": sample_range.low * scale,
            "ceiling": sample_range.high * scale,
        }
        self._program(params, pixels.dtype.kind != "f").run(canvas, pixels, {**params, **scalars}, out)

    def _program(self, params: Mapping[str, Any], of_integers: bool = False) -> Program:
        # With its usual gains known to the compiler, more of a linear filter stays in integers.
        are_defaults = all(params[name] == one.default for name, one in self.parameters.items())
        usual = of_integers and self.scale_free and are_defaults
        fixed = tuple(
            (name, params[name]) for name, kind in self.parameters.items() if usual or not kind.is_run_time
        )
        return _trace(self, fixed)


@dataclass(frozen=True)
class SampleRange:
    """The white level, and the limits of the mosaic's own dtype."""

    white: float
    low: float
    high: float


@functools.lru_cache(maxsize=256)
def _trace(definition: Definition, fixed: tuple[tuple[str, Any], ...]) -> Program:
    arguments = {name: scalar(name) for name in definition.parameters} | dict(fixed)
    return Program(
        lambda z: definition.equations(z, **arguments),
        scale_free=definition.scale_free,
        keeps_samples=definition.keeps_samples,
    )


def _place_on_rggb(pattern: str) -> tuple[int, int]:
    """Where a mosaic of this pattern starts on the RGGB grid."""
    return next((y, x) for y in (0, 1) for x in (0, 1) if CFA("RGGB").shifted(y, x) == pattern)


DEFINITIONS: dict[str, Definition] = {}


def method(name: str, **about: Any) -> Callable[[Equations], Equations]:
    """Register `equations(z, **parameters) -> (red, green, blue)`, where z is the mosaic on the 0-255 scale.

    The first line of its docstring is its summary, and `about` has the other fields of its `Definition`.
    """

    def register(equations: Equations) -> Equations:
        summary = (equations.__doc__ or "").strip().partition("\n")[0]
        definition = Definition(name=name, equations=equations, summary=summary, **about)
        if str(equations.__module__).startswith("demosaic.methods."):
            DEFINITIONS[name] = definition
        else:  # a copy of one of our modules: its functions are given as methods, and replace none
            vars(equations)["definition"] = definition
        return equations

    return register
