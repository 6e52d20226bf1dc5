"""The compiled pass from planes to pixels, as TIFF and PNG store them."""

import functools
import operator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import c, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, Routine
from demosaic.stencil.runtime.calls import call


def interleave(planes: np.ndarray, pixels: np.ndarray, less_left: bool = False) -> None:
    """Fill (y, x, channel) `pixels`, of either byte order, from (channel, y, x) `planes`.

    With `less_left`, each integer is stored as its difference from the one on its left.
    """
    if not pixels.size:
        return
    bits = np.dtype(f"u{planes.itemsize}")
    usable = planes.flags.aligned and planes.strides[2] == planes.itemsize
    source = (planes if usable else planes.copy()).view(bits)
    routine = _Interleave(bits.name, len(planes), less_left, pixels.dtype.isnative != planes.dtype.isnative)
    if less_left:
        pixels[:, 0] = planes[:, :, 0].T
    if pixels.shape[1] > less_left:
        call(routine, planes=source, pixels=pixels[:, less_left:].view(bits))


@dataclass(frozen=True)
class _Interleave(Routine):
    dtype: str
    channels: int
    less_left: bool  # then the planes have one more column, on the left
    swaps_bytes: bool

    def arguments(self) -> Arguments:
        return {
            "planes": ArrayArgument(self.dtype, 3),
            "pixels": ArrayArgument(self.dtype, 3, written=True, contiguous=2),
        }

    def define(self, given: SimpleNamespace) -> Any:
        planes, size = given.planes, np.dtype(self.dtype).itemsize
        value = planes[x + 1, y, c] - planes[x, y, c] if self.less_left else planes[x, y, c]
        if self.swaps_bytes:
            parts = [(value >> 8 * k & 255) << 8 * (size - 1 - k) for k in range(size)]
            value = functools.reduce(operator.or_, parts)
        pixels = hl.Func("pixels")
        pixels[c, x, y] = value
        pixels.output_buffer().dim(0).set_bounds(0, self.channels).dim(1).set_stride(self.channels)
        pixels.bound(c, 0, self.channels).unroll(c)
        pixels.vectorize(x, lanes(self.dtype), hl.TailStrategy.GuardWithIf)
        return pixels
