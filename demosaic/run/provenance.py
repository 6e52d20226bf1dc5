"""The software that made a result."""

import contextlib
import platform
from importlib import metadata

from demosaic.version import __version__

_LIBRARIES = ("dask", "distributed", "halide", "numpy", "scipy", "xarray", "zarr")


def software_versions() -> dict[str, str]:
    """The versions of this package, Python and the main libraries, none of which is imported."""
    versions = {"dask-demosaic": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
