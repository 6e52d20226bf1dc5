"""Sweeps over patterns that are not Bayer."""

import imagecodecs
import numpy as np
import pytest
import skimage.data

import demosaic
from demosaic import DemosaicError
from tests.support.scoring import psnr, restored

PHOTO = skimage.data.astronaut()[60:170, 170:290].copy()


@pytest.fixture
def sweep(tmp_path):
    imagecodecs.imwrite(tmp_path / "photo.png", PHOTO)
    return lambda **options: demosaic.sweep(tmp_path / "photo.png", tmp_path / "out.zarr", **options).squeeze(
        "noise"
    )


def test_presets_become_methods_that_take_every_pattern(sweep):
    patterns = ["RGGB", "xtrans", "quad-GRBG", "RGB/GBR/BRG"]
    scores = sweep(pattern=patterns, tile=38)["cpsnr"].squeeze("image")
    assert (scores["variant"].values.tolist(), scores["pattern"].values.tolist()) == (
        ["linear", "mixture"],
        patterns,
    )
    for (method, pattern), score in scores.to_series().items():
        assert score == pytest.approx(psnr(PHOTO, restored(PHOTO, method, pattern)), abs=1e-6)


def test_other_filters_are_scored_in_rgb(sweep):
    responses = np.array([[0, 2, 0], [1, 0, 1], [1, 1, 0], [0, 1, 1]]) / 2
    rgb = restored(PHOTO, "linear", "GM/YC", dtype="f8") @ np.linalg.pinv(responses).T
    expected = psnr(PHOTO, np.floor(rgb + 0.5).clip(0, 255))
    assert sweep(pattern="GM/YC", method="all")["cpsnr"].item() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "RGGB,xtrans", "method": "mlri"}, "Use linear or mixture"),
        ({"pattern": "polar"}, "no R, G and B"),
    ],
)
def test_what_cannot_be_scored_is_refused(sweep, options, message):
    with pytest.raises(DemosaicError, match=message):
        sweep(**options)
