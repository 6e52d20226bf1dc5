"""The settings of a convert job, as flags, manifest keys and keyword arguments alike."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from demosaic.batch.options import JobOptions
from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.options import DEFAULT_TILE, PathList, PathText, TileSide
from demosaic.pipeline.options import PixelOptions
from demosaic.read.options import ReadingOptions

FORMAT_SUFFIXES = {
    "zarr": (".zarr",),
    "tiff": (".tif", ".tiff", ".btf"),
    "png": (".png",),
    "fits": (".fits", ".fit", ".fts"),
}


def _format(given: Any) -> str:
    name = str(given).strip().lower().removeprefix("ome-")
    for known, suffixes in FORMAT_SUFFIXES.items():
        if name == known or f".{name}" in suffixes:
            return known
    raise unknown("format", given, FORMAT_SUFFIXES)


class ConvertOptions(JobOptions, ReadingOptions, PixelOptions):
    inputs: PathList
    tile: TileSide = DEFAULT_TILE
    format: Annotated[str, BeforeValidator(_format)] | None = None
    codec: Annotated[str, AfterValidator(str.lower)] | None = None
    pyramid: bool = True
    preview: bool = False
    reference: PathText | None = None
    metrics_output: PathText | None = None
    disk_check: bool = True

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.simulate and self.reference is not None:
            raise DemosaicError("simulate takes no reference: the input is its own.")
        return self
