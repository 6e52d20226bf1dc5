"""The settings that say where a job's tasks run."""

from typing import Self

from pydantic import Field, model_validator

from demosaic.core.errors import DemosaicError
from demosaic.core.options import Options, PathText

PLACES = ("workers", "scheduler", "cluster")  # the options that each say where to run


class ClusterOptions(Options):
    workers: int | None = Field(None, ge=1)
    scheduler: PathText | None = None  # an address or a scheduler file
    cluster: PathText | None = None  # a profile
    worker_timeout: float = Field(300.0, gt=0)  # seconds without any worker before the job stops

    @model_validator(mode="after")
    def _one_place_to_run(self) -> Self:
        given = [name for name in PLACES if getattr(self, name) is not None]
        if len(given) > 1:
            raise DemosaicError(f"{' and '.join(given)} each say where to run. Give only one.")
        return self
