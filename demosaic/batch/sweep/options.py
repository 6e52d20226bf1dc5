"""The settings of a sweep, as flags, manifest keys or Python keywords."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from demosaic.batch.options import JobOptions
from demosaic.batch.sweep.arrays import ArrayEntry, with_array_entries
from demosaic.batch.sweep.conditions import noise_models
from demosaic.batch.sweep.denoising import parse_sweep_denoise
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.filters import nominal_matrix
from demosaic.core.options import Options, PathText
from demosaic.methods.own_code import names_a_file
from demosaic.metrics.catalogue import METRICS, Border
from demosaic.metrics.own import OwnMetric
from demosaic.pipeline.add_noise import Noise

_ALIASES = {
    "reference": "references",
    "methods": "method",
    "patterns": "pattern",
    "metrics": "metric",
    "noises": "noise",
    "param": "params",
    "seeds": "seed",
}
# The dataset's own names, which a user's metric cannot have.
_TAKEN = (
    *("image", "source", "fingerprint", "height", "width", "peak", "set", "error"),
    *("variant", "method", "algorithm", "settings", "citation", "fidelity", "origin"),
    *("pattern", "noise", "gaussian", "poisson", "light", "seed"),
)


def _as_items(value: Any) -> list[Any]:
    """One value or several, where text may list several between commas."""
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    items: list[Any] = []
    for item in value if several else [value]:
        items += (
            [part.strip() for part in item.split(",") if part.strip()] if isinstance(item, str) else [item]
        )
    return items


def _as_references(value: Any) -> list[str | ArrayEntry]:
    items = [os.fspath(one) if isinstance(one, os.PathLike) else one for one in with_array_entries(value)]
    if not items or not all(one and isinstance(one, str | ArrayEntry) for one in items):
        raise DemosaicError("give one or more paths, or arrays of shape (y, x, 3)")
    return items


def _as_metrics(value: Any) -> list[str | OwnMetric]:
    metrics: list[str | OwnMetric] = []
    for item in dict.fromkeys(_as_items(value)):
        name = str(item).lower().replace("-", "_")
        if callable(item) or names_a_file(item):
            metrics.append(OwnMetric.of(item, [*METRICS, *_TAKEN, *map(str, metrics)]))
        elif name != "all" and name not in METRICS:
            raise unknown("metric", item, [*METRICS, "all"])
        else:
            metrics += METRICS if name == "all" else [name]
    return _not_empty(metrics)


def _as_results(value: Any) -> dict[str, str]:
    results: dict[str, str] = {}
    for item in value if isinstance(value, list | tuple) else [value]:
        for name, folder in item.items() if isinstance(item, Mapping) else [str(item).partition("=")[::2]]:
            if not (name and folder) or name in results:
                raise DemosaicError(f"write NAME=FOLDER, with each name once, but it is {item!r}")
            results[str(name).strip()] = os.fspath(folder)
    return results


def _not_empty(items: list[Any]) -> list[Any]:
    if not items:
        raise DemosaicError("the list is empty. Give it a value, or leave it out")
    return items


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_border(value: Any) -> list[Any]:
    sides = _as_items(value)
    if len(sides) not in (1, 4) or not all(str(side).isdecimal() for side in sides):
        raise DemosaicError(f"{value!r} is not a border. Give one number of pixels, or top,left,bottom,right")
    return sides * (4 // len(sides))


def _as_noises(value: Any) -> list[Noise]:
    return _not_empty(noise_models(_as_items(value)))


def _as_pattern(value: Any) -> str:
    """As it labels the results: by its name or with its `/` if it was given so."""
    pattern = parse_pattern(value)
    if nominal_matrix(pattern.channels) is None:
        raise DemosaicError(
            f"A sweep scores against RGB references, and the filters of {pattern.name} give no R, G and B"
        )
    spelled = "/".join(map("".join, np.reshape(pattern.filters, pattern.period)))
    return (
        pattern
        if pattern.is_bayer
        else next((one for one in (spelled, pattern) if one == value), pattern.name)
    )


_ONE_OR_MORE, _ANY_CASE = BeforeValidator(_as_items), BeforeValidator(_lowered)
_Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Protocol(Options):
    """What every cell of a sweep shares. Scores under different protocols cannot be compared."""

    border: Annotated[Border, BeforeValidator(_as_border)] = (0, 0, 0, 0)
    rounding: bool = True  # of the result, where the reference holds integers
    clip: bool = True  # the result and the noisy mosaic, to between 0 and the peak
    edge: Annotated[Literal["mirror", "repeat"], _ANY_CASE] = "mirror"  # whether the edge sample is repeated
    portrait: Annotated[Literal["upright", "clockwise", "anticlockwise"], _ANY_CASE] = "upright"
    peak: float | None = Field(None, gt=0)
    display: Annotated[Literal["srgb", "crt1996"], _ANY_CASE] = "srgb"  # for S-CIELAB
    seed: _Seed = 0

    def as_attributes(self) -> dict[str, Any]:
        """The protocol in text and numbers, which every dataset format can hold and `parse` can read."""
        values = {name: getattr(self, name) for name in Protocol.model_fields}
        values["border"] = self.border[0] if len(set(self.border)) == 1 else ",".join(map(str, self.border))
        values |= {"rounding": int(self.rounding), "clip": int(self.clip)}
        return {name: value for name, value in values.items() if value is not None}


class SweepOptions(JobOptions, Protocol):
    references: Annotated[list[Any], PlainValidator(_as_references)]
    method: Annotated[list[Any], _ONE_OR_MORE] = Field(default=["fast", "balanced", "best"], min_length=1)
    results: Annotated[dict[str, str] | None, BeforeValidator(_as_results)] = None
    mosaics: PathText | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    pattern: Annotated[list[Annotated[str, BeforeValidator(_as_pattern)]], _ONE_OR_MORE] = Field(
        default=["RGGB"], min_length=1
    )
    noise: Annotated[list[Noise], PlainValidator(_as_noises)] = Field(default=[Noise()])
    denoise: Annotated[str | tuple[float, ...] | None, PlainValidator(parse_sweep_denoise)] = None
    # The first is the protocol's, so that further seeds extend a sweep.
    seed: Annotated[list[_Seed], _ONE_OR_MORE] = Field(default=[0], min_length=1)  # type: ignore[assignment]
    light: Annotated[list[Annotated[Literal["encoded", "linear"], _ANY_CASE]], _ONE_OR_MORE] = Field(
        default=["encoded"], min_length=1
    )
    metric: Annotated[list[Any], PlainValidator(_as_metrics)] = Field(default=["cpsnr"])
    tile: int = Field(1024, ge=16, multiple_of=2)

    @model_validator(mode="before")
    @classmethod
    def _normalise_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for alias, name in _ALIASES.items():
                if given.get(alias) is not None and given.get(name) is not None:
                    raise DemosaicError(f"{alias!r} and {name!r} are the same setting. Keep one.")
            given = {_ALIASES.get(key, key): value for key, value in given.items() if value is not None}
            for key, value in given.items():
                if str(key).strip().lower() == "denoise" and isinstance(value, bool):
                    given[key] = str(value)  # YAML reads the word true as a yes
        return super()._normalise_keys(given)  # type: ignore[operator]

    @property
    def protocol(self) -> Protocol:
        return Protocol.parse(self.as_attributes() | {"seed": self.seed[0]})
