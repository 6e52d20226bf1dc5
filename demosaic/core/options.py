"""The base of the models behind manifests, flags and Python calls."""

import os
import re
from pathlib import PurePath
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, unknown


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, PurePath) else value


def _as_list(value: Any) -> Any:
    if isinstance(value, str | PurePath):
        return [value]
    if hasattr(value, "shape"):
        raise DemosaicError("a job reads files; store the array as zarr, or pass it to demosaic.demosaic")
    return value


def split_numbers(value: Any) -> Any:
    """Text as the numbers that it lists, and anything else as it is."""
    return re.split(r"[\s,;]+", value.strip()) if isinstance(value, str) else value


PathText = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
PathList = Annotated[list[PathText], BeforeValidator(_as_list), Field(min_length=1)]
Pattern = Annotated[str, BeforeValidator(parse_pattern)]
_TO_EVEN = AfterValidator(lambda number: number + number % 2)
HaloSide = Annotated[int, Field(ge=0), _TO_EVEN]
TileSide = Annotated[int, Field(ge=2), _TO_EVEN]
DEFAULT_TILE = 2048


class Options(BaseModel):
    """Immutable settings that refuse an unknown key with the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _normalise_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = {}
        for key, value in given.items():
            name = str(key).strip().lower().replace("-", "_").replace(" ", "_")
            if name not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
            if name in known:
                raise DemosaicError(f"The key {name!r} is given twice. Keep one.")
            kind = cls.model_fields[name].annotation
            if _says_yes_or_no(value) and bool not in (kind, *get_args(kind)):
                raise DemosaicError(f"{name} takes a value, but it is {value!r}, as YAML reads yes and no.")
            known[name] = value
        return {name: value for name, value in known.items() if value is not None}

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Self:
        """Validate `given`, wording any fault for the user."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise DemosaicError(" ".join(_describe(fault) for fault in error.errors())) from None


def _says_yes_or_no(value: Any) -> bool:
    """Python would take either for a number."""
    return any(map(_says_yes_or_no, value)) if isinstance(value, list | tuple) else isinstance(value, bool)


def _describe(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "missing":
        return f"The setting {key!r} is required."
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif "storage_options" in key:
        message = fault["msg"]
    else:
        message = f"{fault['msg']}, but it is {str(fault['input'])[:80]!r}"
    return (f"{key}: " if key else "") + message.rstrip(".") + "."
