"""The settings of a sweep, as flags, manifest keys or Python keywords."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from demosaic.batch.options import JobOptions
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.filters import nominal_matrix
from demosaic.core.options import Options, PathList
from demosaic.metrics.catalogue import METRICS, Border
from demosaic.pipeline.noise import Noise

_ALIASES = {
    "reference": "references",
    "methods": "method",
    "patterns": "pattern",
    "metrics": "metric",
    "noises": "noise",
    "param": "params",
}


def _as_items(value: Any) -> list[Any]:
    """One value or several, where text may list several between commas."""
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    items: list[Any] = []
    for item in value if several else [value]:
        items += (
            [part.strip() for part in item.split(",") if part.strip()] if isinstance(item, str) else [item]
        )
    return items


def _as_metrics(value: Any) -> list[str]:
    names: list[str] = []
    for item in _as_items(value):
        name = str(item).lower().replace("-", "_")
        if name != "all" and name not in METRICS:
            raise unknown("metric", item, [*METRICS, "all"])
        names += METRICS if name == "all" else [name]
    return names


def _as_border(value: Any) -> list[Any]:
    sides = _as_items(value)
    if len(sides) not in (1, 4) or not all(str(side).isdecimal() for side in sides):
        raise DemosaicError(f"{value!r} is not a border. Give one number of pixels, or top,left,bottom,right")
    return sides * (4 // len(sides))


def _as_noise(value: Any) -> Noise:
    return value if isinstance(value, Noise) else Noise.parse("none" if value is None else value)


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


_ONE_OR_MORE = BeforeValidator(_as_items)


class Protocol(Options):
    """What every cell of a sweep shares. Scores under different protocols cannot be compared."""

    border: Annotated[Border, BeforeValidator(_as_border)] = (0, 0, 0, 0)
    rounding: bool = True  # of the result, where the reference holds integers
    clip: bool = True  # the result and the noisy mosaic, to between 0 and the peak
    edge: Literal["mirror", "repeat"] = "mirror"  # whether the mirrored mosaic repeats its edge sample
    portrait: Literal["upright", "clockwise", "anticlockwise"] = "upright"
    peak: float | None = Field(None, gt=0)
    display: Literal["srgb", "crt1996"] = "srgb"  # for S-CIELAB
    seed: int = Field(0, ge=0, lt=2**63)

    def as_attributes(self) -> dict[str, Any]:
        """The protocol in text and numbers, which every dataset format can hold and `parse` can read."""
        values = {name: getattr(self, name) for name in Protocol.model_fields}
        values["border"] = self.border[0] if len(set(self.border)) == 1 else ",".join(map(str, self.border))
        values |= {"rounding": int(self.rounding), "clip": int(self.clip)}
        return {name: value for name, value in values.items() if value is not None}


class SweepOptions(JobOptions, Protocol):
    references: PathList
    method: Annotated[list[str], _ONE_OR_MORE] = Field(default=["fast", "balanced", "best"], min_length=1)
    params: dict[str, Any] = Field(default_factory=dict)
    pattern: Annotated[list[Annotated[str, BeforeValidator(_as_pattern)]], _ONE_OR_MORE] = Field(
        default=["RGGB"], min_length=1
    )
    noise: Annotated[list[Annotated[Noise, PlainValidator(_as_noise)]], _ONE_OR_MORE] = Field(
        default=[Noise()], min_length=1
    )
    metric: Annotated[list[str], BeforeValidator(_as_metrics)] = Field(default=["cpsnr"], min_length=1)
    tile: int = Field(1024, ge=16, multiple_of=2)

    @model_validator(mode="before")
    @classmethod
    def _normalise_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for alias, name in _ALIASES.items():
                if given.get(alias) is not None and given.get(name) is not None:
                    raise DemosaicError(f"{alias!r} and {name!r} are the same setting. Keep one.")
            given = {_ALIASES.get(key, key): value for key, value in given.items() if value is not None}
        return super()._normalise_keys(given)  # type: ignore[operator]

    @property
    def protocol(self) -> Protocol:
        return Protocol.parse(self.as_attributes())
