"""How a reference becomes a mosaic, besides the pattern: the noise, its seed, and the kind of light."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from demosaic.batch.sweep.ranges import Range
from demosaic.core.colour_spaces import SRGB_CURVE
from demosaic.inputs.names import safe
from demosaic.metrics.colour import linear_from_srgb
from demosaic.pipeline.add_noise import Noise

ENCODED, LINEAR = "encoded", "linear"


class Condition(NamedTuple):
    noise: Noise = Noise()
    seed: int | None = None  # where it is not the protocol's
    is_linear: bool = False

    def __str__(self) -> str:
        """What its cells are stored under."""
        return (
            str(self.noise) + ("" if self.seed is None else f" seed {self.seed}") + " linear" * self.is_linear
        )

    def folder(self, pattern: str) -> str:
        """Where mosaics and other tools' results lie, if a sweep has several kinds."""
        return safe(f"{pattern} {self}").replace(" ", "_")


def to_linear(pixels: np.ndarray, peak: float) -> np.ndarray:
    return (linear_from_srgb(pixels / peak) * peak).astype(np.float32)


def to_encoded(pixels: np.ndarray, peak: float) -> np.ndarray:
    return peak * SRGB_CURVE.encode(pixels / peak)


def noise_models(items: Iterable[Any]) -> list[Noise]:
    """A strength may be a range, and a bare number continues the model before it, as in gaussian:5,10,15."""
    models: list[Noise] = []
    stem = ""
    for item in items:
        if isinstance(item, Noise):
            models.append(item)
            continue
        if not isinstance(item, Mapping):
            text = str("none" if item is None else item).strip().lower().replace("e+", "e").replace("=", ":")
            text = f"{stem}:{text}" if stem and text[:1] in "0123456789." else text
            head, plus, last = text.rpartition("+")
            stem = head + plus + last.partition(":")[0] if ":" in last else ""
            terms = [term.partition(":")[::2] for term in text.split("+")]
        else:
            terms, stem = list(item.items()), ""
        choices = [[f"{kind}:{one}".rstrip(":") for one in _strengths(kind, given)] for kind, given in terms]
        models += (Noise.parse("+".join(chosen)) for chosen in itertools.product(*choices))
    return models


def _strengths(kind: str, given: Any) -> list[Any]:
    if steps := Range.parse(kind, given):
        return steps.values(seed=0)
    return list(given) if isinstance(given, list | tuple | range | np.ndarray) else str(given).split(",")
