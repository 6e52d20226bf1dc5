"""A whole method, traced: its passes in order, then the kernel that writes the image."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from demosaic.stencil.frame import Frame
from demosaic.stencil.graph import Graph
from demosaic.stencil.kernel import MOSAIC, Kernel
from demosaic.stencil.passes import Call, Stored, mosaic
from demosaic.stencil.planes import Plane
from demosaic.stencil.sites import MISSING


class Program:
    """Traces `definition(mosaic) -> (red, green, blue)`, whose planes are read only where not sampled."""

    def __init__(self, definition: Callable[[Plane], Sequence[Plane]]) -> None:
        planes = dict(zip("RGB", definition(mosaic), strict=True))
        graph = Graph([planes[colour][p] for colour, p in MISSING])
        arguments = list(dict.fromkeys(key[0] for key in graph.operands("input") if key[0] != MOSAIC))
        graph.stages = [_numbered(stage, arguments) for stage in graph.stages]
        self._kernel = Kernel(graph)
        self._last = Call(self._kernel, arguments, {})
        self._calls = _in_order(self._last, {})
        self._last_reader = {stored.call: call for call in self._calls for stored in call.arguments}

    @property
    def radius(self) -> int:
        """How far from a pixel the samples that decide it can lie."""
        boxes = self._each(lambda call, inputs: call.kernel.reach(inputs, call.scalars))
        return max(
            abs(edge - own)
            for box, (_, p) in zip(boxes, MISSING, strict=True)
            for edge, own in zip(box, 2 * (p.row, p.column), strict=True)
        )

    def run(self, frame: Frame, scalars: Mapping[str, Any], out: np.ndarray) -> None:
        """Fill `out`, a (3, y, x) view."""

        def run(call: Call, inputs: Mapping[Any, np.ndarray]) -> np.ndarray | None:
            if call is self._last:
                self._kernel.rgb(frame, inputs, scalars, out)
                return None
            own = {
                name: scalars[given] if isinstance(given, str) else given
                for name, given in call.scalars.items()
            }
            return call.kernel.planes(frame, inputs, {**scalars, **own})

        self._each(run)

    def _each(self, evaluate: Callable[[Call, Mapping[Any, Any]], Any]) -> Any:
        """Evaluate the calls in order, dropping each result after its last reader."""
        results: dict[Call | None, Any] = {}
        for call in self._calls:
            results[call] = evaluate(
                call,
                {
                    (number, p.row, p.column): results[stored.call][index]
                    for number, stored in enumerate(call.arguments)
                    if stored.call
                    for p, index in stored.outputs.items()
                },
            )
            for stored in call.arguments:
                if self._last_reader[stored.call] is call:
                    results.pop(stored.call, None)
        return results[self._last]


def _numbered(stage: Any, arguments: list[Stored]) -> Any:
    op, source, *phase = stage[0]
    return ((op, arguments.index(source), *phase),) if isinstance(source, Stored) else stage


def _in_order(call: Call, ordered: dict[Call, None]) -> dict[Call, None]:
    for stored in call.arguments:
        if stored.call and stored.call not in ordered:
            _in_order(stored.call, ordered)
    ordered[call] = None
    return ordered
