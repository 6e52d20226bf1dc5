"""Mosaics that are not Bayer, through a job and the lazy interface."""

import json

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits

import demosaic
from demosaic import DemosaicError
from demosaic.core.cfa import CFA
from tests.support.forms import X_TRANS, noise, write_fits
from tests.support.images import planes_of

SHAPE = (100, 110)
LIGHT = noise(*SHAPE)


def painted(pattern, values, shape=SHAPE):
    return np.asarray(values)[CFA(pattern).channel_map(*map(range, shape))]


def by_site(values, shape=SHAPE):
    return np.tile(values, shape)[: shape[0], : shape[1]]


def saved(path, pixels):
    np.save(path, pixels)
    return path


@pytest.mark.parametrize(
    ("pattern", "suffix", "method"),
    [
        ("xtrans", ".png", "mixture"),
        ("nona-GRBG", ".png", "mixture"),
        ("polar", ".tif", "linear"),
        ("polar-RGGB", ".zarr", "linear"),
        ("bands-5x5", ".fits", "linear"),
    ],
)
def test_a_job_in_tiles_equals_the_array_and_names_its_channels(tmp_path, pattern, suffix, method):
    source, output = saved(tmp_path / "in.npy", LIGHT), tmp_path / f"out{suffix}"
    options = {"pattern": pattern, "white_level": 4095}
    metrics = demosaic.convert(source, output, tile=38, preview=True, **options)
    expected, names = demosaic.demosaic(LIGHT, **options, channel_axis=0), list(CFA(pattern).channels)
    np.testing.assert_array_equal(planes_of(output), expected)
    assert (metrics.attrs["method"], metrics["channel"].values.tolist()) == (method, names)
    if suffix == ".zarr":
        assert [one["label"] for one in zarr.open_group(output).attrs["ome"]["omero"]["channels"]] == names
    elif suffix == ".fits":
        assert fits.getheader(output)["CHANNELS"].split(",") == names
    elif suffix == ".tif":
        assert f'Name="{",".join(names)}"' in tifffile.tiffcomment(output)
    lazy = demosaic.develop(demosaic.open_mosaic(source, tile=38, **options))
    assert lazy["channel"].values.tolist() == names
    np.testing.assert_array_equal(lazy.transpose("channel", ...), expected)


@pytest.mark.parametrize("method", ["linear", "mixture"])
def test_a_shortened_halo_still_keeps_flat_flat(tmp_path, method):
    source = saved(tmp_path / "in.npy", painted("xtrans", np.array([30, 200, 90], "u1"), (45, 47)))
    metrics = demosaic.convert(source, tmp_path / "out.tif", pattern="xtrans", method=method, tile=22, halo=0)
    assert metrics.attrs["approximate"] and (tifffile.imread(tmp_path / "out.tif") == (30, 200, 90)).all()


def test_the_fast_preset_is_not_offered_for_photometry(tmp_path):
    source = write_fits(tmp_path / "in.fits", LIGHT, BAYERPAT=X_TRANS)
    notes = demosaic.convert(source, tmp_path / "out.fits", method="fast")["notes"].item()
    assert "linear may change the flux" in notes and "use --superpixel or --split." in notes


def test_a_png_cannot_hold_four_angles(tmp_path):
    with pytest.raises(DemosaicError, match="90, 45, 135, 0"):
        demosaic.convert(saved(tmp_path / "in.npy", LIGHT), tmp_path / "out.png", pattern="polar")


def test_a_preset_chooses_for_each_input_and_a_rerun_keeps_both(tmp_path):
    (tmp_path / "in").mkdir()
    for name, pattern in (("a", "RGGB"), ("b", X_TRANS)):
        write_fits(tmp_path / "in" / f"{name}.fits", LIGHT, BAYERPAT=pattern)
    demosaic.convert(tmp_path / "in", tmp_path / "out", format="zarr")
    records = [zarr.open_group(tmp_path / f"out/{name}.zarr").attrs["demosaic"] for name in "ab"]
    assert [record["settings"]["method"] for record in records] == ["mlri", "mixture"]
    written = (tmp_path / "out/b.zarr/zarr.json").stat().st_mtime_ns
    assert (
        demosaic.convert(tmp_path / "in", tmp_path / "out", format="zarr").attrs["method"] == "mixture, mlri"
    )
    assert (tmp_path / "out/b.zarr/zarr.json").stat().st_mtime_ns == written
    with pytest.raises(DemosaicError, match="method was mixture, and is now linear"):
        demosaic.convert(tmp_path / "in/b.fits", tmp_path / "out/b.zarr", method="fast")


def test_a_preset_takes_the_parameters_of_the_method_that_it_becomes(tmp_path):
    source = write_fits(tmp_path / "in.fits", LIGHT, BAYERPAT=X_TRANS)
    metrics = demosaic.convert(source, tmp_path / "out.tif", params={"sigma": 4})
    assert json.loads(metrics.attrs["settings"])["params"] == {"sigma": 4, "shot": 0}
    expected = demosaic.demosaic(LIGHT, "xtrans", white_level=4095, sigma=4, channel_axis=0)
    np.testing.assert_array_equal(planes_of(tmp_path / "out.tif"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "xtrans", "method": "malvar"}, "Use linear or mixture"),
        ({"pattern": "xtrans", "black_level": "1,2,3,4"}, "4 values .* xtrans has 36 sites"),
        ({"pattern": "GM/YC", "white_balance": "2,1,1.5"}, "G, M, Y, C. Give --white-balance 4 gains"),
        ({"pattern": "GM/YC", "matrix": np.eye(3).ravel().tolist()}, "--matrix 3 rows of 4"),
        ({"pattern": "bands-2x2", "srgb": True}, "Give --matrix, as three rows of 4"),
    ],
)
def test_refusals_come_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(DemosaicError, match=message):
        demosaic.convert(saved(tmp_path / "in.npy", LIGHT), tmp_path / "out.tif", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_each_site_has_its_own_black_level(tmp_path):
    black = np.arange(100, 136).reshape(6, 6)
    source = saved(tmp_path / "in.npy", (painted("xtrans", [300, 700, 500]) + by_site(black)).astype("u2"))
    options = {"pattern": "xtrans", "black_level": black.ravel().tolist(), "subtract_black": True}
    metrics = demosaic.convert(source, tmp_path / "out.tif", tile=38, **options)
    assert (tifffile.imread(tmp_path / "out.tif") == (300, 700, 500)).all()
    assert metrics["black_level"].values.tolist() == [options["black_level"]]


def test_masters_that_state_no_pattern_calibrate_and_a_hot_pixel_is_repaired(tmp_path):
    dark, response = 200 + LIGHT % 8, np.linspace(0.5, 1, SHAPE[1]) * np.ones((SHAPE[0], 1))
    dark[50, 61] = 3000
    colour, light = np.array([900.0, 1500, 600]), {"BAYERPAT": X_TRANS}
    write_fits(tmp_path / "light.fits", (dark + response * painted("xtrans", colour)).astype("f4"), **light)
    write_fits(tmp_path / "dark.fits", dark.astype("f4"))
    write_fits(tmp_path / "flat.fits", (response * painted("xtrans", [800, 2000, 1100])).astype("f4"))
    options = {role: tmp_path / f"{role}.fits" for role in ("dark", "flat")} | {"bad_pixels": "auto"}
    metrics = demosaic.convert(tmp_path / "light.fits", tmp_path / "out.fits", tile=64, **options)
    image = planes_of(tmp_path / "out.fits")
    assert metrics["repaired"].item() == 1
    np.testing.assert_allclose(image / colour[:, None, None], 0.75, rtol=0.03)
    lazy = demosaic.develop(demosaic.open_mosaic(tmp_path / "light.fits"), **options)
    np.testing.assert_array_equal(lazy.transpose("channel", ...), image)


@pytest.mark.parametrize("pattern", ["xtrans", "bands-3x2"])
def test_a_missing_sample_spoils_only_its_own_pixel(pattern):
    colour = np.arange(1, 7, dtype="f4")[: len(CFA(pattern).channels)]
    cfa = painted(pattern, colour)
    cfa[40:45, 50:53] = cfa[0, 0] = np.nan
    image = demosaic.develop(xr.DataArray(cfa, dims=("y", "x")).chunk(55), pattern=pattern, white_level=9)
    np.testing.assert_allclose(image, np.where(np.isnan(cfa)[..., None], np.nan, colour), rtol=1e-5)


def test_cells_of_a_larger_block():
    cfa = xr.DataArray(LIGHT.astype("f4"), dims=("y", "x"), attrs={"white_level": 4095})
    split = demosaic.develop(cfa[:, :108], pattern="polar-RGGB", split=True)
    assert split["channel"].values[:4].tolist() == ["R90", "R45", "G90_1", "G45_1"]
    np.testing.assert_array_equal(split.sel(channel="G45_2"), LIGHT[2::4, 1:108:4])
    merged = demosaic.develop(cfa[:96, :108], pattern="xtrans", superpixel=True)
    reds = np.where(painted("xtrans", [True, False, False]), LIGHT, 0)[:96, :108]
    np.testing.assert_allclose(merged.sel(channel="R"), reds.reshape(16, 6, 18, 6).sum((1, 3)) / 8)


def test_grey_world_balances_colours_and_leaves_polarisation(tmp_path):
    channels = CFA("polar-RGGB").channels
    angles = np.array([{"0": 1.3, "45": 1.0, "90": 0.7, "135": 1.0}[name[1:]] for name in channels])
    colours = np.array([{"R": 500, "G": 1000, "B": 800}[name[0]] for name in channels])
    cfa = painted("polar-RGGB", angles * colours).astype("f4")
    for balance in ("grey-world", "2,1,1.25"):
        image = demosaic.develop(cfa, pattern="polar-RGGB", white_level=4095, white_balance=balance)
        np.testing.assert_allclose(image[50, 50], 1000 * angles, rtol=1e-5)


@pytest.mark.parametrize("pattern", ["GM/YC", "RCCB", "WBWG/BWGW/WGWR/GWRW"])
def test_named_filters_develop_to_rgb_by_what_they_pass(tmp_path, pattern):
    imagecodecs.imwrite(tmp_path / "in.png", np.full((*SHAPE, 3), (180, 120, 60), "u1"))
    options = {"pattern": pattern, "simulate": True, "colour_space": "linear-srgb"}
    demosaic.convert(tmp_path / "in.png", tmp_path / "out.png", **options)
    assert (imagecodecs.imread(tmp_path / "out.png") == (180, 120, 60)).all()
    with pytest.raises(DemosaicError, match="colour-space"):
        demosaic.convert(tmp_path / "in.png", tmp_path / "out.tif", pattern=pattern, simulate=True)


def test_a_matrix_turns_bands_into_rgb():
    matrix = np.array([[1, 0, 0, 0.5], [0, 0.25, 0.25, 0], [0, 0, -1, 1]])
    cfa = painted("bands-2x2", np.array([0.1, 0.2, 0.3, 0.4], "f4"))
    with pytest.warns(UserWarning, match="no black level"):
        image = demosaic.develop(
            cfa, pattern="bands-2x2", matrix=matrix.ravel().tolist(), white_balance="2,1,1,1"
        )
    np.testing.assert_allclose(image[9, 9], matrix @ [0.2, 0.2, 0.3, 0.4], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("polarizer", {(1100, 380): 83, (1100, 1004): 44, (1100, 1556): 175, (1110, 2110): 136}),
        ("fruits", {(1600, 1200): 21}),
    ],
)
def test_real_polarisation_frames_give_their_angles(data, name, places):
    path = data("other-sensors") / f"{name}_IMX250MZR.png"
    image = demosaic.develop(demosaic.open_mosaic(path, pattern="polar")).compute()
    assert "notes" not in image.attrs
    assert "Try --pattern polar" in demosaic.open_mosaic(path, pattern="RGGB").attrs["notes"]
    for (y, x), angle in places.items():
        mean = image[y - 50 : y + 50, x - 50 : x + 50].mean(("y", "x")).to_series()
        found = np.degrees(np.arctan2(mean["45"] - mean["135"], mean["0"] - mean["90"])) / 2
        assert abs((found - angle + 90) % 180 - 90) < 2
