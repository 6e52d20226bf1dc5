"""Demosaic Bayer and other mosaics, from one array to gigapixel batch jobs.

The names in `__all__` are the public interface. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.version import __version__

if TYPE_CHECKING:
    from demosaic import metrics, stencil
    from demosaic.api.arrays import demosaic, mosaic
    from demosaic.api.lazy import develop, open_mosaic
    from demosaic.api.writing import write_image
    from demosaic.batch.convert import convert
    from demosaic.batch.sweep import sweep
    from demosaic.batch.sweep.opening import open_sweep
    from demosaic.methods import Method, get_method, list_methods
    from demosaic.methods.external import numpy_method, stencil_method
    from demosaic.methods.method import check_halo
    from demosaic.methods.parameters import Parameter
    from demosaic.report.writing import write_report

__all__ = [
    "DemosaicError",
    "JobStopped",
    "Method",
    "Parameter",
    "__version__",
    "check_halo",
    "convert",
    "demosaic",
    "develop",
    "get_method",
    "list_methods",
    "metrics",
    "mosaic",
    "numpy_method",
    "open_mosaic",
    "open_sweep",
    "stencil",
    "stencil_method",
    "sweep",
    "write_image",
    "write_report",
]

# Imported on first use, so that the command starts at once.
_HOMES = {
    "Method": "methods",
    "Parameter": "methods.parameters",
    "check_halo": "methods.method",
    "convert": "batch.convert",
    "demosaic": "api.arrays",
    "develop": "api.lazy",
    "get_method": "methods",
    "list_methods": "methods",
    "mosaic": "api.arrays",
    "numpy_method": "methods.external",
    "open_mosaic": "api.lazy",
    "open_sweep": "batch.sweep.opening",
    "stencil_method": "methods.external",
    "sweep": "batch.sweep",
    "write_image": "api.writing",
    "write_report": "report.writing",
}


def _load(name: str) -> Any:
    if name in ("metrics", "stencil"):
        return importlib.import_module(f"demosaic.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'demosaic' has no attribute {name!r}")
    return getattr(importlib.import_module(f"demosaic.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # or a checker would take any misspelt name for one of ours
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
