"""Files through `inspect` and `convert`."""

import json

import imagecodecs
import numpy as np
import tifffile
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal

import demosaic
from tests.support.forms import FORMS, noise, save, scene, write_dng, write_fits


def test_inspect_says_where_each_fact_came_from(tmp_path, command):
    path = write_fits(tmp_path / "a.fits", scene("GRBG"), BAYERPAT="RGGB", XBAYROFF=1)
    status, out, _ = command("inspect", path, "--json", "--black-level", "64")
    facts = json.loads(out)
    assert status == 0
    expected = {
        "shape": [96, 128],
        "dtype": "uint16",
        "pattern": "GRBG",
        "black_level": 64,
        "white_level": 4095,
    }
    assert {name: facts[name] for name in expected} == expected
    for name, words in {"pattern": "XBAYROFF=1", "black_level": "option", "white_level": "sample"}.items():
        assert words in facts["origins"][name]
    assert "other diagonal" in command("inspect", path, "--pattern", "rggb")[1]


def test_inspect_needs_no_pattern_and_draws_all_four(tmp_path, command):
    (tmp_path / "a.raw").write_bytes(scene("BGGR").astype("<u2").tobytes())
    geometry = ["--width", 128, "--height", 96, "--packing", "u16le"]
    status, out, _ = command("inspect", tmp_path / "a.raw", *geometry, "--preview", tmp_path / "p.png")
    assert status == 0
    assert "unknown" in out and "RGGB or BGGR" in out
    sheet = imagecodecs.imread(tmp_path / "p.png").astype(int)
    red, _, blue = sheet[sheet.shape[0] // 4, sheet.shape[1] // 8 :: sheet.shape[1] // 4].T
    assert np.sign((red - blue + 10) // 20).tolist() == [-1, 0, 0, 1]  # the scene is orange under BGGR


def test_inspect_goes_on_past_a_bad_file_and_never_draws_over_an_input(tmp_path, command):
    path, _ = save(tmp_path, "grey.png", noise(8, 8))
    (tmp_path / "bad.tif").write_bytes(b"II*\0")
    status, out, error = command("inspect", tmp_path, "--json")
    assert (status, json.loads(out)["shape"]) == (1, [8, 8])
    assert "bad.tif" in error
    assert command("inspect", tmp_path / "bad.tif")[0] == 2
    assert command("inspect", path, "--preview", path)[0] == 2
    assert_array_equal(imagecodecs.imread(path), noise(8, 8))


def test_every_form_converts_to_the_same_pixels_and_a_bad_file_fails_alone(tmp_path, command):
    mosaic, rows = noise(37, 46, bits=10), ["path,width,height,packing,stride,offset", "cut.fits"]
    for form in FORMS:
        _, hints = save(tmp_path, form, mosaic)
        rows.append(
            ",".join(
                str(one or "")
                for one in (form, hints.width, hints.height, hints.packing, hints.stride, hints.offset)
            )
        )
    (tmp_path / "cut.fits").write_bytes((tmp_path / "plain.FIT").read_bytes()[:4000])
    (tmp_path / "list.csv").write_text("\n".join(rows))
    options = ["--pattern", "GRBG", "--method", "bilinear", "--no-pyramid"]
    status, _, error = command("convert", tmp_path / "list.csv", "-o", tmp_path / "out", *options)
    assert status == 1
    assert "cut.fits is truncated" in error
    outputs = [path for path in (tmp_path / "out").glob("*.zarr") if path.name != "metrics.zarr"]
    assert len(outputs) == len(FORMS)
    expected = demosaic.demosaic(mosaic, "GRBG", "bilinear", channel_axis=0)
    for path in outputs:
        assert_array_equal(zarr.open_array(path / "0")[:], expected, path.name)


def test_a_developed_raw_is_the_same_in_every_format_and_tiling(tmp_path, command):
    tags = [(50714, "H", 1, 64), (274, "H", 1, 6), (50728, "2I", 3, (1, 2, 1, 1, 2, 3))]
    path = write_dng(tmp_path / "a.dng", scene("GRBG", 75, 101), tags)
    options = ["--method", "bilinear", "--srgb", "--orient", "--dtype", "uint8"]
    for name, tile in [("a.png", 2048), ("a.tif", 32), ("a.fits", 64)]:
        assert command("convert", path, "-o", tmp_path / name, "--tile", tile, *options)[0] == 0
    whole = imagecodecs.imread(tmp_path / "a.png")
    assert whole.shape == (101, 75, 3) and whole.std() > 10
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), whole)
    assert_array_equal(np.moveaxis(fits.getdata(tmp_path / "a.fits"), 0, -1), whole)
