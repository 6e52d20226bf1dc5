"""The settings that say how a file is to be read as a mosaic."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from demosaic.core.errors import DemosaicError
from demosaic.core.options import Options, Pattern, split_numbers
from demosaic.core.sensor import cell_levels
from demosaic.read.hints import ReadHints


def parse_black_level(value: Any) -> tuple[float, ...] | None:
    """One level, or one for each site, as numbers or as text with commas."""
    levels = None if value is None else cell_levels(split_numbers(value))
    if value is not None and levels is None:
        raise DemosaicError(
            "The black level must be one number, or four for the 2×2 cell row by row, or one for each site "
            f"of a larger block, but it is {value!r}."
        )
    return levels


class SensorOptions(Options):
    """Each beats what the file states."""

    pattern: Pattern | None = None
    black_level: Annotated[Any, BeforeValidator(parse_black_level)] = None
    white_level: float | None = Field(None, gt=0)


class ReadingOptions(SensorOptions):
    width: int | None = None
    height: int | None = None
    packing: str | None = None
    bits: int | None = None
    stride: int | None = None
    offset: int | None = None
    byte_order: str | None = None
    frames: int | None = None
    variable: str | None = None
    simulate: bool = False  # the inputs are colour images, to be sampled

    @model_validator(mode="after")
    def _readable(self) -> Self:
        ReadHints.of(vars(self))
        if self.simulate and self.pattern is None:
            raise DemosaicError("simulate needs a pattern to sample with.")
        return self
