"""Stored work is never passed off as the result of other settings."""

import numpy as np
import pytest

import demosaic
from tests.support.outside import SUFFIXES, read_levels, scrambled, stamps, stopped_by_full_disk

BASE = {
    "pattern": "RGGB",
    "method": "malvar",
    "tile": 16,
    "black_level": 16,
    "white_level": 4095,
    "width": 40,
    "height": 32,
    "packing": "u16le",
    "frames": 1,
}
# By the setting that changes: what the first run has besides BASE, and the second run's value.
CHANGES = {
    "pattern": ({}, "GRBG"),
    "method": ({}, "bilinear"),
    "params": ({}, {"alpha": 0.25}),
    "halo": ({"method": "acp"}, 2),
    "black_level": ({"subtract_black": True}, 32),
    "white_level": ({"dtype": "uint8"}, 8191),
    "subtract_black": ({}, True),
    "white_balance": ({"white_balance": "2,1,1.5"}, "2,1,1.25"),
    "srgb": ({}, True),
    "orient": ({}, True),
    "dtype": ({}, "float32"),
    "width": ({}, 36),
    "height": ({}, 30),
    "packing": ({}, "u8"),
    "bits": ({}, 12),
    "stride": ({}, 84),
    "offset": ({}, 2),
    "byte_order": ({"packing": "u8", "white_level": 255}, "big"),
    "frames": ({}, 2),
    "tile": ({}, 32),
    "pyramid": ({}, False),
    "codec": ({}, "zstd"),
}


@pytest.fixture
def source(tmp_path):
    scrambled((2, 32, 40), 4096, "<u2").tofile(tmp_path / "mosaic.raw")
    return tmp_path / "mosaic.raw"


def check_refused_then_overwritten(source, output, key, second):
    before = stamps(output)
    with pytest.raises(demosaic.DemosaicError, match=f"(?s){key}.*--overwrite"):
        demosaic.convert(source, output, **second)
    assert stamps(output) == before

    afresh = output.with_stem("afresh")
    demosaic.convert(source, afresh, **second)
    demosaic.convert(source, output, **second, overwrite=True)
    np.testing.assert_equal(read_levels(output), read_levels(afresh))


@pytest.mark.parametrize("key", CHANGES)
@pytest.mark.parametrize("state", ["finished", "interrupted"])
def test_a_changed_setting_is_refused_by_name(source, tmp_path, state, key):
    besides, value = CHANGES[key]
    first, output = BASE | besides, tmp_path / "out.zarr"
    if state == "finished":
        demosaic.convert(source, output, **first)
    else:
        with stopped_by_full_disk(output / "0/c", room=3):
            demosaic.convert(source, output, **first)
    check_refused_then_overwritten(source, output, key, first | {key: value})


@pytest.mark.parametrize("key", ["pattern", "params"])
@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_a_single_file_remembers_its_settings(source, tmp_path, suffix, key):
    output = tmp_path / f"out.{suffix}"
    demosaic.convert(source, output, **BASE)
    check_refused_then_overwritten(source, output, key, BASE | {key: CHANGES[key][1]})


def test_a_pattern_changed_in_a_list_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", scrambled((20, 30), 4096))
    listing = tmp_path / "list.csv"
    listing.write_text("path,pattern\na.npy,RGGB\n")
    demosaic.convert(listing, tmp_path / "out", method="malvar")
    listing.write_text("path,pattern\na.npy,BGGR\n")
    with pytest.raises(demosaic.DemosaicError, match="pattern"):
        demosaic.convert(listing, tmp_path / "out", method="malvar")


def test_another_spelling_is_no_change(source, tmp_path):
    output = tmp_path / "out.zarr"
    demosaic.convert(source, output, **BASE)
    before = stamps(output)
    same = {"method": "fast", "params": {"alpha": 0.5}, "disk_check": False}
    demosaic.convert(source, output, **BASE | same)
    assert stamps(output) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"exposure": 0.5}, "exposure was not given, and is now 0.5."),
        ({"clip": True}, "clip was off, and is now on."),
        ({"crop": "0,2,8,10"}, "crop was not given, and is now 0,2,8,10."),
        ({"params": {"alpha": 0.4}}, "params was alpha=0.5, and is now alpha=0.4."),
    ],
)
def test_a_change_is_worded_as_a_command_line_would_give_it(source, tmp_path, change, words):
    demosaic.convert(source, tmp_path / "out.tif", **BASE)
    with pytest.raises(demosaic.DemosaicError) as refusal:
        demosaic.convert(source, tmp_path / "out.tif", **BASE | change)
    assert words in str(refusal.value)
