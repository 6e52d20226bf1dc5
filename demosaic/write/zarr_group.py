"""Reading and writing a zarr group's metadata, in either version, without losing what others have added."""

from collections.abc import Mapping
from typing import Any

from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write import zarr_metadata
from demosaic.write.zarr_metadata import (
    CURRENT,
    GROUP_FILES,
    METADATA,
    OLDER,
    OME_KEYS,
)


def write_group(
    folder: Location, ours: Mapping[str, Any], ome: Mapping[str, Any], version: str, guard: Guard | None
) -> None:
    """Attributes that others have added stay. A group of the other version is replaced."""
    stored_as, attributes = stored_group(folder)
    theirs = {key: value for key, value in attributes.items() if key not in OME_KEYS}
    write_files(folder, zarr_metadata.group({**theirs, **ours}, ome, version), guard)
    for name in GROUP_FILES[stored_as] if stored_as and stored_as != version else ():
        (folder / name).remove()


def write_files(folder: Location, files: zarr_metadata.Files, guard: Guard | None) -> None:
    for name, content in files.items():
        (folder / name).write_json(content, guard=guard)


def stored_group(root: Location) -> tuple[str | None, dict[str, Any]]:
    """Its version and its attributes."""
    if isinstance(metadata := (root / METADATA).read_json(), dict):
        return CURRENT, metadata.get("attributes", {})
    attributes = (root / GROUP_FILES[OLDER][-1]).read_json()
    return (OLDER, attributes) if isinstance(attributes, dict) else (None, {})
