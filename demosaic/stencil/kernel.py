"""A traced graph that can be run on arrays."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.stencil import native
from demosaic.stencil.frame import Frame
from demosaic.stencil.graph import Box, Graph

MOSAIC = -1  # the input that every kernel has; a pass's arguments count from 0


@dataclass(frozen=True)
class Signature:
    """What a graph is compiled for."""

    mosaic: str
    precision: str
    rgb: str | None = None  # the dtype of a finished image; None for a pass's planes
    channel_last: bool = False


class Kernel:
    """Compiled on first use for each signature, for this machine's processor."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.inputs = [key for key in self.graph.operands("input") if key[0] != MOSAIC]
        self.scalars = sorted({"scale", "unscale", *(name for (name,) in self.graph.operands("scalar"))})
        self.radii = sorted(
            {run[-2] for run in self.graph.operands("run")}
            | {n for _, n in self.graph.operands("run_length")}
        )
        self._functions: dict[Signature, native.Function] = {}

    def reach(self, inputs: Mapping[Any, Box], scalars: Mapping[str, Any]) -> list[Box | None]:
        samples = {
            (MOSAIC, row, column): Box(row, column, row, column) for row in (0, 1) for column in (0, 1)
        }
        return self.graph.reach({**inputs, **samples}, scalars)

    def planes(
        self, frame: Frame, inputs: Mapping[Any, np.ndarray], scalars: Mapping[str, Any]
    ) -> np.ndarray:
        """The outputs, as (output, cell row, cell column)."""
        out = np.empty((len(self.graph.outputs), *frame.cells), frame.precision)
        self._run(
            Signature(frame.pixels.dtype.name, frame.precision.name), frame, inputs, scalars, out, (0, 0)
        )
        return out

    def rgb(
        self, frame: Frame, inputs: Mapping[Any, np.ndarray], scalars: Mapping[str, Any], out: np.ndarray
    ) -> None:
        """Fill `out`, a (3, y, x) view, with the measured samples and the outputs, in the order of MISSING."""
        channel_last = out.strides[0] == out.itemsize
        signature = Signature(frame.pixels.dtype.name, frame.precision.name, out.dtype.name, channel_last)
        self._run(signature, frame, inputs, scalars, out, frame.origin)

    def _run(
        self,
        signature: Signature,
        frame: Frame,
        inputs: Mapping[Any, np.ndarray],
        scalars: Mapping[str, Any],
        out: np.ndarray,
        origin: tuple[int, int],
    ) -> None:
        function = self._functions.get(signature) or self._compile(signature)
        arguments = [
            native.buffer(frame.pixels, frame.origin),
            *(native.buffer(inputs[key]) for key in self.inputs),
            *(native.number(scalars[name], signature.precision) for name in self.scalars),
            *(native.number(scalars[name], "int32") for name in self.radii),
        ]

        def band(start: int, stop: int) -> None:
            function(*arguments, native.buffer(out[:, start:stop], (0, origin[0] + start, origin[1])))

        frame.in_bands(out.shape[1], band)

    def _compile(self, signature: Signature) -> native.Function:
        from demosaic.stencil import lower, schedule

        graph = hashlib.sha256(repr((self.graph.stages, self.graph.outputs, signature)).encode()).hexdigest()
        function = native.load(graph, (lower, schedule), lambda: lower.pipeline(self, signature))
        self._functions[signature] = function
        return function
