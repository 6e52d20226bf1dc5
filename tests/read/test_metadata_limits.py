"""Damaged metadata is refused or noted, and whatever is accepted can be moved and written."""

import random
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from demosaic import DemosaicError
from demosaic.core.fits_values import Revaluing
from demosaic.core.move import Move
from demosaic.pipeline.regridding import moved, revalued
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from demosaic.write.formats import SINKS
from demosaic.write.joined import TileStream
from demosaic.write.options import WritingOptions
from demosaic.write.outputs import Outputs
from demosaic.write.record import TileReceipt
from tests.read.test_fits_images import extension
from tests.support.described import SIP, SKY, table, tagged, write_map
from tests.support.fuzzing import damaged, fuzz, refusals
from tests.support.skies import write_fits
from tests.write.test_fits_header import CLOCK, LEVELS
from tests.write.test_geo import OWN_SYSTEM

TINY = np.arange(48, dtype="u1").reshape(6, 8)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metadata")
    for name in ("a.png", "a.jpg", "a.tif"):
        Image.fromarray(TINY).save(folder / name)
    times = table("TIMES", MJD=[60000.0, 60000.1], NAME=[b"a", b"b"])
    cards = (
        SKY
        | SIP
        | LEVELS
        | {"DATE-OBS": "2024-01-01T00:00:00", "DATASEC": "[1:8,2:6]", "SITELAT": "10 20 30"}
    )
    return [
        *(tagged(folder / name) for name in ("a.png", "a.jpg", "a.tif")),
        write_map(folder / "map.tif", TINY, crs=OWN_SYSTEM),
        write_fits(folder / "table.fits", np.stack([TINY] * 2), times, **cards),
        write_fits(folder / "axis.fits", np.stack([TINY] * 2), **cards | CLOCK | {"CD3_3": 2.0}),
        write_fits(folder / "two.fits", None, *(extension(TINY, MJD=60000 + k) for k in range(2))),
    ]


def test_damaged_copies_are_read_within_the_caps(files):
    assert 0 < fuzz(files, 60) < 0.8


def written(info, format, folder):
    """The bytes of a first file, from a tile of zeros."""
    outputs = Outputs(Location.of(folder), format, is_folder=True)
    sink, tiles = outputs.sink("out", info, WritingOptions(pyramid=False), brief=True), {}
    for tile in sink.grid.tiles(frames=None if sink.holds_frames else range(1)):
        sink.store(tile, pieces := sink.encode(tile, np.zeros((1, *info.shape), info.dtype)))
        tiles[tile] = TileStream(sink, TileReceipt(tile, list(map(len, pieces)), None, {}))
    return b"".join(sink.join(tiles))


def test_what_a_damaged_copy_says_can_be_moved_and_written(files, tmp_path):
    chance, rounds, accepted = random.Random(11), 25, 0
    for path in files * rounds:
        (copy := tmp_path / path.name).write_bytes(damaged(path.read_bytes(), chance))
        try:
            info = open_source(Location.of(copy)).info
        except DemosaicError:
            continue
        if info.shape == TINY.shape and info.frames <= 2:
            info = replace(info, dtype=TINY.dtype, channels=("grey",), nodata=None)
            info = revalued(moved(info, Move(info.shape, (3, 2), (6, 2), (-2, 2), True)), Revaluing(4, 0.5))
            for format in ("tiff", "png", "jpeg", "fits"):
                (out := tmp_path / "out").write_bytes(written(info, format, tmp_path))
                assert SINKS[format].record_of(Location.of(out), out.stat().st_size)["image"]["shape"] == [
                    3,
                    2,
                ]
            accepted += 1
    assert accepted > len(files) * rounds / 3


def test_a_tag_that_claims_gigabytes_costs_nothing(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", TINY)
    data = bytearray(tagged(path).read_bytes())
    entry = data.index(struct.pack("<HH", 42033, 2))
    data[entry + 4 : entry + 8] = struct.pack("<I", 2**32 - 1)
    path.write_bytes(data)
    assert refusals(path) == ["None"] and "too many" in open_source(Location.of(path)).notes[0]
