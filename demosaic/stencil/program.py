"""A whole method, traced: its passes in order, then the kernel that writes the image."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from demosaic.stencil.compiler.graph import Box, Graph
from demosaic.stencil.language.planes import Plane
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.language.values import scalar
from demosaic.stencil.passes import PassCall, StoredPlane, mosaic, samples
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.kernel import Kernel


class Program:
    """Traces `definition(mosaic) -> (red, green, blue)`.

    If it `keeps_samples`, those are stored as they are, and each plane is read only where it was not sampled.
    A `scale_free` definition has no constant that assumes the 0-255 scale, and gets the samples as they are.
    """

    def __init__(
        self,
        definition: Callable[[Plane], Sequence[Plane]],
        *,
        scale_free: bool = False,
        keeps_samples: bool = True,
    ) -> None:
        planes = dict(zip("RGB", definition(samples if scale_free else mosaic), strict=True))
        unscale = 1 if scale_free else scalar("unscale")
        arguments: dict[StoredPlane, int] = {}
        graph = Graph(
            [
                samples[p] if keeps_samples and p.colour == colour else planes[colour][p] * unscale
                for colour in "RGB"
                for p in PHASES
            ],
            number_input=lambda stored: arguments.setdefault(stored, len(arguments)),
        )
        self._kernel = Kernel(graph)
        self._last = PassCall(self._kernel, list(arguments), {})
        self._calls = _in_order(self._last, {})
        self._last_reader = {stored.call: call for call in self._calls for stored in call.arguments}

    @functools.cached_property
    def radius(self) -> int:
        """How far from a pixel the samples that decide it can lie."""
        own = [Box(p.row, p.column, p.row, p.column) for p in PHASES]
        channels = self._each(own, lambda call, inputs: call.kernel.reach(inputs, call.scalars))
        return max(
            max(map(abs, box.grown(at, -1))) for boxes in channels for box, at in zip(boxes, own, strict=True)
        )

    def run(self, canvas: Canvas, pixels: np.ndarray, scalars: Mapping[str, Any], out: np.ndarray) -> None:
        """Fill `out`, a (3, y, x) view."""

        def run(call: PassCall, inputs: list[np.ndarray]) -> np.ndarray:
            if call is self._last:
                return self._kernel.run(canvas, inputs, scalars, out)
            own = {
                name: scalars[given] if isinstance(given, str) else given
                for name, given in call.scalars.items()
            }
            return call.kernel.run(canvas, inputs, {**scalars, **own})

        self._each(pixels, run)

    def _each(self, of_mosaic: Any, evaluate: Callable[[PassCall, list[Any]], Any]) -> Any:
        """Evaluate the calls in order, dropping each result after its last reader."""
        results: dict[PassCall | None, Any] = {None: [of_mosaic]}
        for call in self._calls:
            results[call] = evaluate(call, [results[stored.call][stored.index] for stored in call.arguments])
            for stored in call.arguments:
                if self._last_reader[stored.call] is call:
                    results.pop(stored.call, None)
        return results[self._last]


def _in_order(call: PassCall, ordered: dict[PassCall, None]) -> dict[PassCall, None]:
    for stored in call.arguments:
        if stored.call and stored.call not in ordered:
            _in_order(stored.call, ordered)
    ordered[call] = None
    return ordered
