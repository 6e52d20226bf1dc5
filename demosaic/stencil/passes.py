"""Passes: parts of a method that are compiled once and run many times, through whole stored planes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from demosaic.stencil.frame import Frame
from demosaic.stencil.graph import Box, Graph
from demosaic.stencil.kernel import MOSAIC, Kernel
from demosaic.stencil.planes import Plane, RunTimeRadius
from demosaic.stencil.sites import PHASES, Site
from demosaic.stencil.values import Value, scalar

_RADIUS_ROUNDING = 16  # scratch is sized for the next multiple, so most radii share one kernel


@dataclass(frozen=True)
class Radius:
    """A window radius that a pass takes at run time, for use in `line_sum` and `window_sum`."""

    pixels: int


class Runnable(Protocol):
    """What a call runs. `inputs` are keyed by (argument, phase row, phase column)."""

    def reach(self, inputs: Mapping[Any, Box], scalars: Mapping[str, Any]) -> Sequence[Box | None]: ...

    def planes(
        self, frame: Frame, inputs: Mapping[Any, np.ndarray], scalars: Mapping[str, Any]
    ) -> np.ndarray:
        """The outputs, as (output, cell row, cell column)."""


@dataclass(frozen=True, eq=False)
class Call:
    """One run of a pass. A scalar is a number, or the name of one of the method's parameters."""

    kernel: Runnable
    arguments: Sequence["Stored"]
    scalars: Mapping[str, float | str]


class Stored(Plane):
    """A plane that is whole in memory: the mosaic, or one that a call made."""

    def __init__(self, call: Call | None, outputs: Mapping[Site, int]) -> None:
        super().__init__(lambda p: Value("input", self, p.row, p.column), "".join(p.colour for p in outputs))
        self.call = call
        self.outputs = outputs  # for each phase, its index among the call's outputs


class _Mosaic(Stored):
    def __init__(self) -> None:
        super().__init__(None, dict.fromkeys(PHASES, 0))
        self._rule = lambda p: Value("input", MOSAIC, p.row, p.column)


mosaic = _Mosaic()


def compiled_pass(definition: Callable[..., Sequence[Plane]]) -> Callable[..., Sequence[Plane]]:
    """Compile a function of planes on its own, so that a method can loop over it.

    Positional arguments are the mosaic, or planes that a pass returned. A keyword argument that is a `Radius`,
    a float or one of the method's real parameters is given at run time; any other selects a kernel.
    Each pass mirrors the image's edge itself.
    """

    @functools.cache
    def trace(
        layout: tuple[str | None, ...], keywords: tuple[Any, ...]
    ) -> tuple[Kernel, list[dict[Site, int]]]:
        planes = [mosaic if on is None else _argument(number, on) for number, on in enumerate(layout)]
        results = definition(
            *planes, **{name: scalar(name) if kind is float else kind for name, kind in keywords}
        )
        values: list[Value] = []
        outputs: list[dict[Site, int]] = []
        for result in results:
            phases = [p for p in PHASES if p.colour in result.on]
            outputs.append({p: len(values) + k for k, p in enumerate(phases)})
            values += [result[p] for p in phases]
        return Kernel(Graph(values)), outputs

    @functools.wraps(definition)
    def call(*arguments: Stored, **keywords: Any) -> list[Plane]:
        if not all(isinstance(argument, Stored) for argument in arguments):
            raise TypeError(f"{definition.__name__} takes only the mosaic and planes that a pass returned.")
        scalars: dict[str, float | str] = {}
        kinds = dict(keywords)
        for name, given in keywords.items():
            if isinstance(given, Radius):
                limit = (given.pixels // _RADIUS_ROUNDING + 1) * _RADIUS_ROUNDING
                scalars[name], kinds[name] = given.pixels, RunTimeRadius(name, limit)
            elif isinstance(given, float):
                scalars[name], kinds[name] = given, float
            elif isinstance(given, Value):
                if given.op != "scalar":
                    raise TypeError(
                        f"Pass {name} to {definition.__name__} as it is, and compute with it there."
                    )
                scalars[name], kinds[name] = given.operands[0], float
        layout = tuple(None if argument is mosaic else argument.on for argument in arguments)
        kernel, outputs = trace(layout, tuple(kinds.items()))
        this = Call(kernel, arguments, scalars)
        return [Stored(this, phases) for phases in outputs]

    return call


def _argument(number: int, on: str) -> Plane:
    return Plane(lambda p: Value("input", number, p.row, p.column), on)
