"""Defining a method of one's own, in NumPy or in the stencil language."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, with_traceback
from demosaic.methods.definition import PAPER_WHITE, Definition, Fidelity, SampleRange
from demosaic.methods.dtypes import to_dtype
from demosaic.methods.own_code import showing_own_traceback
from demosaic.methods.parameters import Parameter
from demosaic.methods.reach import measured_reach
from demosaic.stencil.program import Program
from demosaic.stencil.runtime.canvas import Canvas

MOST_MEASURED_HALO = 48
_BYTES_PER_PIXEL = 100  # a guess at the temporaries of array code


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnDefinition(Definition):
    """A user's method in the stencil language."""

    may_denoise: bool = False  # it has not said whether it keeps samples, so noisy ones are left to it

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.equations(*arguments, **keywords)

    def _program(self, params: Mapping[str, Any], of_integers: bool = False) -> Program:
        with showing_own_traceback():
            return super()._program(params, of_integers)


@dataclass(frozen=True, eq=False, kw_only=True)
class NumpyDefinition(OwnDefinition):
    is_compiled = False

    halo: int | Callable[..., int] | None  # None to have it measured
    _measured: dict[str, int] = field(default_factory=dict, init=False, repr=False)

    def radius(self, params: Mapping[str, Any], pattern: CFA) -> int:
        if self.halo is None:
            return self._measured_radius(params)
        radius = self.halo(**params) if callable(self.halo) else self.halo
        if not isinstance(radius, int | np.integer) or radius < 1:
            raise DemosaicError(
                f"The halo of {self.name} must be a whole number from 1, but it is {radius!r}."
            )
        return int(radius)

    def _measured_radius(self, params: Mapping[str, Any]) -> int:
        if (key := repr(params)) not in self._measured:
            try:
                reach = measured_reach(functools.partial(self.evaluate, params=params), MOST_MEASURED_HALO)
            except DemosaicError:
                raise
            except Exception as error:
                raise DemosaicError(
                    f"{self.name} fails on the random mosaic that measures its halo. Mend it, or declare "
                    f"one with numpy_method(halo=...). {type(error).__name__}: {with_traceback(error)}"
                ) from error
            if reach > MOST_MEASURED_HALO:
                raise DemosaicError(
                    f"{self.name} reads over {MOST_MEASURED_HALO} pixels away, or is random, so its halo "
                    "cannot be measured. Declare one with demosaic.numpy_method(halo=...)."
                )
            self._measured[key] = reach + 2  # for a branch that the trials did not take
        return self._measured[key]

    def evaluate(self, cfa: np.ndarray, pattern: str, params: Mapping[str, Any]) -> np.ndarray:
        with showing_own_traceback():
            rgb = np.asarray(self.equations(cfa, pattern, **params))
        if rgb.shape != (*cfa.shape, 3):
            raise DemosaicError(
                f"{self.name} returned the shape {rgb.shape} for a mosaic of {cfa.shape}. "
                "It must return (y, x, 3)."
            )
        return rgb

    def fill(
        self,
        canvas: Canvas,
        pixels: np.ndarray,
        pattern: CFA,
        params: Mapping[str, Any],
        sample_range: SampleRange,
        out: np.ndarray,
    ) -> None:
        halo, scale = self.radius(params, pattern), PAPER_WHITE / sample_range.white
        padded = np.pad(pixels, halo, mode="reflect").astype(canvas.precision) * scale
        rgb = self.evaluate(padded, CFA("RGGB").shifted(*(k - halo for k in canvas.origin)), params)
        (top, left), (_, height, width) = canvas.corner, out.shape
        rgb = rgb[halo + top :, halo + left :][:height, :width]
        if out.dtype.kind != "f" and np.isnan(rgb).any():
            raise DemosaicError(f"{self.name} gave NaN, which {out.dtype} cannot hold. Check its divisions.")
        out[...] = to_dtype(rgb.transpose(2, 0, 1) / scale, out.dtype)


def numpy_method(
    *,
    halo: int | Callable[..., int] | None,
    parameters: Mapping[str, Parameter] | None = None,
    citation: str = "",
    seconds_per_megapixel: float = 0.2,
    keeps_samples: bool | None = None,
) -> Callable[[Callable[..., np.ndarray]], NumpyDefinition]:
    """Make `function(cfa, pattern, **parameters) -> (y, x, 3)` a method.

    The function gets floats on the 0-255 scale, mirrored by the halo on every side, and what it returns in
    that margin is dropped. Integers are rounded and saturated afterwards.

    Args:
        halo: how far from a pixel the function reads; or a function of the parameters that gives that; or
            None to have it measured. `check_halo` tests one that is declared.
        parameters: by name, each a `Parameter`. By default, the function's arguments that have a number, a
            boolean or text as their default.
        citation: where the method comes from.
        seconds_per_megapixel: roughly, on one core; it sizes tasks.
        keeps_samples: whether measured samples replace what the function gives for them. Say False if it
            denoises. By default they do, except where a sweep has added noise.
    """

    def define(function: Callable[..., np.ndarray]) -> NumpyDefinition:
        return NumpyDefinition(
            **_about(function, 2, parameters, keeps_samples),
            citation=citation,
            seconds_per_megapixel=seconds_per_megapixel,
            bytes_per_pixel=_BYTES_PER_PIXEL,
            halo=halo,
        )

    return define


def stencil_method(
    *,
    parameters: Mapping[str, Parameter] | None = None,
    citation: str = "",
    seconds_per_megapixel: float = 0.02,
    keeps_samples: bool | None = None,
) -> Callable[[Callable[..., Any]], OwnDefinition]:
    """Make `equations(z, **parameters) -> (red, green, blue)`, written with `demosaic.stencil`, a method.

    `z` is the plane of samples on the 0-255 scale. The equations are compiled, and their halo is derived.
    The arguments are those of `numpy_method`.
    """

    def define(equations: Callable[..., Any]) -> OwnDefinition:
        about = _about(equations, 1, parameters, keeps_samples)
        return OwnDefinition(**about, citation=citation, seconds_per_megapixel=seconds_per_megapixel)

    return define


def _about(
    function: Any, inputs: int, parameters: Mapping[str, Parameter] | None, keeps_samples: bool | None
) -> dict[str, Any]:
    if parameters is None:
        parameters = {}
        for argument in arguments_of(function)[inputs:]:
            if type(argument.default) in (bool, int, float, str):
                parameters[argument.name] = Parameter(argument.default)
    inner = getattr(function, "func", function)  # of a partial
    return {
        "name": name_of(function),
        "equations": function,
        "summary": (inner.__doc__ or "").strip().partition("\n")[0],
        "fidelity": Fidelity("external", "not checked here"),
        "parameters": dict(parameters),
        "keeps_samples": keeps_samples is not False,
        "may_denoise": keeps_samples is None,
    }


def arguments_of(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a compiled function may not tell
        return []


def name_of(function: Any) -> str:
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__).strip("<>")
