"""The settings that decide how an image is stored."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from demosaic.core.errors import unknown
from demosaic.core.options import DEFAULT_TILE, Options, TileSide
from demosaic.write.formats import SINKS, format_named
from demosaic.write.zarr_metadata import CURRENT, OLDER


def _format(given: Any) -> str:
    name = str(given).strip().lower().removeprefix("ome-")
    if known := name if name in SINKS else format_named(f".{name}"):
        return known
    raise unknown("format", given, SINKS)


def _ome_version(given: Any) -> str | None:
    """The usual one is None, so that asking for it outright is no other request."""
    if given is not None and str(given).strip() not in (CURRENT, OLDER):
        raise unknown("OME-Zarr version", given, (CURRENT, OLDER))
    return OLDER if str(given).strip() == OLDER else None


class WritingOptions(Options):
    format: Annotated[str, BeforeValidator(_format)] | None = None
    codec: Annotated[str, AfterValidator(str.lower)] | None = None
    tile: TileSide = DEFAULT_TILE
    chunk: int | None = Field(None, ge=1)
    quality: int | None = Field(None, ge=1, le=100)
    ome_version: Annotated[str | None, BeforeValidator(_ome_version)] = None
    pyramid: bool = True
    preview: bool = False
