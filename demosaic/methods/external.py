"""Methods that other packages add, as plain NumPy functions behind an entry point."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA, shift_pattern
from demosaic.core.errors import DemosaicError
from demosaic.methods.definition import PAPER_WHITE, Definition, Fidelity, SampleRange
from demosaic.methods.dtypes import to_dtype
from demosaic.methods.parameters import Parameter
from demosaic.stencil.runtime.canvas import Canvas

ENTRY_POINTS = "demosaic.methods"
_BYTES_PER_PIXEL = 100  # a guess at the temporaries of array code


@dataclass(frozen=True, eq=False, kw_only=True)
class NumpyDefinition(Definition):
    is_compiled = False

    halo: int | Callable[..., int]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.equations(*arguments, **keywords)

    def radius(self, params: Mapping[str, Any], pattern: CFA) -> int:
        radius = self.halo(**params) if callable(self.halo) else self.halo
        if not isinstance(radius, int) or radius < 1:
            raise DemosaicError(
                f"The halo of {self.name} must be a whole number from 1, but it is {radius!r}."
            )
        return radius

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
        rgb = np.asarray(
            self.equations(padded, shift_pattern("RGGB", *(k - halo for k in canvas.origin)), **params)
        )
        if rgb.shape != (*padded.shape, 3):
            raise DemosaicError(
                f"{self.name} returned the shape {rgb.shape} for a mosaic of {padded.shape}. "
                "It must return (y, x, 3)."
            )
        (top, left), (_, height, width) = canvas.corner, out.shape
        out[...] = to_dtype(
            rgb[halo + top :, halo + left :][:height, :width].transpose(2, 0, 1) / scale, out.dtype
        )


def numpy_method(
    *,
    halo: int | Callable[..., int],
    parameters: Mapping[str, Parameter] | None = None,
    citation: str = "",
    seconds_per_megapixel: float = 0.2,
) -> Callable[[Callable[..., np.ndarray]], NumpyDefinition]:
    """Make `function(cfa, pattern, **parameters) -> (y, x, 3)` a method, for an entry point to name.

    The function gets floats on the 0-255 scale, mirrored by the halo on every side, and what it returns in
    that margin is dropped. Samples are put back, and integers rounded and saturated, afterwards.

    Args:
        halo: how far from a pixel the function reads; or a function of the parameters that gives that.
        parameters: by name, each `Parameter(default, low, high, meaning)`.
        citation: where the method comes from.
        seconds_per_megapixel: roughly, on one core; it sizes tasks.
    """

    def define(function: Callable[..., np.ndarray]) -> NumpyDefinition:
        return NumpyDefinition(
            name=function.__name__,
            equations=function,
            summary=(function.__doc__ or "").strip().partition("\n")[0],
            citation=citation,
            fidelity=Fidelity("external", f"from {function.__module__}, and not checked here"),
            seconds_per_megapixel=seconds_per_megapixel,
            bytes_per_pixel=_BYTES_PER_PIXEL,
            parameters=dict(parameters or {}),
            halo=halo,
        )

    return define


@functools.cache
def entry_points() -> dict[str, metadata.EntryPoint]:
    return {entry.name.lower(): entry for entry in metadata.entry_points(group=ENTRY_POINTS)}


@functools.cache
def load(name: str) -> Definition:
    """Only when it is asked for, so that a broken package spoils no other method."""
    entry = entry_points()[name]
    try:
        found = entry.load()
    except Exception as error:
        raise DemosaicError(
            f"The method {name} ({entry.value}) cannot be imported: {error!r}. "
            "Repair or uninstall its package."
        ) from error
    if not isinstance(found, Definition):
        raise DemosaicError(
            f"The method {name} ({entry.value}) has no halo. "
            "Decorate it with demosaic.numpy_method(halo=...)."
        )
    return replace(found, name=name)
