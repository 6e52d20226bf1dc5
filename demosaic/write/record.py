"""The record that an image carries of how it was made, and the receipts for its stored bytes."""

import json
import re
from typing import Any, NamedTuple

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location
from demosaic.write.grid import Tile, pyramid_levels

FORMAT_VERSION = 2  # of images, and of the state of unfinished jobs

Record = dict[str, Any]


class TileReceipt(NamedTuple):
    tile: Tile
    sizes: list[int]  # of the pieces that make up its stored object
    checksum: int | None  # version 1 had none
    measures: dict[str, Any]  # whatever its writer found out about the pixels

    @classmethod
    def of(cls, stored: Any) -> "TileReceipt":
        if isinstance(stored, list):
            return cls(Tile(*stored[0]), *stored[1:])
        # Version 1, whose further sizes are those of coarser levels.
        measures = {key: value for key, value in stored.items() if key not in ("tile", "sizes")}
        return cls(Tile(*stored["tile"]), stored["sizes"][:1], None, measures)


class FileReceipt(NamedTuple):
    frame: int  # the first that the file holds
    size: int
    checksum: int


def check_version(stored: dict[str, Any], location: Location) -> None:
    if stored.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise DemosaicError(
            f"{location} has format version {stored.get('format_version')}, and this release knows versions "
            f"up to {FORMAT_VERSION}. Upgrade dask-demosaic, or choose another output."
        )


def upgraded(record: Record, location: Location) -> Record:
    """A record of any version, with all that the present one says of how the image is stored."""
    check_version(record, location)
    if record["format_version"] > 1:
        return record
    settings, frames, shape = record["settings"], record["mosaic"]["shape"][0], record["image"]["shape"]
    has_pyramid = settings["pyramid"] and settings["format"] in ("zarr", "tiff")
    layout = {
        "dtype": settings["dtype"] or record["mosaic"]["dtype"],
        "axes": [{"name": "t", "length": frames}] * (frames > 1),
        "channels": ["R", "G", "B"],
        "levels": pyramid_levels(shape) if has_pyramid else 1,
        "tile": settings["tile"],
        "chunk": settings["tile"],
        "checksums": False,
    }
    return {**record, "image": {**layout, **record["image"]}}


def as_text(record: Record) -> str:
    """Printable ASCII with no apostrophe and no markup, which every format can hold as it is."""
    return re.sub("['<>&\x7f]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(record))
