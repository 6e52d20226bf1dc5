"""A method with its parameters chosen."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CHANNELS, shift_pattern
from demosaic.core.errors import unknown
from demosaic.methods.definition import Definition, Fidelity, SampleRange, origin_of
from demosaic.methods.dtypes import KERNEL_DTYPES, for_kernel, limits, to_dtype
from demosaic.methods.registry import find_definition
from demosaic.stencil.runtime.canvas import Canvas


@dataclass(frozen=True)
class Method:
    """What `get_method` returns."""

    name: str
    params: Mapping[str, Any]

    @property
    def definition(self) -> Definition:
        return find_definition(self.name)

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
    def revision(self) -> int:
        """It rises whenever the method's bits change, so that old results can be told from new ones."""
        return self.definition.revision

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
        pixels = for_kernel(cfa)
        canvas = Canvas(
            pixels.shape, origin_of(pattern), np.result_type(pixels.dtype, np.float32), threads, corner
        )
        sample_range = SampleRange(white_level, *limits(cfa.dtype))
        definition, native = self.definition, out.dtype.newbyteorder("=")
        if native in KERNEL_DTYPES:
            definition.fill(canvas, pixels, self.params, sample_range, out.view(native))
            if not out.dtype.isnative:
                out.byteswap(inplace=True)
        else:
            exact = np.empty(out.shape, canvas.precision)
            definition.fill(canvas, pixels, self.params, sample_range, exact)
            out[...] = to_dtype(exact, out.dtype)
        # A kernel stores the samples as it goes, at no cost. But wide integers do not survive its floats.
        if definition.keeps_samples and not (definition.is_compiled and native in KERNEL_DTYPES):
            _restore_samples(out, cfa[corner[0] :, corner[1] :], shift_pattern(pattern, *corner))


def _restore_samples(out: np.ndarray, cfa: np.ndarray, pattern: str) -> None:
    samples = cfa[: out.shape[1], : out.shape[2]]
    for k, colour in enumerate(pattern):
        sites = np.s_[k // 2 :: 2, k % 2 :: 2]
        out[CHANNELS.index(colour)][sites] = to_dtype(samples[sites], out.dtype)


def get_method(name: str, **params: Any) -> Method:
    """A method or preset with its parameters checked: it has a name, halo, params, citation and fidelity."""
    definition = find_definition(name)
    values = {key: parameter.default for key, parameter in definition.parameters.items()}
    for given, value in params.items():
        # In Python, `lambda` can be written only as `lambda_`.
        key = next((key for key in values if key.lower().rstrip("_") == str(given).lower().rstrip("_")), "")
        if not key:
            raise unknown(f"parameter of {definition.name}", given, values)
        values[key] = definition.parameters[key].check(f"The parameter {key} of {definition.name}", value)
    return Method(definition.name, values)
