"""Sweeps that tell their methods the noise."""

import math

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import demosaic
from demosaic import DemosaicError
from demosaic.batch.sweep.variants import method_from, settings_of

PHOTO = {"face": skimage.data.astronaut()[40:232, 130:322]}


def scores(output, **options):
    return demosaic.sweep(PHOTO, output, **options)["cpsnr"].squeeze(["image", "pattern"])


def test_each_cell_is_told_its_own_noise_and_other_methods_stay_for_comparison(tmp_path):
    noises = {"none": {}, "gaussian:12": {"sigma": 12}, "poisson:2+gaussian:3": {"sigma": 3, "shot": 0.5}}
    told = scores(tmp_path / "told.zarr", method="fast,bilinear", noise=list(noises), denoise=True)
    assert told["variant"].values.tolist() == ["linear(denoise=true)", "bilinear"]
    for number, (noise, params) in enumerate(noises.items()):
        by_hand = scores(tmp_path / f"{number}.zarr", method="linear,bilinear", noise=noise, params=params)
        assert told.sel(noise=noise).values.tolist() == by_hand.values.ravel().tolist()


def test_each_way_of_telling_has_cells_of_its_own(tmp_path):
    options = {"method": "mixture", "noise": "gaussian:12"}
    found = {
        how: scores(tmp_path / "out.zarr", denoise=how, **options) for how in ("camera", False, "auto", 3)
    }
    true, untold, measured, wrong = (one.item() for one in found.values())
    assert untold < wrong < true - 1
    assert 0 < abs(measured - true) < 0.3
    tiled = scores(tmp_path / "tiled.zarr", denoise="auto", tile=50, **options)
    assert tiled.item() == pytest.approx(measured, abs=1e-9)
    for one in found.values():  # as a report makes its crops
        assert settings_of(method_from(one["settings"].item())) == one["settings"].item()


@demosaic.numpy_method(halo=lambda sigma, shot: 1 + math.ceil(sigma))
def wider_with_noise(cfa, pattern, sigma=0.0, shot=0.0):
    return np.dstack([ndimage.maximum_filter(cfa, 1 + 2 * math.ceil(sigma))] * 3)


def test_a_halo_may_grow_with_the_noise(tmp_path):
    options = {"method": wider_with_noise, "noise": "gaussian:9", "denoise": True}
    whole, tiled = (scores(tmp_path / f"{tile}.zarr", tile=tile, **options).item() for tile in (192, 48))
    assert tiled == pytest.approx(whole, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"method": "mlri,malvar"}, "mlri cannot denoise.*linear or mixture"),
        ({"params": {"fast.sigma": "1,2"}}, "--denoise sets the parameter sigma of linear"),
        ({"denoise": "loud"}, "Give auto, true, SIGMA"),
    ],
)
def test_refusals(options, refusal, tmp_path):
    with pytest.raises(DemosaicError, match=refusal):
        demosaic.sweep(PHOTO, tmp_path / "out.zarr", **{"denoise": True, **options})
