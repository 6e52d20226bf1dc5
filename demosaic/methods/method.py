"""A method with its parameters chosen, and the dtypes that it runs on."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.cfa import CHANNELS, shift_pattern
from demosaic.methods.definition import Definition, Fidelity, Levels, origin_of
from demosaic.stencil.frame import Frame

_KERNEL_DTYPES = tuple(map(np.dtype, ("uint8", "uint16", "float32", "float64")))


@dataclass(frozen=True)
class Method:
    """What `get_method` returns."""

    name: str
    params: Mapping[str, Any]

    @property
    def definition(self) -> Definition:
        from demosaic.methods.registry import definitions

        return definitions()[self.name]

    @functools.cached_property
    def halo(self) -> int:
        """The margin that makes a tile equal the whole image. It is even, to keep the Bayer phase."""
        radius = self.definition.radius(self.params)
        return radius + radius % 2

    @property
    def citation(self) -> str:
        return self.definition.citation

    @property
    def fidelity(self) -> Fidelity:
        return self.definition.fidelity

    @property
    def seconds_per_megapixel(self) -> float:
        return self.definition.seconds_per_megapixel

    def record(self) -> dict[str, Any]:
        """What outputs record of this method, as JSON."""
        kinds = self.definition.parameters
        return {
            "name": self.name,
            "params": {key: kinds[key].recorded(value) for key, value in self.params.items()},
        }

    def apply(
        self,
        cfa: np.ndarray,
        pattern: str,
        *,
        white_level: float,
        dtype: Any = None,
        channel_axis: int = -1,
        threads: int = 1,
    ) -> np.ndarray:
        """Demosaic one 2-D array, mirrored at its edges. The caller has checked the arguments."""
        shape = (3, *cfa.shape) if channel_axis == 0 else (*cfa.shape, 3)
        rgb = np.empty(shape, cfa.dtype if dtype is None else dtype)
        planar = rgb if channel_axis == 0 else rgb.transpose(2, 0, 1)
        self.fill(planar, cfa, pattern, white_level=white_level, threads=threads)
        return rgb

    def fill(
        self,
        out: np.ndarray,
        cfa: np.ndarray,
        pattern: str,
        *,
        white_level: float,
        threads: int = 1,
        corner: tuple[int, int] = (0, 0),
    ) -> None:
        """Like `apply`, into a (3, y, x) view with contiguous rows or contiguous pixels.

        It may be a part of the image, which starts at `corner`.
        """
        pixels = _for_kernel(cfa)
        frame = Frame(
            pixels.shape, origin_of(pattern), np.result_type(pixels.dtype, np.float32), threads, corner
        )
        levels = Levels(white_level, *_limits(cfa.dtype))
        native = out.dtype.newbyteorder("=")
        if native in _KERNEL_DTYPES:
            self.definition.fill(frame, pixels, self.params, levels, out.view(native))
            if not out.dtype.isnative:
                out.byteswap(inplace=True)
            return
        exact = np.empty(out.shape, frame.precision)
        self.definition.fill(frame, pixels, self.params, levels, exact)
        out[...] = to_dtype(exact, out.dtype)
        samples = cfa[corner[0] :, corner[1] :][: out.shape[1], : out.shape[2]]
        for k, colour in enumerate(shift_pattern(pattern, *corner)):  # wide integers do not survive a float
            sites = np.s_[k // 2 :: 2, k % 2 :: 2]
            out[CHANNELS.index(colour)][sites] = to_dtype(samples[sites], out.dtype)


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`values` as `dtype`, rounded half up and saturated if that is an integer."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = _limits(dtype)
    if values.dtype.kind != "f":
        own_low, own_high = _limits(values.dtype)
        return values.clip(max(low, own_low), min(high, own_high)).astype(dtype)
    rounded = np.floor(np.nan_to_num(values.astype(np.float64)) + 0.5)
    # The top of a 64-bit integer is no float, so it is set apart from the cast.
    too_high = rounded >= high
    result = np.where(too_high, 0, rounded.clip(low, None)).astype(dtype)
    result[too_high] = high
    return result


def _limits(dtype: np.dtype) -> tuple[float, float]:
    return (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _for_kernel(cfa: np.ndarray) -> np.ndarray:
    dtype = cfa.dtype.newbyteorder("=")
    if dtype not in _KERNEL_DTYPES:
        dtype = np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)
    usable = (
        dtype == cfa.dtype and cfa.flags.aligned and cfa.strides[1] == cfa.itemsize and cfa.strides[0] > 0
    )
    return cfa if usable else np.array(cfa, dtype, order="C")
