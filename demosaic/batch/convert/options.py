"""The settings of a convert job, as flags, manifest keys and keyword arguments alike."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from demosaic.batch.options import JobOptions, PathList, PathText, Pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.read.hints import ReadHints
from demosaic.read.survey import parse_black_level, parse_white_balance

FORMAT_SUFFIXES = {
    "zarr": (".zarr",),
    "tiff": (".tif", ".tiff", ".btf"),
    "png": (".png",),
    "fits": (".fits", ".fit", ".fts"),
}
_DTYPES = {"8": "uint8", "16": "uint16", "float": "float32"} | {
    name: name for name in ("uint8", "uint16", "float32")
}


def _format(given: Any) -> str:
    name = str(given).strip().lower().removeprefix("ome-")
    for known, suffixes in FORMAT_SUFFIXES.items():
        if name == known or f".{name}" in suffixes:
            return known
    raise unknown("format", given, FORMAT_SUFFIXES)


def _dtype(given: Any) -> str:
    name = np.dtype(given).name if isinstance(given, type | np.dtype) else str(given).strip().lower()
    if name not in _DTYPES:
        raise unknown("dtype", given, set(_DTYPES.values()))
    return _DTYPES[name]


def _even(number: int) -> int:
    return number + number % 2


class ConvertOptions(JobOptions):
    inputs: PathList
    method: str = "balanced"
    params: dict[str, Any] = Field(default_factory=dict)
    halo: Annotated[int, Field(ge=0), AfterValidator(_even)] | None = None
    tile: Annotated[int, Field(ge=2), AfterValidator(_even)] = 2048

    pattern: Pattern | None = None
    black_level: Annotated[Any, BeforeValidator(parse_black_level)] = None
    white_level: float | None = Field(None, gt=0)
    width: int | None = None
    height: int | None = None
    packing: str | None = None
    bits: int | None = None
    stride: int | None = None
    offset: int | None = None
    byte_order: str | None = None
    frames: int | None = None
    simulate: bool = False  # the inputs are colour images, to be sampled and then scored against

    subtract_black: bool = False
    white_balance: Annotated[Any, BeforeValidator(parse_white_balance)] = None
    srgb: bool = False
    orient: bool = False
    dtype: Annotated[str, BeforeValidator(_dtype)] | None = None

    format: Annotated[str, BeforeValidator(_format)] | None = None
    codec: Annotated[str, AfterValidator(str.lower)] | None = None
    pyramid: bool = True
    preview: bool = False
    reference: PathText | None = None
    metrics_output: PathText | None = None
    disk_check: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ReadHints.of(vars(self))
        if self.simulate and (self.pattern is None or self.reference is not None):
            raise DemosaicError(
                "simulate needs a pattern to sample with, and no reference: the input is its own."
            )
        return self
