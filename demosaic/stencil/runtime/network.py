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

Strips are streamed four rows at a time, each layer a little behind the last, so their rows stay in the cache.
A layer overwrites only rows that the layers before it have done with, so all the blocks share a few rings.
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
SQUARE = 4  # cells. What is made lies on a grid of this side over the whole image
_STRIP = 520  # cells across, at most. Wider ones leave the cache, and narrower ones have more margins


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
    """It convolves the ring `source`, and joins the result to `other`, to make `target`."""

    role: str
    kernel: np.ndarray
    lag: int
    source: str
    other: str
    target: str


class Network:
    """`kernels` are as `layer_shapes` gives them. A plane in or out is four channels, one for each phase.

    `places` is (y, x, context) for one period of cells. With `in_squares`, 3×3 layers take under half the
    time. But a cell's last bits then depend on all that its square reads, and on where it lies in that
    square, so `over` must be told its place.
    """

    def __init__(
        self,
        kernels: Mapping[str, np.ndarray],
        places: np.ndarray | None = None,
        quiet: float = NO_NOISE,
        in_squares: bool = False,
    ) -> None:
        self.places = np.zeros((1, 1, kernels["blocks.0.sense"].shape[3])) if places is None else places
        self.quiet, self.in_squares = quiet, in_squares
        self.layers: list[_Layer] = []
        context, spare, lag = "context", "spare context", 0
        for name, kernel in kernels.items():
            role = name.rpartition(".")[2]
            rings = {
                "head": ("features", "signal", "signal"),
                "detail": ("signal", "detail", "detail"),
                "sense": ("detail", context, context),
                "spread": (context, context, spare),
                "gate": (context, "detail", "detail"),
                "mix": ("detail", "signal", "signal"),
                "tail": ("signal", "result", "result"),
            }
            lag += len(kernel) // 2
            self.layers.append(_Layer(role, kernel, lag, *rings[role]))
            if role == "spread":
                context, spare = spare, context
        self.margin = lag
        self.cells_read = lag + (SQUARE - 1) * in_squares  # on each side of one that is made
        self.planes_in = kernels["head"].shape[2] // len(PHASES)
        self.planes_out = kernels["tail"].shape[3] // len(PHASES)
        self._row_calls = functools.cache(functools.partial(_RowCalls, self))

    def reach(
        self, inputs: Sequence[Sequence[Box | None]], scalars: Mapping[str, Any]
    ) -> list[list[Box | None]]:
        cell = Box(0, 0, 1, 1)
        for box in (box for phases in inputs for box in phases):
            cell = cell.joined(box)
        reach = cell.grown(Box(-2, -2, 2, 2), self.cells_read)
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
        made = cells.moved(*place).aligned(SQUARE).moved(-place[0], -place[1])
        turns, squares_across = (length // SQUARE for length in made.shape)
        out = np.empty((self.planes_out, *(2 * length for length in made.shape)), canvas.precision)
        calls, border, spare = self._row_calls(canvas.precision), 2 * self.margin, 2 * SQUARE
        first_loaded = np.add(place, made[:2]) - self.margin
        supplied = {
            "mirror_y": mirror_table(height, border + down + spare, border + spare)[2 * made.top + spare :],
            "mirror_x": mirror_table(width, border + across + spare, border + spare)[2 * made.left + spare :],
            "places": np.roll(self.places, -first_loaded, (0, 1)).astype(canvas.precision),
            "weights": calls.weights,
            "out": out,
            **{f"input {k}": plane for k, plane in enumerate(inputs)},
        }
        strips = math.ceil(made.shape[1] / _STRIP)

        def work(start: int, stop: int) -> None:
            """Turns are numbered down one strip after another."""
            scratch = aligned_zeros(calls.scratch_size, canvas.precision)
            for strip in range(start // turns, math.ceil(stop / turns)):
                first, end = max(start - strip * turns, 0), min(stop - strip * turns, turns)
                left, right = (SQUARE * (squares_across * k // strips) for k in (strip, strip + 1))
                part = {"top": SQUARE * first, "left": left, "cells": right - left + border}
                calls.table.run({**supplied, **part, "scratch": scratch}, first, end + border // SQUARE)

        canvas.share(strips * turns, work)
        return out[:, *Window(*(2 * edge for edge in cells.moved(-made.top, -made.left))).slices]


class _RowCalls:
    """The calls that move every layer on by one turn, and the weights in the order that they read them."""

    def __init__(self, network: Network, precision: np.dtype) -> None:
        from demosaic.stencil.compiler import network_routines as routines
        from demosaic.stencil.compiler import winograd

        layers, real = network.layers, precision.name
        heights = [
            winograd.rows_at_once(a.role, a.kernel.shape, a.lag) if network.in_squares else 1 for a in layers
        ]
        kernels = [
            winograd.transformed(a.kernel, n) if n > 1 else a.kernel
            for a, n in zip(layers, heights, strict=True)
        ]
        slack = routines.ACCUMULATORS * SQUARE  # cells after each row, since a layer makes them in whole runs
        size = routines.Rings(network.margin + routines.TURN + 1, _STRIP + 2 * network.margin + slack)
        channels = {layer.target: kernel.shape[3] for layer, kernel in zip(layers, kernels, strict=True)}
        channels["features"] = len(PHASES) * network.planes_in  # not first: the head reads a cell before it
        *firsts, self.scratch_size = (np.cumsum([0, *channels.values()]) * size.rows * size.stride).tolist()
        rings = dict(zip(channels, firsts, strict=True))
        *starts, weight_count = np.cumsum([0, *(kernel.size for kernel in kernels)]).tolist()
        self.weights = aligned_zeros(weight_count, precision)
        np.concatenate([routines.arranged(kernel, real) for kernel in kernels], out=self.weights)

        scratch = Supplied("scratch")
        strip = {name: Supplied(name) for name in routines.STRIP}
        self.table = CallTable()

        def for_each_row(routine: Routine, step: int = 1, **arguments: int | Supplied) -> None:
            for line in range(0, routines.TURN, step):
                self.table.add(routine, line=line, **strip, **arguments)

        for_each_row(
            routines.RepeatRow(network.places.shape[2], real, size),
            table=Supplied("places"),
            target=rings["context"],
            out=scratch,
        )
        for k in range(network.planes_in):
            for_each_row(
                routines.LoadRow(channels["features"], real, size),
                plane=Supplied(f"input {k}"),
                mirror_y=Supplied("mirror_y"),
                mirror_x=Supplied("mirror_x"),
                target=rings["features"] + len(PHASES) * k,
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
                "target": rings[layer.target],
                "out": scratch,
            }
            if heights[k] > 1:
                for_each_row(
                    winograd.ConvolveSquares(layer.role, heights[k], inputs, outputs, real, size),
                    heights[k],
                    **wiring,
                )
            else:
                quiet = network.quiet if layer.role == "sense" else 0.0
                for_each_row(
                    routines.ConvolveRow(layer.role, side, inputs, outputs, real, size, quiet), **wiring
                )
        for_each_row(
            routines.StoreRow(network.planes_out, channels["result"], real, size),
            scratch=scratch,
            margin=network.margin,
            source=rings["result"],
            out=Supplied("out"),
        )
