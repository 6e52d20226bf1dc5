"""A method with its parameters chosen."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA, parse_pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.noise_profile import NOISE_PARAMETERS, NoiseProfile
from demosaic.methods.definition import Definition, Fidelity, SampleRange
from demosaic.methods.dtypes import KERNEL_DTYPES, for_kernel, limits, to_dtype
from demosaic.methods.own_code import OwnCode
from demosaic.methods.parameters import same_name
from demosaic.methods.reach import measured_reach
from demosaic.methods.registry import find_definition, methods_for, preset_for, resolve
from demosaic.stencil.runtime.canvas import Canvas

_BAYER = CFA("RGGB")


@dataclass(frozen=True)
class Method:
    """A method with its parameters set, as `get_method` gives it. `demosaic` and `sweep` take one."""

    name: str
    params: Mapping[str, Any]
    # What it was asked for by. A preset is another method on another pattern.
    asked: tuple[str, Mapping[str, Any]] | None = field(default=None, compare=False, repr=False)
    code: str = ""  # the digest of a user's own method
    own: OwnCode | None = field(default=None, compare=False, repr=False)
    denoise: str | tuple[float, ...] | None = None  # in a sweep, how it comes to know each cell's noise

    @property
    def definition(self) -> Definition:
        return find_definition(self.own or self.name)

    @functools.cached_property
    def on_noise(self) -> "Method":
        """For a mosaic that is known to be noisy, whose samples must not be pasted over a denoised result."""
        if self.own and getattr(self.definition, "may_denoise", False):
            definition = replace(self.definition, keeps_samples=False)
            return replace(self, own=replace(self.own, value=definition, fetch=None))
        return self

    def told(self, noise: NoiseProfile) -> "Method":
        """With its parameters at this noise, which is in levels of 255, or as near as their ranges allow."""
        kinds = self.definition.parameters
        values = {
            name: min(max(getattr(noise, name), kinds[name].low), kinds[name].high)
            for name in NOISE_PARAMETERS
        }
        method = replace(self, params={**self.params, **values}, asked=None)
        return method.on_noise if any(noise) else method

    @functools.cached_property
    def halo(self) -> int:
        """The margin that makes a tile of a Bayer mosaic equal the whole image."""
        return self.halo_on(_BAYER)

    def halo_on(self, pattern: CFA) -> int:
        """That margin for any pattern that it takes. It is even, to keep the Bayer phase."""
        radius = self.definition.radius(self.params, pattern)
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
        params = {key: kinds[key].recorded(value) for key, value in self.params.items()}
        rare = {"code": self.code, "denoise": self.denoise}
        return {"name": self.name, "params": params} | {key: value for key, value in rare.items() if value}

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
        """Demosaic one 2-D array. The caller has checked the arguments."""
        channels = len(CFA(pattern).channels)
        shape = (channels, *cfa.shape) if channel_axis == 0 else (*cfa.shape, channels)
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
        origin: tuple[int, int] = (0, 0),
    ) -> None:
        """Like `apply`, into a (channel, y, x) view with contiguous rows or contiguous pixels.

        It may be a part of the image, which starts at `corner`. And `cfa` may be a part of the mosaic that
        `pattern` describes, which starts at `origin`.
        """
        pixels, pattern, definition = for_kernel(cfa), CFA(pattern), self.definition
        _check_fits(definition, pattern)
        precision = np.result_type(pixels.dtype, np.float32)
        canvas = Canvas(pixels.shape, definition.placed(pattern, origin), precision, threads, corner)
        sample_range = SampleRange(white_level, *limits(cfa.dtype))
        native = out.dtype.newbyteorder("=")
        if native in KERNEL_DTYPES:
            definition.fill(canvas, pixels, pattern, self.params, sample_range, out.view(native))
            if not out.dtype.isnative:
                out.byteswap(inplace=True)
        else:
            exact = np.empty(out.shape, canvas.precision)
            definition.fill(canvas, pixels, pattern, self.params, sample_range, exact)
            out[...] = to_dtype(exact, out.dtype)
        # A kernel stores the samples as it goes, at no cost. But wide integers do not survive its floats.
        if definition.keeps_samples_with(self.params) and not (
            definition.is_compiled and native in KERNEL_DTYPES
        ):
            samples = cfa[corner[0] :, corner[1] :][: out.shape[1], : out.shape[2]]
            for rows, columns, channel in pattern.sites(origin[0] + corner[0], origin[1] + corner[1]):
                out[channel, rows, columns] = to_dtype(samples[rows, columns], out.dtype)


def method_for(pattern: str, name: Any, params: Mapping[str, Any] = {}, denoising: bool = False) -> Method:
    """As `get_method`, but a preset chooses by the pattern, and a method that does not fit is refused."""
    chosen: Mapping[str, Any] = {}
    if isinstance(name, Method):
        name, chosen = name.asked or (name.own or name.name, name.params)
    pattern = parse_pattern(pattern)
    found = resolve(preset_for(name, pattern, denoising=denoising, params={**chosen, **params}))
    if denoising:
        check_denoises(find_definition(found), {**chosen, **params}, pattern)
    _check_fits(find_definition(found), pattern)
    return replace(with_params(found, {**chosen, **params}), asked=None)


def method_for_any(name: str | OwnCode, params: Mapping[str, Any], denoising: bool = False) -> Method:
    """Before the pattern is known."""
    if denoising:
        name = preset_for(name, _BAYER, denoising=True)
        check_denoises(find_definition(resolve(name)), params)
    return with_params(name, params)


def check_denoises(definition: Definition, given: Iterable[str], *patterns: CFA) -> None:
    """Refuse a method that cannot be told the noise, or among whose `given` parameters it is already."""
    if not definition.denoises:
        raise DemosaicError(
            f"The method {definition.name} cannot denoise, since it lacks the parameters sigma and shot. Use "
            f"{' or '.join(methods_for(*patterns, denoising=True))}; or a preset (fast, balanced, best), "
            "which then chooses among those."
        )
    for name in given:
        if any(same_name(name, own) for own in NOISE_PARAMETERS):
            raise DemosaicError(f"--denoise sets the parameter {name} of {definition.name}. Give only one.")


def _check_fits(definition: Definition, pattern: CFA) -> None:
    if not definition.fits(pattern):
        raise DemosaicError(
            f"The method {definition.name} takes only {definition.patterns}, but the pattern is "
            f"{pattern.name}. Use {' or '.join(methods_for(pattern))}; or a preset (fast, balanced, best), "
            "which chooses by the pattern."
        )


def get_method(name: Any, **params: Any) -> Method:
    """A method with its parameters checked: it has a name, halo, params, citation and fidelity.

    `name` may be a method's, a preset, a function or `file.py:name`.
    """
    return with_params(name, params)


def with_params(name: Any, params: Mapping[str, Any]) -> Method:
    """As `get_method`, for parameters of any name."""
    if isinstance(name, Method):
        name, chosen = name.asked or (name.own or name.name, name.params)
        params = {**chosen, **params}
    found = resolve(name)
    definition = find_definition(preset_for(found, params=params))
    values = {key: parameter.default for key, parameter in definition.parameters.items()}
    for given, value in params.items():
        key = given if given in values else next((key for key in values if same_name(key, given)), "")
        if not key:
            raise unknown(f"parameter of {definition.name}", given, values)
        values[key] = definition.parameters[key].check(f"The parameter {key} of {definition.name}", value)
    if isinstance(found, OwnCode):
        return Method(definition.name, values, None, found.digest, found)
    return Method(definition.name, values, None if definition.name == found else (found, params))


def check_halo(method: Any, **params: Any) -> int:
    """How far a method is seen to read. It raises a DemosaicError if that is beyond the declared halo.

    It changes lines of random mosaics and watches the result, so it can miss a branch that they never take.
    """
    chosen = with_params(method, params)
    declared = chosen.definition.radius(chosen.params, _BAYER)
    most = max(32, 2 * declared)
    reach = measured_reach(lambda cfa, pattern: chosen.apply(cfa, pattern, white_level=255), most)
    if reach > declared:
        seen = f"over {most} pixels away, or is random" if reach > most else f"{reach} pixels away"
        remedy = "Make it local and repeatable" if reach > most else f"Declare halo={reach}"
        raise DemosaicError(
            f"{chosen.name} declares a halo of {declared}, but reads {seen}, so tiles would have seams. "
            f"{remedy}."
        )
    return reach
