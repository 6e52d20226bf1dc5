"""OME-Zarr 0.4, for viewers that lack 0.5."""

import json

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic.core.errors import DemosaicError
from tests.support.microscopes import FAST, developed, mosaics, ome_zarr_at
from tests.support.outside import stamps, stopped_by_full_disk

OLDER = {**FAST, "tile": 16, "ome_version": 0.4}
EXPECTED = np.moveaxis(developed(mosaics(2)), -1, 1)


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "a.npy", mosaics(2))
    return tmp_path / "a.npy"


@pytest.mark.parametrize("codec", ["lz4", "zstd", "none"])
def test_it_has_the_pixels_of_the_usual_version(tmp_path, source, command, codec):
    flags = ("--pattern", "RGGB", "--method", "bilinear", "--tile", 16, "--codec", codec)
    assert command("convert", source, "-o", tmp_path / "old.zarr", "--ome-version", "0.4", *flags)[0] == 0
    assert command("convert", source, "-o", tmp_path / "new.zarr", *flags)[0] == 0
    old, new = (zarr.open_group(tmp_path / name, mode="r") for name in ("old.zarr", "new.zarr"))
    assert (old.metadata.zarr_format, old.attrs["multiscales"][0]["version"]) == (2, "0.4")
    assert_array_equal(ome_zarr_at(tmp_path / "old.zarr")[0], EXPECTED)
    assert_array_equal(old["1"][:], new["1"][:])


def test_it_is_unreadable_until_finished_and_resumes(tmp_path, source):
    with stopped_by_full_disk(tmp_path / "out.zarr", 16):
        demosaic.convert(source, tmp_path / "out.zarr", **OLDER)
    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    assert "multiscales" not in group.attrs and "0" not in group
    before = stamps(tmp_path / "out.zarr/0/0") | stamps(tmp_path / "out.zarr/0/1")
    demosaic.convert(source, tmp_path / "out.zarr", **OLDER)
    assert before.items() & stamps(tmp_path / "out.zarr").items()
    assert_array_equal(ome_zarr_at(tmp_path / "out.zarr")[0], EXPECTED)


def test_damage_is_found_and_repaired(tmp_path, source, command):
    demosaic.convert(source, tmp_path / "out.zarr", **OLDER)
    tile = tmp_path / "out.zarr/0/1/0/0/1"
    tile.write_bytes(bytes(tile.stat().st_size))
    assert json.loads(command("status", tmp_path / "out.zarr", "--verify", "--json")[1])["state"] == "damaged"
    tile.unlink()
    demosaic.convert(source, tmp_path / "out.zarr", **OLDER)
    assert_array_equal(ome_zarr_at(tmp_path / "out.zarr")[0], EXPECTED)


@pytest.mark.parametrize("tile", [16, 2048])
def test_it_is_verified_for_as_long_as_it_has_its_receipts(tmp_path, source, command, tile):
    def unverified(name):
        return json.loads(command("status", tmp_path / name, "--verify", "--json")[1])["unverified"]

    demosaic.convert(source, tmp_path / "out.zarr", **OLDER | {"tile": tile})
    assert unverified("out.zarr") == 0
    (tmp_path / "out.zarr").rename(tmp_path / "moved.zarr")
    assert unverified("moved.zarr") == 1


@pytest.mark.parametrize("versions", [("0.4", "0.5"), ("0.5", "0.4")])
def test_one_version_replaces_the_other_without_a_trace(tmp_path, source, versions):
    first, second = (OLDER | {"ome_version": version} for version in versions)
    demosaic.convert(source, tmp_path / "a.zarr", **first)
    with pytest.raises(DemosaicError, match="ome_version was"):
        demosaic.convert(source, tmp_path / "a.zarr", **second)
    for name in ("a.zarr", "b.zarr"):
        demosaic.convert(source, tmp_path / name, overwrite=True, **second)
    replaced, fresh = (
        {one.relative_to(tmp_path / name) for one in (tmp_path / name).rglob("*")}
        for name in ("a.zarr", "b.zarr")
    )
    assert replaced == fresh


@pytest.mark.parametrize(
    ("output", "options", "words"),
    [
        ("a.tif", {}, "is for OME-Zarr"),
        ("a.zarr", {"chunk": 8}, "no shards"),
        ("a.zarr", {"ome_version": "0.3"}, "0.4, 0.5"),
    ],
)
def test_what_it_cannot_do_is_refused(tmp_path, source, output, options, words):
    with pytest.raises(DemosaicError, match=words):
        demosaic.convert(source, tmp_path / output, **OLDER | options)
