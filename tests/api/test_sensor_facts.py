"""What a camera's file says travels through xarray attributes, so that the lazy steps give a job's bits."""

import json

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.read import sampling
from tests.support import cameras
from tests.support.cameras import SHAPE, chart, developed, digitised, exposed, gain_map, shoot, vignette
from tests.support.forms import scene

pytestmark = pytest.mark.filterwarnings("ignore:Not applied", "ignore:The sensor seems")


@pytest.fixture
def dng(tmp_path):
    lit, random = chart(), np.random.default_rng(0)
    lit[20:50, 30:70] = 5
    return shoot(
        tmp_path / "a.dng",
        np.minimum(digitised(exposed(lit)), 3300),
        BlackLevelDeltaH=random.uniform(-9, 9, SHAPE[1]),
        BaselineExposure=-0.4,
        DefaultCropOrigin=(3, 5),
        DefaultCropSize=(100, 80),
        OpcodeList1=[cameras.bad_value(0), cameras.bad_list([(9, 9)], [(60, 20, 90, 21)])],
        OpcodeList2=[gain_map(random.uniform(1, 1.2, (30, 40)))],
        OpcodeList3=[vignette([0.2])],
    )


@pytest.mark.parametrize(
    "options",
    [
        {"srgb": True, "exposure": "camera", "dtype": "uint8"},
        {"colour_space": "prophoto", "white_balance": "grey-world-job", "dtype": "float32", "clip": True},
        {"matrix": "2,-1,0,0,1,0,0,-1,2", "white_balance": "2,1,1.5", "dtype": None},
        {"flat": "camera", "bad_pixels": "camera", "exposure": 0.5, "scale": "full", "dtype": None},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_lazy_steps_give_a_jobs_bits_even_after_a_trip_through_zarr(tmp_path, dng, options):
    demosaic.open_mosaic(dng, tile=48).to_dataset(name="raw").to_zarr(
        tmp_path / "raw.zarr", consolidated=False
    )
    image = demosaic.develop(
        xr.open_zarr(tmp_path / "raw.zarr", consolidated=False)["raw"], method="malvar", **options
    )
    demosaic.write_image(image, tmp_path / "lazy.tif")
    assert_array_equal(tifffile.imread(tmp_path / "lazy.tif"), developed(dng, **options)[0])
    with tifffile.TiffFile(tmp_path / "lazy.tif") as lazy, tifffile.TiffFile(tmp_path / "out0.tif") as job:
        assert lazy.pages.first.iccprofile == job.pages.first.iccprofile
    assert "corrections" not in image.attrs


def test_a_record_holds_a_digest_of_each_table(tmp_path, dng):
    demosaic.convert(dng, tmp_path / "image.zarr", method="fast", srgb=True)
    facts = json.loads((tmp_path / "image.zarr/zarr.json").read_text())["attributes"]["demosaic"]["mosaic"]
    assert facts["gain_maps"].startswith("sha256:") and len(json.dumps(facts)) < 2000


STEPS = {
    "flip": lambda array: array[::-1],
    "mirror": lambda array: array[:, ::-1],
    "cut": lambda array: array[7:, 12:-3],
    "all": lambda array: array[80:4:-1, :8:-1].rename(y="x", x="y").transpose("y", "x", ...),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_corrections_follow_a_users_step(tmp_path, step):
    random = np.random.default_rng(0)
    maps = [
        gain_map(random.uniform(1, 1.5, (4, 5)), (top, left, 70, 91), 2, (0.1, 0.05), (0.2, 0.15))
        for top, left in np.ndindex(2, 2)
    ]
    dng = shoot(
        tmp_path / "a.dng",
        digitised(exposed(chart() / 3)),
        BlackLevelDeltaH=random.uniform(-30, 30, SHAPE[1]),
        BlackLevelDeltaV=random.uniform(-30, 30, SHAPE[0]),
        OpcodeList1=[cameras.bad_list([(30, 41), (2, 3)], [])],
        OpcodeList2=maps,
        OpcodeList3=[vignette([0.4], 0.3, 0.6)],
    )
    mosaic = demosaic.open_mosaic(dng, tile=48)
    mosaic[30, 41] = 4000
    options = {"method": "bilinear", "srgb": True, "dtype": "float32"}
    before, after = demosaic.develop(step(mosaic), **options), step(demosaic.develop(mosaic, **options))
    assert_allclose(before[2:-2, 2:-2], after[2:-2, 2:-2], atol=1e-4)


def test_the_cameras_crop_follows_a_flip(dng):
    mosaic, options = demosaic.open_mosaic(dng), {"method": "bilinear", "crop": "camera"}
    assert_array_equal(demosaic.develop(mosaic[::-1], **options), demosaic.develop(mosaic, **options)[::-1])


def test_corrections_are_not_put_on_the_wrong_pixels_of_a_thinned_array(dng):
    part = demosaic.open_mosaic(dng)[::3, ::3]
    with pytest.warns(UserWarning, match="has been thinned"):
        image = demosaic.develop(part, method="fast", srgb=True)
    del part.attrs["corrections"]
    assert_array_equal(image, demosaic.develop(part, method="fast", srgb=True))


@pytest.fixture
def plain(tmp_path):
    """Red is 1000, green 2000 and blue 3000, above a black that differs at each site."""
    np.save(tmp_path / "a.npy", np.tile(np.array([[1010, 2020], [2030, 3040]], "u2"), (24, 30)))
    return demosaic.open_mosaic(tmp_path / "a.npy", pattern="RGGB", black_level=(10, 20, 30, 40))


@pytest.mark.parametrize(
    "step",
    [
        *STEPS.values(),
        lambda array: array[1::3, ::3],
        lambda array: array.pad(y=1, mode="reflect", keep_attrs=True),
        lambda array: array[1:].assign_attrs(cfa_pattern="GBRG", black_level=[30, 40, 10, 20]),
    ],
    ids=[*STEPS, "thinned", "padded", "corrected by the user"],
)
def test_the_pattern_and_its_black_levels_follow_a_users_step(plain, step):
    image = demosaic.develop(step(plain), method="bilinear", subtract_black=True).values
    assert np.ptp(image, axis=(0, 1)).max() <= 1
    assert_allclose(image[0, 0] / image[0, 0, 0], [1, 2, 3], 0.02)


def test_a_step_that_leaves_no_pattern_or_misplaces_a_master_is_refused(tmp_path, plain):
    with pytest.raises(demosaic.DemosaicError, match="cfa_pattern no longer holds"):
        demosaic.develop(plain[::2], method="bilinear")
    with pytest.raises(demosaic.DemosaicError, match="masters would fall on the wrong pixels"):
        demosaic.develop(plain[::-1], method="bilinear", dark=str(tmp_path / "a.npy"))


def test_develop_warns_of_missing_facts():
    with pytest.warns(UserWarning, match="no colour matrix"):
        demosaic.develop(scene("RGGB"), pattern="RGGB", srgb=True)


def test_computing_warns_of_samples_that_the_guess_did_not_see(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_FRAMES_FOR_WHITE", 2)
    np.save(tmp_path / "a.npy", np.stack([scene("RGGB") // part for part in (8, 1, 8, 8)]))
    image = demosaic.develop(
        demosaic.open_mosaic(tmp_path / "a.npy", pattern="RGGB"), method="fast", dtype="uint8"
    )
    with pytest.warns(UserWarning, match="beyond the guessed white level of 511"):
        image.compute()
