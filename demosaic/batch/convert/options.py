"""The settings of a convert job, as flags, manifest keys and keyword arguments alike."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from demosaic.batch.options import JobOptions
from demosaic.core.errors import DemosaicError
from demosaic.core.options import PathList, PathText
from demosaic.pipeline.options import PixelOptions
from demosaic.read.options import ReadingOptions
from demosaic.write.options import WritingOptions


class Share(NamedTuple):
    """The part of a collection that one job of an array converts: every `of`th input, from `number` on."""

    number: int
    of: int


def _share(given: Any) -> Share:
    text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    match = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise DemosaicError(f"{given!r} is not a part. Write K/N, with K from 1 to N, such as 2/8")
    return Share(int(match[1]), int(match[2]))


class ConvertOptions(JobOptions, ReadingOptions, PixelOptions, WritingOptions):
    inputs: PathList
    reference: PathText | None = None
    metrics_output: PathText | None = None
    disk_check: bool = True
    part: Annotated[Share, PlainValidator(_share)] | None = None

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.simulate and self.reference is not None:
            raise DemosaicError("simulate takes no reference: the input is its own.")
        return self
