"""Keeps an output that is named like a file from becoming a folder."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

# A date, a number or a version, as in `run.2` or `out.v2`, names no format.
_FILE_SUFFIX = re.compile(r"(?<=.)\.(?!v\d+$)(\d?[a-z][a-z\d]{0,3}|parquet|feather|pickle|sqlite3?|geotiff)$")


def check_suffix(
    path: "str | os.PathLike[str]", written: Sequence[str], storage_options: Mapping[str, Any] | None
) -> None:
    """Refuse a suffix that is not among those `written`, unless `path` is a folder or ends with a slash."""
    location = Location.of(path, storage_options)
    name = location.name.lower()
    suffix = _FILE_SUFFIX.search(name)
    if not suffix or name.endswith(tuple(written)) or os.fspath(path).endswith(("/", os.sep)):
        return
    if (location.info() or {}).get("type") != "directory":
        raise DemosaicError(
            f"{location} names a format that is not written, {suffix[0]}. Use one of {', '.join(written)}; "
            "or, for a folder of that name, end it with a slash."
        )
