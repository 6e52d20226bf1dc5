"""A sweep's mosaics as TIFF files, for other tools to demosaic."""

import contextlib
import io
import itertools
import json

import numpy as np

from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Reference
from demosaic.batch.sweep.scene import Scene
from demosaic.batch.sweep.scoreboard import Scoreboard
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.inputs.discovery import Entry
from demosaic.storage.location import Location

SOFTWARE = "dask-demosaic sweep"
_HEAD = 2048  # bytes, which hold the tags


def write_mosaics(board: Scoreboard, folder: Location, tile: int) -> None:
    """One file for each image; in a folder for each pattern and condition, if there are several."""
    for image, entry in enumerate(board.entries):
        if not (board.errors[image] != "").all():
            with contextlib.suppress(UnusableFile):  # its cells fail too, and say why
                _write(board, entry, folder, tile)


def _write(board: Scoreboard, entry: Entry, folder: Location, tile: int) -> None:
    import tifffile

    kinds = list(itertools.product(board.patterns, board.conditions))
    reader = ReferenceReader(Reference.open(entry, board.protocol), board.protocol)
    bounds = reader.reference.bounds
    for pattern, condition in kinds:
        place = (folder / condition.folder(pattern) if len(kinds) > 1 else folder) / f"{entry.name}.tif"
        _check_ours(place)
        mosaic = np.empty(bounds.shape, np.float32 if condition.is_linear else reader.reference.info.dtype)
        for region in bounds.tiles(tile):
            block = Scene(reader, region, 0).mosaic(pattern, condition)
            mosaic[block.window.slices] = block.pixels
        facts = {"cfa_pattern": pattern, "white_level": reader.reference.peak, "noise": str(condition)}
        file = io.BytesIO()
        tifffile.imwrite(file, mosaic, description=json.dumps(facts), software=SOFTWARE, metadata=None)
        place.write(file.getvalue())


def _check_ours(place: Location) -> None:
    details = place.info()
    if details and (
        details["type"] != "file" or SOFTWARE.encode() not in place.read(0, min(_HEAD, details["size"]))
    ):
        raise DemosaicError(
            f"{place} exists, and is not a sweep's mosaic. Choose another folder for --mosaics."
        )
