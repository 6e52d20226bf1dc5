"""Colour spaces, matrices and profiles, through whole jobs."""

import io

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms

import demosaic
from tests.support.cameras import (
    BLACK,
    COOL,
    TO_XYZ,
    chart,
    developed,
    digitised,
    error_of,
    exposed,
    grey,
    neutral,
    shoot,
)

SPACES = ["srgb", "linear-srgb", "adobe-rgb", "prophoto"]
# What each standard makes of linear sRGB's (0.5, 0.2, 0.1), by its published matrices and curve.
ENCODED = {
    "srgb": 1.055 * np.array([0.5, 0.2, 0.1]) ** (1 / 2.4) - 0.055,
    "linear-srgb": [0.5, 0.2, 0.1],
    "adobe-rgb": (np.array([[0.7152, 0.2848, 0], [0, 1, 0], [0, 0.0412, 0.9588]]) @ [0.5, 0.2, 0.1])
    ** (1 / 2.2),
    "prophoto": (
        np.array([[0.5293, 0.3301, 0.1406], [0.0984, 0.8735, 0.0282], [0.0169, 0.1177, 0.8655]])
        @ [0.5, 0.2, 0.1]
    )
    ** (1 / 1.8),
}


@pytest.fixture
def dng(tmp_path):
    return shoot(tmp_path / "a.dng", digitised(exposed(chart())))


@pytest.fixture
def bare(tmp_path):
    tifffile.imwrite(tmp_path / "bare.tif", digitised(exposed(chart())))
    return tmp_path / "bare.tif"


@pytest.mark.parametrize("space", SPACES)
def test_each_space_has_its_standard_values(tmp_path, space):
    path = shoot(tmp_path / "a.dng", digitised(exposed(grey(1) * [0.5, 0.2, 0.1])))
    assert_allclose(developed(path, colour_space=space)[0][9, 9], ENCODED[space], atol=0.001)


@pytest.mark.parametrize("suffix", ["tif", "png"])
@pytest.mark.parametrize("space", SPACES)
def test_littlecms_and_the_preview_show_every_space_as_the_same_picture(dng, space, suffix):
    output = dng.with_name(f"image.{suffix}")
    demosaic.convert(dng, output, method="malvar", colour_space=space, dtype="uint8", preview=True)
    expected = developed(dng, srgb=True, dtype="uint8")[0]
    if suffix == "png":
        with Image.open(output) as picture:
            profile = picture.info["icc_profile"]
    else:
        with tifffile.TiffFile(output) as tiff:
            profile = tiff.pages.first.iccprofile
    picture = Image.fromarray(imagecodecs.imread(output))
    shown = ImageCms.profileToProfile(picture, io.BytesIO(profile), ImageCms.createProfile("sRGB"))
    for seen in (np.asarray(shown), imagecodecs.imread(next(dng.parent.glob("*.preview.png")))):
        difference = np.abs(seen - expected.astype(int))
        assert difference.max() <= 4 and difference.mean() < 0.7


def test_camera_rgb_claims_no_profile_and_oblong_pixels_show(tmp_path):
    path = shoot(tmp_path / "a.dng", digitised(exposed(chart())), DefaultScale=(2, 1))
    demosaic.convert(path, tmp_path / "image.tif", method="fast")
    with tifffile.TiffFile(tmp_path / "image.tif") as tiff:
        assert (tiff.pages.first.iccprofile, tiff.pages.first.resolution) == (None, (0.5, 1))


def test_a_bare_mosaic_is_told_what_it_lacks_and_is_right_once_that_is_given(bare):
    response = COOL @ TO_XYZ
    matrix = ",".join(map(str, (np.linalg.inv(response) * response.sum(axis=1)).flat))
    facts = {"black_level": BLACK, "white_balance": tuple(1 / neutral()), "matrix": matrix}
    options = {"pattern": "RGGB", "white_level": 4095, "colour_space": "linear-srgb"}
    for lacking in facts:
        notes = developed(bare, **options, **facts | {lacking: None})[1]
        assert [name for name in facts if f"--{name.replace('_', '-')}" in notes] == [lacking]
    image, notes = developed(bare, **options, **facts)
    assert error_of(image, chart()) < 0.002 and notes == ""


def test_a_matrix_alone_keeps_the_units_and_beats_the_files(dng):
    balanced = developed(dng, dtype=None, white_balance="camera")[0]
    swapped = developed(dng, dtype=None, matrix=[[0, 0, 1], [0, 1, 0], [1, 0, 0]])[0]
    assert_allclose(swapped, balanced[..., ::-1], atol=1)


def test_srgb_and_its_colour_space_are_one_request(dng):
    demosaic.convert(dng, dng.with_name("image.png"), method="fast", srgb=True)
    made = dng.with_name("image.png").stat().st_mtime_ns
    demosaic.convert(dng, dng.with_name("image.png"), method="fast", colour_space="sRGB", scale="auto")
    assert dng.with_name("image.png").stat().st_mtime_ns == made


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"matrix": "1,2,3"}, "nine numbers"),
        ({"matrix": [np.nan] * 9}, "nine numbers"),
        ({"colour_space": "adobe"}, "Did you mean 'adobe-rgb'"),
        ({"colour_space": "prophoto", "srgb": True}, "contradicts"),
        ({"exposure": "bright"}, "camera, or stops"),
        ({"exposure": 1000}, "camera, or stops"),
        ({"scale": "ful"}, "Did you mean 'full'"),
    ],
)
def test_options_that_make_no_sense_are_refused(dng, options, words):
    with pytest.raises(demosaic.DemosaicError, match=words):
        developed(dng, **options)


@pytest.mark.parametrize("code", [3, 6, 7])
def test_a_simulation_scores_the_same_when_it_is_turned(tmp_path, code):
    photograph = skimage.data.chelsea()[:45, :70]
    tifffile.imwrite(tmp_path / "a.tif", photograph, extratags=[(274, "H", 1, code)])
    options = {"simulate": True, "pattern": "RGGB", "method": "malvar", "tile": 32}
    stored, turned = (
        demosaic.convert(tmp_path / "a.tif", tmp_path / f"{orient}.zarr", orient=orient, **options)["cpsnr"]
        for orient in (False, True)
    )
    assert_allclose(turned, stored)


def test_a_simulated_photographs_preview_is_the_image_itself(tmp_path):
    imagecodecs.imwrite(tmp_path / "a.png", skimage.data.chelsea()[:60, :80].copy())
    options = {"simulate": True, "pattern": "RGGB", "method": "malvar", "preview": True}
    demosaic.convert(tmp_path / "a.png", tmp_path / "image.png", **options)
    (preview,) = tmp_path.glob("*.preview.png")
    assert_array_equal(imagecodecs.imread(preview), imagecodecs.imread(tmp_path / "image.png"))
