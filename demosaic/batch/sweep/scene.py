"""A region of a reference on its way through the stages: sampling, noise and a method."""

import contextlib
import functools
import threading
import time
from dataclasses import dataclass, field, replace

import numpy as np

from demosaic.batch.sweep.conditions import Condition, to_encoded, to_linear
from demosaic.batch.sweep.denoising import measured_in
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.supplied import SuppliedImage, Tool
from demosaic.core.cfa import CFA, CHANNELS
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import nominal_matrix
from demosaic.core.info import ImageInfo
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.window import Window
from demosaic.methods import Method
from demosaic.pipeline.add_noise import AddNoise, Noise
from demosaic.pipeline.demosaic import Demosaic
from demosaic.pipeline.options import AUTO
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.primaries import mixed
from demosaic.pipeline.sample import Sample
from demosaic.pipeline.stage import Block, Stage
from demosaic.read import measured_noise

_WARM_UP = Window(0, 0, 24, 24)
_ANY_PATTERN, _ANY_NOISE = "RGGB", Condition(Noise(gaussian=1))
_this_thread = threading.local()


def revisions_of(method: Method | Tool, noise: Noise) -> dict[str, int]:
    """Of the arithmetic behind a cell."""
    stages: list[type[Stage]] = [Orient, Sample, Demosaic, *([AddNoise] if noise else [])]
    revisions = {stage.__name__: stage.revision for stage in stages} | {method.name: method.revision}
    measures = isinstance(method, Method) and method.denoise == AUTO
    return revisions | ({"measured noise": measured_noise.REVISION} if measures else {})


class Scene:
    """The pixels around one region of a reference, from which any cell's result there can be made.

    `halo` is the largest among those cells.
    """

    def __init__(self, reader: ReferenceReader, region: Window, halo: int) -> None:
        self._reader, self._halo = reader, halo
        self.reference, self.protocol = reader.reference, reader.protocol
        self._info = self.reference.info
        self._region = region.within(self._info.bounds)
        self._sensed = self._region.grown(halo).within(self._info.bounds)
        held = self._sensing(_ANY_PATTERN, _ANY_NOISE).needs(self._sensed)
        self._truth = Block(np.moveaxis(reader.read(held), -1, 0), held, self._info)
        self._mosaics: dict[tuple[str, Condition], Block] = {}

    def truth(self, window: Window) -> np.ndarray:
        return np.moveaxis(self._truth.part(window), 0, -1)

    def result(
        self, method: Method | Tool, pattern: str, condition: Condition, window: Window
    ) -> tuple[np.ndarray, float]:
        """The method's (y, x, 3) result over `window`, which lies in the region, and its kernel's seconds."""
        if isinstance(method, Tool):
            planes, seconds = self._supplied(method, condition).planes(self._region), 0.0
        else:
            method = method.told(self._noise_for(method, pattern, condition)) if method.denoise else method
            if (halo := method.halo_on(CFA(pattern))) > self._halo:  # a user's may grow with the noise
                return Scene(self._reader, self._region, halo).result(method, pattern, condition, window)
            mosaic, protocol = self.mosaic(pattern, condition), self.protocol
            exact = mosaic.info.dtype.kind != "f" and not (protocol.rounding and protocol.clip)
            dtype = np.dtype("f4") if exact or not CFA(pattern).is_rgb else mosaic.info.dtype
            method = method.on_noise if condition.noise else method
            trial = _Trial(method, CFA(pattern), dtype, None, -1, protocol=protocol)
            planes, seconds = (
                Pipeline(mosaic.info, (trial,)).compute(mosaic, self._region),
                sum(trial.seconds),
            )
        return self._as_scored(planes, condition).transpose(1, 2, 0)[window.slices_in(self._region)], seconds

    def _noise_for(self, method: Method, pattern: str, condition: Condition) -> NoiseProfile:
        if isinstance(method.denoise, tuple):
            return NoiseProfile(*method.denoise)
        if method.denoise != AUTO:
            return condition.noise.profile
        if (key := (pattern, condition)) not in self._reader.derived:
            self._reader.derived[key] = measured_in(
                self._sensing(pattern, condition).output,
                lambda window: Scene(self._reader, window, 0).mosaic(pattern, condition).pixels,
            )
        return self._reader.derived[key]

    def _supplied(self, tool: Tool, condition: Condition) -> SuppliedImage:
        """Kept with the reader, so that the next tile does not decode the file again."""
        key = (tool.name, tool.wanted)
        if key not in self._reader.derived:
            self._reader.derived[key] = SuppliedImage(tool, self._reader, condition.is_linear)
        return self._reader.derived[key]

    def _as_scored(self, planes: np.ndarray, condition: Condition) -> np.ndarray:
        peak = self.reference.peak
        planes = to_encoded(planes, peak) if condition.is_linear else planes
        dtype = planes.dtype
        if self._info.dtype.kind != "f" and dtype.kind == "f" and self.protocol.rounding:
            planes = np.floor(planes + 0.5)
        if self.protocol.clip and not (dtype.kind == "u" and peak == np.iinfo(dtype).max):
            planes = planes.clip(dtype.type(0), dtype.type(peak))
        return planes

    @functools.cached_property
    def _linear(self) -> Block:
        pixels = to_linear(self._truth.pixels, self.reference.peak)
        return self._truth._replace(pixels=pixels, info=replace(self._info, dtype=pixels.dtype))

    def _sensing(self, pattern: str, condition: Condition) -> Pipeline:
        sampling = Pipeline(self._linear.info if condition.is_linear else self._info, (Sample(CFA(pattern)),))
        if not condition.noise:
            return sampling
        seed = self.reference.noise_seed_for(condition.seed)
        return sampling.then(AddNoise(condition.noise, seed, self.protocol.clip))

    def mosaic(self, pattern: str, condition: Condition) -> Block:
        """Only the last is kept, since cells that share a mosaic follow one another."""
        if (pattern, condition) not in self._mosaics:
            sensing = self._sensing(pattern, condition)
            pixels = sensing.compute(self._linear if condition.is_linear else self._truth, self._sensed)
            self._mosaics = {(pattern, condition): Block(pixels, self._sensed, sensing.output)}
        return self._mosaics[pattern, condition]


@dataclass(frozen=True)
class _Trial(Demosaic):
    """A method under a sweep's protocol, and timed. Other filters are mixed back into R, G and B."""

    protocol: Protocol = field(kw_only=True)
    seconds: list[float] = field(default_factory=list, kw_only=True)

    def describe(self, info: ImageInfo) -> ImageInfo:
        return replace(super().describe(info), channels=tuple(CHANNELS))

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        if self.protocol.edge == "repeat":
            padded = np.pad(block.pixels, self.halo, "symmetric")
            block = block._replace(pixels=padded, window=block.window.grown(self.halo))
        self._warm_up(block.info)
        started = time.perf_counter()
        planes = super().apply(block, wanted)
        self.seconds.append(time.perf_counter() - started)
        if not self.pattern.is_rgb:
            planes = mixed(planes, nominal_matrix(self.pattern.channels))
        if self.dtype.kind == "f" and not np.isfinite(planes).all():
            raise DemosaicError(f"{self.method.name} gave NaN or infinite values. Try other parameters.")
        return planes

    def _warm_up(self, info: ImageInfo) -> None:
        """Have the kernel compiled and loaded in this thread before it is timed."""
        warm = vars(_this_thread).setdefault("warm", set())
        # Only a float parameter is sure not to change the compiled code.
        shaping = (value for value in self.method.params.values() if not isinstance(value, float))
        code = (
            self.method.name,
            self.method.code,
            self.method.definition.keeps_samples_with(self.method.params),
        )
        kernel = (*code, self.pattern, info.dtype, self.dtype, *map(str, shaping))
        if kernel not in warm:
            # Another package's method may fail on a blank image and still work on the real one.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                super().apply(Block(np.zeros(_WARM_UP.shape, info.dtype), _WARM_UP, info), _WARM_UP)
            warm.add(kernel)
