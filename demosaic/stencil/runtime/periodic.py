"""A mosaic of any pattern, and the part of its image that is wanted."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.window import Window
from demosaic.stencil.runtime.calls import call
from demosaic.stencil.runtime.canvas import Canvas


@dataclass(frozen=True)
class PeriodicMosaic:
    """The canvas's origin is where `pixels` start in the whole image, which `pattern` describes."""

    canvas: Canvas
    pixels: np.ndarray
    pattern: CFA
    out: np.ndarray  # (channel, y, x) from the canvas's corner, with contiguous rows or contiguous pixels
    keeps_samples: bool

    @property
    def wanted(self) -> Window:
        return Window(0, 0, *self.out.shape[1:]).moved(*self.canvas.corner)

    @property
    def slots(self) -> int:
        """The values that are estimated for each pixel."""
        return len(self.out) - self.keeps_samples

    def in_pieces(self, largest: tuple[int, int], fill: Callable[[Window], None]) -> None:
        """Share what is wanted among the threads, in pieces of about equal size."""
        wanted = self.wanted
        down, across = (-(-length // most) for length, most in zip(wanted.shape, largest, strict=True))
        columns = np.linspace(wanted.left, wanted.right, across + 1, dtype=int).tolist()

        def work(start: int, stop: int) -> None:
            count = -(-(stop - start) * down // wanted.shape[0])
            rows = np.linspace(wanted.top + start, wanted.top + stop, count + 1, dtype=int).tolist()
            for (top, bottom), (left, right) in itertools.product(*map(itertools.pairwise, (rows, columns))):
                fill(Window(top, left, bottom, right))

        self.canvas.share(wanted.shape[0], work)

    def channel_rows(self, window: Window) -> np.ndarray:
        """The channel of each sample, in one period of rows from the window's top."""
        top, left, _, right = window.moved(*self.canvas.origin)
        rows = top + np.arange(self.pattern.period[0])
        return np.ascontiguousarray(self.pattern.channel_map(rows, np.arange(left, right)), np.uint8)

    def store(self, slots: np.ndarray, window: Window) -> None:
        call(self.storing, slots=slots, row=0, lag=0, **self.stored(window))

    def stored(self, window: Window) -> dict[str, np.ndarray]:
        """The arrays through which `storing` fills a window."""
        out = self.out[:, *window.slices_in(self.wanted)]
        return {
            "samples": self.pixels[window.slices],
            "own": self.channel_rows(window),
            "out": out.transpose(1, 2, 0) if self.storing.interleaved else out,
        }

    @functools.cached_property
    def storing(self) -> Any:
        from demosaic.stencil.compiler.filter_routines import StoreChannels

        out, precision = self.out, self.canvas.precision
        interleaved = out.strides[2] != out.itemsize
        return StoreChannels(
            out.dtype.name, self.pixels.dtype.name, precision.name, len(out), self.keeps_samples, interleaved
        )
