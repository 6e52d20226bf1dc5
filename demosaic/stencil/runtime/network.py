"""A small convolutional network on the grid of 2×2 cells.

    signal = head(features); context = places
    for each block:
        d = detail(signal)
        context += sense(|d|) / (mean |d| + quiet)
        context += max(spread(context), 0)
        signal += mix(d × sigmoid(gate(context)))
    result = tail(signal)

No layer has a bias, and the context sees only ratios of sizes. So the result scales with the features,
changes sign with them, and is zero where they are. Two things can be told to the context besides. `places`
says where a cell lies in the pattern's block. And `quiet`, if it is the size of the noise, lets the context
see how far the signal stands above that; the result then scales with the features and the noise together.

Strips are streamed two rows at a time, each layer a little behind the last, so their rows stay in the cache.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.window import Window
from demosaic.stencil.compiler.declaration import Routine
from demosaic.stencil.compiler.graph import Box
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.runtime.calls import CallTable, Supplied
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.memory import aligned_zeros, mirror_table

CHANNEL_MULTIPLE = 8
NO_NOISE = 1e-6  # keeps a flat area from dividing by zero
_STRIP = 256  # cells across, at most
_SLACK = 24  # cells after each row, since a layer makes them in whole runs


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
    """With the rings that it reads. Ring 0 has the places, 1 the features, and each layer adds one."""

    role: str
    kernel: np.ndarray
    lag: int
    source: int
    other: int


class Network:
    """`kernels` are as `layer_shapes` gives them. A plane in or out is four channels, one for each phase.

    `places` is (y, x, context) for one period of cells. With `in_quads`, 3×3 layers take half the time, but
    the last bits depend on whether a cell's row and column are odd, so `over` must be told its place.
    """

    def __init__(
        self,
        kernels: Mapping[str, np.ndarray],
        places: np.ndarray | None = None,
        quiet: float = NO_NOISE,
        in_quads: bool = False,
    ) -> None:
        self.places = np.zeros((1, 1, kernels["blocks.0.sense"].shape[3])) if places is None else places
        self.quiet, self.in_quads = quiet, in_quads
        self.layers: list[_Layer] = []
        signal = context = detail = lag = 0
        for ring, (name, kernel) in enumerate(kernels.items(), 2):
            role = name.rpartition(".")[2]
            other = {"sense": context, "spread": ring - 1, "gate": detail, "mix": signal}.get(role, 0)
            lag += len(kernel) // 2
            self.layers.append(_Layer(role, kernel, lag, ring - 1, other))
            signal = ring if role in ("head", "mix") else signal
            detail = ring if role == "detail" else detail
            context = ring if role == "spread" else context
        self.margin = lag
        self.planes_in = kernels["head"].shape[2] // len(PHASES)
        self.planes_out = kernels["tail"].shape[3] // len(PHASES)
        self._row_calls = functools.cache(functools.partial(_RowCalls, self))

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        cell = Box(0, 0, 1, 1)
        for box in (box for phases in inputs for box in phases):
            cell = cell.joined(box)
        reach = cell.grown(Box(-2, -2, 2, 2), self.margin)
        return [[reach] * len(PHASES)] * self.planes_out

    def run(self, canvas: Canvas, inputs: Sequence[np.ndarray], scalars: Mapping[str, Any]) -> np.ndarray:
        (height, width), (down, across) = canvas.shape, canvas.origin
        cells = Window(0, 0, math.ceil((height + down) / 2), math.ceil((width + across) / 2))
        return self.over(canvas, inputs, cells)[:, down : down + height, across : across + width]

    def over(
        self, canvas: Canvas, inputs: Sequence[np.ndarray], cells: Window, place: tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """The planes of some of the canvas's cells. Its first cell lies at `place` in the whole image."""
        (height, width), (down, across) = canvas.shape, canvas.origin
        made = cells.moved(*place).aligned(2).moved(-place[0], -place[1])
        pairs_down, pairs_across = (length // 2 for length in made.shape)
        out = np.empty((self.planes_out, 4 * pairs_down, 4 * pairs_across), canvas.precision)
        calls, border = self._row_calls(canvas.precision), 2 * self.margin
        first_loaded = np.add(place, made[:2]) - self.margin
        supplied = {
            "mirror_y": mirror_table(height, border + down + 2, border + 3)[2 * made.top + 2 :],
            "mirror_x": mirror_table(width, border + across + 2, border + 3)[2 * made.left + 2 :],
            "places": np.roll(self.places, -first_loaded, (0, 1)).astype(canvas.precision),
            "weights": calls.weights,
            "out": out,
            **{f"input {k}": plane for k, plane in enumerate(inputs)},
        }
        strips = math.ceil(2 * pairs_across / _STRIP)

        def work(start: int, stop: int) -> None:
            """Pairs of rows are numbered down one strip after another."""
            scratch = aligned_zeros(calls.scratch_size, canvas.precision)
            for strip in range(start // pairs_down, math.ceil(stop / pairs_down)):
                first, end = max(start - strip * pairs_down, 0), min(stop - strip * pairs_down, pairs_down)
                left, right = (2 * (pairs_across * k // strips) for k in (strip, strip + 1))
                part = {"top": 2 * first, "left": left, "cells": right - left + border}
                calls.table.run({**supplied, **part, "scratch": scratch}, first, end + self.margin)

        canvas.share(strips * pairs_down, work)
        return out[:, *Window(*(2 * edge for edge in cells.moved(-made.top, -made.left))).slices]


class _RowCalls:
    """The calls that move every layer on by two rows, and the weights in the order that they read them."""

    def __init__(self, network: Network, precision: np.dtype) -> None:
        from demosaic.stencil.compiler import network_routines as routines
        from demosaic.stencil.compiler import winograd

        layers, real = network.layers, precision.name
        in_quads = [
            # Only the tail's ring may have more channels than its layer.
            network.in_quads
            and len(a.kernel) == 3
            and (a.role == "tail" or a.kernel.shape[3] % winograd.WIDEST == 0)
            for a in layers
        ]
        kernels = [
            winograd.transformed(a.kernel) if q else a.kernel for a, q in zip(layers, in_quads, strict=True)
        ]
        stride = _STRIP + 2 * network.margin + _SLACK
        features, widths = len(PHASES) * network.planes_in, [kernel.shape[3] for kernel in kernels]
        *rings, self.scratch_size = (
            np.cumsum([0, max(widths), features, *widths]) * routines.RING * stride
        ).tolist()
        *starts, weight_count = np.cumsum([0, *(kernel.size for kernel in kernels)]).tolist()
        self.weights = aligned_zeros(weight_count, precision)
        np.concatenate([routines.arranged(kernel, real) for kernel in kernels], out=self.weights)

        scratch = Supplied("scratch")
        strip = {name: Supplied(name) for name in routines.STRIP}
        self.table = CallTable()

        def for_each_row(routine: Routine, **arguments: int | Supplied) -> None:
            for half in range(2):
                self.table.add(routine, half=half, **strip, **arguments)

        for_each_row(
            routines.RepeatRow(network.places.shape[2], real, stride),
            table=Supplied("places"),
            target=rings[0],
            out=scratch,
        )
        for k in range(network.planes_in):
            for_each_row(
                routines.LoadRow(features, real, stride),
                plane=Supplied(f"input {k}"),
                mirror_y=Supplied("mirror_y"),
                mirror_x=Supplied("mirror_x"),
                target=rings[1] + len(PHASES) * k,
                out=scratch,
            )
        for k, layer in enumerate(layers):
            _, side, inputs, outputs = kernels[k].shape
            wiring = {
                "scratch": scratch,
                "weights": Supplied("weights"),
                "lag": layer.lag,
                "kernel": starts[k],
                "source": rings[layer.source],
                "other": rings[layer.other],
                "target": rings[k + 2],
                "out": scratch,
            }
            if in_quads[k]:
                self.table.add(
                    winograd.ConvolveQuads(layer.role, inputs, outputs, real, stride), **strip, **wiring
                )
            else:
                quiet = network.quiet if layer.role == "sense" else 0.0
                for_each_row(
                    routines.ConvolveRow(layer.role, side, inputs, outputs, real, stride, quiet), **wiring
                )
        for_each_row(
            routines.StoreRow(network.planes_out, widths[-1], real, stride),
            scratch=scratch,
            margin=network.margin,
            source=rings[-1],
            out=Supplied("out"),
        )
