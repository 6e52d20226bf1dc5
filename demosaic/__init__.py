"""Demosaic Bayer and other mosaics, from one array to gigapixel batch jobs.

The names in `__all__` are the public interface. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.version import __version__

if TYPE_CHECKING:
    from demosaic import metrics
    from demosaic.api.arrays import demosaic, mosaic
    from demosaic.api.lazy import develop, open_mosaic
    from demosaic.api.writing import write_image
    from demosaic.batch.convert import convert
    from demosaic.batch.sweep import sweep
    from demosaic.methods import get_method, list_methods
    from demosaic.methods.external import numpy_method
    from demosaic.methods.parameters import Parameter

__all__ = [
    "DemosaicError",
    "JobStopped",
    "Parameter",
    "__version__",
    "convert",
    "demosaic",
    "develop",
    "get_method",
    "list_methods",
    "metrics",
    "mosaic",
    "numpy_method",
    "open_mosaic",
    "sweep",
    "write_image",
]

# Imported on first use, so that the command starts at once.
_HOMES = {
    "Parameter": "methods.parameters",
    "convert": "batch.convert",
    "demosaic": "api.arrays",
    "develop": "api.lazy",
    "get_method": "methods",
    "list_methods": "methods",
    "mosaic": "api.arrays",
    "numpy_method": "methods.external",
    "open_mosaic": "api.lazy",
    "sweep": "batch.sweep",
    "write_image": "api.writing",
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return importlib.import_module("demosaic.metrics")
    if name not in _HOMES:
        raise AttributeError(f"module 'demosaic' has no attribute {name!r}")
    return getattr(importlib.import_module(f"demosaic.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
