"""Sensor noise whose value at a pixel does not depend on how the image is tiled."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.noise_profile import LEVELS, NoiseProfile
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block, Stage

PATCH = 128  # each patch of the image draws from generators of its own
_LIMITS = {"poisson": (1e-6, 1e9), "gaussian": (0, 1e6)}


@dataclass(frozen=True)
class Noise:
    poisson: float = 0.0  # counts per level; 0 for no shot noise
    gaussian: float = 0.0  # standard deviation in levels

    @classmethod
    def parse(cls, spec: object) -> "Noise":
        """Read `none`, `gaussian:5`, `poisson:100` or `poisson:100+gaussian:5`."""
        text = str(spec).strip().lower().replace("e+", "e")
        if text in ("none", "0"):
            return cls()
        strengths: dict[str, float] = {}
        for term in text.split("+"):
            kind, _, number = (part.strip() for part in term.replace("=", ":").partition(":"))
            try:
                strength = float(number)
            except ValueError:
                strength = math.nan
            if (
                kind not in _LIMITS
                or kind in strengths
                or not _LIMITS[kind][0] <= strength <= _LIMITS[kind][1]
            ):
                raise DemosaicError(
                    f"{spec!r} is not a noise model. Write none, gaussian:SIGMA (0 or more levels of 255), "
                    "poisson:COUNTS (more than 0, per level), or both, as in poisson:100+gaussian:5."
                )
            strengths[kind] = strength
        return cls(**strengths)

    def __bool__(self) -> bool:
        return bool(self.poisson or self.gaussian)

    def __str__(self) -> str:
        return "+".join(f"{kind}:{value:.12g}" for kind, value in vars(self).items() if value) or "none"

    @property
    def profile(self) -> NoiseProfile:
        """In levels."""
        return NoiseProfile(self.gaussian, 1 / self.poisson if self.poisson else 0.0)

    def add(self, mosaic: np.ndarray, place: Window, peak: float, seed: str) -> np.ndarray:
        """A noisy float64 copy of `mosaic`, which covers `place`: whole patches, up to the image's edge."""
        key = int.from_bytes(hashlib.sha256(seed.encode(errors="backslashreplace")).digest()[:16])
        level = peak / LEVELS
        noisy = mosaic.astype(np.float64)
        for patch in place.tiles(PATCH):
            samples = noisy[patch.slices_in(place)]
            if self.poisson:
                shots = np.random.default_rng([key, patch.top, patch.left, 1])
                per_unit = self.poisson / level
                samples[:] = shots.poisson(np.maximum(samples, 0) * per_unit) / per_unit
            if self.gaussian:
                reads = np.random.default_rng([key, patch.top, patch.left, 2])
                samples += self.gaussian * level * reads.standard_normal(samples.shape)
        return noisy


@dataclass(frozen=True)
class AddNoise(Stage):
    """Noise on one frame of a mosaic, which keeps its dtype."""

    noise: Noise
    seed: str
    clip: bool  # to between zero and white

    @property
    def halo(self) -> int:
        return PATCH  # a generator has to draw for all of its patch

    def working_bytes(self, info: ImageInfo) -> int:
        return 3 * np.dtype(np.float64).itemsize

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        dtype, peak = block.info.dtype, block.info.sensor.white_level
        assert peak
        patches = wanted.aligned(PATCH).within(block.window)
        noisy = self.noise.add(block.part(patches), patches, peak, self.seed)[wanted.slices_in(patches)]
        if self.clip:
            noisy = noisy.clip(0, peak)
        if dtype.kind != "f":
            noisy = np.rint(noisy).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        return noisy.astype(dtype)
