"""What a camera's file says travels through xarray attributes, so that the lazy steps give a job's bits."""

import json

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_array_equal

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


def test_corrections_are_not_put_on_the_wrong_pixels_of_a_cut_array(dng):
    part = demosaic.open_mosaic(dng)[10:, 20:]
    with pytest.warns(UserWarning, match="has been cut"):
        image = demosaic.develop(part, method="fast", srgb=True)
    del part.attrs["corrections"]
    assert_array_equal(image, demosaic.develop(part, method="fast", srgb=True))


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
