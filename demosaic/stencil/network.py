"""A small convolutional network on the grid of 2×2 cells, as a pass.

    signal = head(features); context = 0
    for each block:
        d = detail(signal)
        context += sense(|d|) / mean |d|
        context += max(spread(context), 0)
        signal += mix(d × sigmoid(gate(context)))
    result = tail(signal)

No layer has a bias, and the context sees only ratios of sizes. So the result scales with the features,
changes sign with them, and is zero where they are.

Strips are streamed row by row, each layer a little behind the last, so that their rows stay in the cache.
"""

import ctypes
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.stencil.compiler.graph import Box
from demosaic.stencil.language.planes import Plane
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.passes import PassCall, StoredPlane
from demosaic.stencil.runtime import native
from demosaic.stencil.runtime.canvas import Canvas

CHANNEL_MULTIPLE = 8
_STRIP = 256  # cells across, at most
_ALIGNMENT = 64


def layer_shapes(
    features: int, channels: int, context: int, blocks: int, outputs: int
) -> dict[str, tuple[int, int, int, int]]:
    """The layers in order, each (y, x, input, output)."""
    block = {
        "detail": (3, 3, channels, channels),
        "sense": (1, 1, channels, context),
        "spread": (3, 3, context, context),
        "gate": (1, 1, context, channels),
        "mix": (1, 1, channels, channels),
    }
    middle = {f"blocks.{k}.{role}": shape for k in range(blocks) for role, shape in block.items()}
    return {"head": (3, 3, features, channels), **middle, "tail": (3, 3, channels, outputs)}


@dataclass(frozen=True)
class _Layer:
    """A layer, and the rings that it reads. Ring 0 is zero, 1 has the features, and each step adds one."""

    role: str
    kernel: np.ndarray
    lag: int
    source: int
    other: int


class Network:
    """`layers` are as `layer_shapes` gives them. A plane in or out is four channels, one for each phase."""

    def __init__(self, layers: Mapping[str, np.ndarray]) -> None:
        self._steps: list[_Layer] = []
        signal = context = detail = lag = 0
        for ring, (name, kernel) in enumerate(layers.items(), 2):
            role = name.rpartition(".")[2]
            other = {"sense": context, "spread": ring - 1, "gate": detail, "mix": signal}.get(role, 0)
            lag += len(kernel) // 2
            self._steps.append(_Layer(role, kernel, lag, ring - 1, other))
            signal = ring if role in ("head", "mix") else signal
            detail = ring if role == "detail" else detail
            context = ring if role == "spread" else context
        self._margin = lag
        self._features, self._outputs = layers["head"].shape[2], layers["tail"].shape[3]
        self._stride = _STRIP + 2 * lag + 16

    def __call__(self, planes: Sequence[Any]) -> list[Plane]:
        """Trace it on planes that a pass returned."""
        call = PassCall(self, planes, {})
        return [StoredPlane(call, index) for index in range(self._outputs // len(PHASES))]

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        cell = Box(0, 0, 1, 1)
        for box in (box for phases in inputs for box in phases):
            cell = cell.joined(box)
        reach = cell.grown(Box(-2, -2, 2, 2), self._margin)
        return [[reach] * len(PHASES)] * (self._outputs // len(PHASES))

    def run(self, canvas: Canvas, inputs: Sequence[np.ndarray], scalars: Mapping[str, Any]) -> np.ndarray:
        (height, width), (down, across) = canvas.shape, canvas.origin
        rows, columns = math.ceil((height + down) / 2), math.ceil((width + across) / 2)
        out = np.empty((self._outputs // len(PHASES), 2 * rows, 2 * columns), canvas.precision)
        mirrors = [
            np.pad(
                np.arange(length, dtype=np.int32), (2 * self._margin + shift, 2 * self._margin + 1), "reflect"
            )
            for length, shift in zip(canvas.shape, canvas.origin, strict=True)
        ]
        strips = math.ceil(columns / _STRIP)

        def work(start: int, stop: int) -> None:
            stream = _Stream(self, inputs, mirrors, out)
            for strip in range(start // rows, math.ceil(stop / rows)):
                left, right = columns * strip // strips, columns * (strip + 1) // strips
                stream.run(max(start - strip * rows, 0), min(stop - strip * rows, rows), left, right)

        canvas.share(strips * rows, work)
        return out[:, down : down + height, across : across + width]


class _Stream:
    """One thread's memory, and the calls that move every layer on by a row. The caller keeps the arrays."""

    def __init__(
        self, network: Network, planes: Sequence[np.ndarray], mirrors: Sequence[np.ndarray], out: np.ndarray
    ) -> None:
        from demosaic.stencil.compiler import network_routines as routines

        steps, stride, real = network._steps, network._stride, out.dtype.name
        self._margin = network._margin
        widths = [step.kernel.shape[3] for step in steps]
        rings = np.cumsum([0, max(widths), network._features, *widths]) * routines.RING * stride
        kernels = np.cumsum([0, *(step.kernel.size for step in steps)])
        self._memory = _aligned_zeros(rings[-1] + kernels[-1], out.dtype)
        np.concatenate(
            [routines.arranged(step.kernel, real) for step in steps], out=self._memory[rings[-1] :]
        )
        scratch, weights = native.buffer(self._memory), native.buffer(self._memory[rings[-1] :])
        self._place = row, top, left, cells = [ctypes.c_int32() for _ in range(4)]

        tables = [native.buffer(table) for table in mirrors]
        load = native.routine(routines.load, network._features, real, stride)
        calls: list[tuple[Any, ...]] = [
            (load, native.buffer(plane), *tables, row, left, cells, rings[1] + len(PHASES) * k, scratch)
            for k, plane in enumerate(planes)
        ]
        for k, step in enumerate(steps):
            layer = native.routine(
                routines.convolve, step.role, *step.kernel.shape[1:], real, stride, strict=False
            )
            places = (step.lag, kernels[k], rings[step.source], rings[step.other], rings[k + 2])
            calls.append((layer, scratch, weights, row, top, cells, *places, scratch))
        store = native.routine(routines.store, network._outputs, real, stride)
        calls.append((store, scratch, row, top, left, cells, self._margin, rings[-2], native.buffer(out)))

        # The table holds bare addresses, so what they point to is kept here.
        self._arguments = [
            [ctypes.c_int32(int(each)) if isinstance(each, int | np.integer) else each for each in call[1:]]
            for call in calls
        ]
        self._addresses = [np.array([*map(ctypes.addressof, each)], np.uintp) for each in self._arguments]
        self._calls = np.array(
            [(call[0], each.ctypes.data) for call, each in zip(calls, self._addresses, strict=True)],
            np.uint64,
        )

    def run(self, top: int, bottom: int, left: int, right: int) -> None:
        """Make this rectangle of cells."""
        for integer, value in zip(self._place[1:], (top, left, right - left + 2 * self._margin), strict=True):
            integer.value = value
        native.for_each_tile(self._calls, ctypes.addressof(self._place[0]), top, bottom + 2 * self._margin)


def _aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.zeros(size + _ALIGNMENT, dtype)
    return memory[-memory.ctypes.data % _ALIGNMENT // dtype.itemsize :][:size]
