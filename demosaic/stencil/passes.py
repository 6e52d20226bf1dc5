"""Passes: parts of a method that are traced once and run many times, through whole stored planes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from demosaic.stencil.compiler.graph import Box, Graph
from demosaic.stencil.language.planes import Plane, RunTimeRadius
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.language.values import Value, scalar
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.kernel import Kernel


@dataclass(frozen=True)
class Radius:
    """A window radius that a pass takes at run time, for use in `line_sum` and `window_sum`."""

    pixels: int


class Runnable(Protocol):
    """What a call runs: whole images in, whole images out."""

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        """For each output and phase, the samples it depends on, from its cell's corner, given the inputs'."""

    def run(self, canvas: Canvas, inputs: Sequence[np.ndarray], scalars: Mapping[str, Any]) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class PassCall:
    """One run of a pass. A scalar is a number, or the name of one of the method's parameters."""

    kernel: Runnable
    arguments: Sequence["StoredPlane"]
    scalars: Mapping[str, float | str]


class StoredPlane(Plane):
    """A plane that is whole in memory: one that a call made, or else the mosaic."""

    def __init__(self, call: PassCall | None, index: int = 0, on: str = "RGB") -> None:
        super().__init__(lambda p: Value("input", self, p.row, p.column), on)
        self.call = call
        self.index = index


samples = StoredPlane(None)


def scaled(f: Plane) -> Plane:
    """Samples on the 0-255 scale."""
    return Plane(lambda p: f[p] * scalar("scale"))


mosaic = scaled(samples)


def compiled_pass(definition: Callable[..., Sequence[Plane]]) -> Callable[..., Sequence[Plane]]:
    """Make a function of planes a kernel of its own, so that a method can loop over it.

    Positional arguments are the mosaic, or planes that a pass returned. A keyword argument that is a
    `Radius`, a float or one of the method's real parameters is given at run time; any other selects a kernel.
    Each pass mirrors the image's edge itself. Return `plane_on` planes to compute only some sites.
    """

    @functools.cache
    def trace(layout: tuple[str | None, ...], keywords: tuple[Any, ...]) -> tuple[Kernel, list[str]]:
        planes = [_argument(number, on) for number, on in enumerate(layout)]
        results = definition(
            *planes, **{name: scalar(name) if kind is float else kind for name, kind in keywords}
        )
        graph = Graph([result[p] if p.colour in result.on else 0 for result in results for p in PHASES])
        return Kernel(graph), [result.on for result in results]

    @functools.wraps(definition)
    def call(*arguments: Any, **keywords: Any) -> list[Plane]:
        stored = [samples if argument is mosaic else argument for argument in arguments]
        if not all(isinstance(argument, StoredPlane) for argument in stored):
            raise TypeError(f"{definition.__name__} takes only the mosaic and planes that a pass returned.")
        scalars: dict[str, float | str] = {}
        kinds = dict(keywords)
        for name, given in keywords.items():
            if isinstance(given, Radius):
                scalars[name], kinds[name] = given.pixels, RunTimeRadius(name, given.pixels % 2)
            elif isinstance(given, float):
                scalars[name], kinds[name] = given, float
            elif isinstance(given, Value):
                if given.op != "scalar":
                    raise TypeError(
                        f"Pass {name} to {definition.__name__} as it is, and compute with it there."
                    )
                scalars[name], kinds[name] = given.operands[0], float
        kernel, sites = trace(
            tuple(None if each is samples else each.on for each in stored), tuple(kinds.items())
        )
        this = PassCall(kernel, stored, scalars)
        return [StoredPlane(this, index, on) for index, on in enumerate(sites)]

    return call


def run_as_pass(runnable: Runnable, planes: Sequence[Any], outputs: int) -> list[Plane]:
    """The planes that something other than a stencil makes, from planes that a pass returned."""
    if not all(isinstance(each, StoredPlane) for each in planes):
        raise TypeError(f"{type(runnable).__name__} takes only planes that a pass returned.")
    call = PassCall(runnable, planes, {})
    return [StoredPlane(call, index) for index in range(outputs)]


def _argument(number: int, on: str | None) -> Plane:
    argument = Plane(lambda p: Value("input", number, p.row, p.column), on or "RGB")
    return argument if on else scaled(argument)
