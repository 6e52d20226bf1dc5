"""The settings that both jobs share."""

from typing import Any

from pydantic import Field

from demosaic.core.options import PathText
from demosaic.run.options import ClusterOptions


class JobOptions(ClusterOptions):
    output: PathText
    overwrite: bool = False
    dry_run: bool = False
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)  # for fsspec; never recorded
