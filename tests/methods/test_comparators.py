"""The Bayesian method, and the methods that the papers compare against."""

import itertools

import numpy as np
import pytest

import demosaic
from demosaic.methods.thresholding import _Thresholding
from demosaic.stencil.runtime.canvas import Canvas
from tests.support.scoring import mean_cpsnr, photographs, psnr, published, restored


@pytest.mark.parametrize(
    ("method", "folder", "least"),
    [
        (method, folder, least)
        for method, bounds in {
            "bayesian": (40.75, 34.8),
            "dlmmse": (40.05, 34.4),
            "ap": (39.2, 33.2),
            "igd": (40.55, 34.6),
            "menon": (39.2, 34.15),
            "ldi": (38.5, 35.9),
            "afd": (39.5,),
            "vcd": (39.8,),
            "esf": (40.05,),
        }.items()
        for folder, least in zip(("kodak", "mcmaster"), bounds, strict=False)
    ],
)
def test_mean_cpsnr(data, method, folder, least):
    assert mean_cpsnr(data(folder), method) >= least


@pytest.mark.parametrize(("method", "gap"), [("bayesian", 0.5), ("afd", 0.05), ("vcd", 0.22), ("esf", 0.43)])
def test_every_kodak_image_against_wang2018(data, method, gap):
    for name, rgb in photographs(data("kodak")).items():
        turned = np.rot90(rgb, -1) if rgb.shape[0] > rgb.shape[1] else rgb
        score = psnr(turned, restored(turned, method), border=10)
        assert score == pytest.approx(published("wang2018", "1")[name, method, "cpsnr"], abs=gap), name


@pytest.mark.parametrize(("method", "gap"), [("dlmmse", 0.01), ("ap", 0.04), ("igd", 0.03), ("afd", 0.01)])
def test_every_mcmaster_image_against_fan2016(data, method, gap):
    for name, rgb in photographs(data("mcmaster")).items():
        score = psnr(rgb, restored(rgb, method), border=10)
        assert score == pytest.approx(published("fan2016")[name, method, "cpsnr"], abs=gap), name


def test_hoi_gives_every_kodak_cell_of_wang2018(data):
    for name, rgb in photographs(data("kodak")).items():
        turned = np.rot90(rgb, -1) if rgb.shape[0] > rgb.shape[1] else rgb
        score = psnr(turned, restored(turned, "hoi", dtype="float32").clip(0, 255), border=10)
        assert score == pytest.approx(published("wang2018", "1")[name, "hoi", "cpsnr"], abs=0.002), name


def test_rcd_gives_the_scores_of_an_independent_reading(data):
    expected = {"kodim01": 33.365, "kodim03": 40.873, "kodim13": 29.313, "kodim19": 37.236, "kodim23": 41.874}
    expected |= {"mcm01": 29.053, "mcm13": 40.805}
    images = photographs(data("kodak")) | photographs(data("mcmaster"))
    scores = {name: psnr(images[name], restored(images[name], "rcd"), border=10) for name in expected}
    assert scores == pytest.approx(expected, abs=0.003)
    means = [mean_cpsnr(data(folder), "rcd") for folder in ("kodak", "mcmaster")]
    assert means == pytest.approx([36.911, 36.113], abs=0.002)


def test_rcd_stays_small_on_noise_about_black():
    cfa = np.random.default_rng(0).normal(0, 2, (200, 200)).astype("float32")
    assert np.abs(demosaic.demosaic(cfa, "RGGB", "rcd", white_level=255)).max() < 20


@pytest.mark.parametrize(("alias", "name"), [("DDFAPD", "menon"), ("hamilton-adams", "acp")])
def test_a_common_name_leads_to_its_method(alias, name):
    assert demosaic.get_method(alias).name == name


@pytest.mark.parametrize("name", ["ahd", "VNG"])
def test_another_programs_method_gets_a_pointer_and_no_guess(name):
    with pytest.raises(demosaic.DemosaicError, match=r"LibRaw, and is not built in here\. Of ours, `"):
        demosaic.get_method(name)


def test_the_stop_ratio_spans_one_pass_to_all():
    cfa = np.random.default_rng(0).random((40, 40), "float32")
    once, never_on, always_on, default = (
        demosaic.demosaic(cfa, "RGGB", "bayesian", **params)
        for params in ({"passes": 1}, {"stop_ratio": 0}, {"stop_ratio": 1e6}, {})
    )
    np.testing.assert_array_equal(never_on, once)
    assert (always_on[::2, ::2, 1] != once[::2, ::2, 1]).all()
    assert not np.array_equal(default, always_on)


def thresholded_centre(block):
    """The non-local step at the centre of a 31×31 block, written plainly."""
    patches = np.array([block[y : y + 5, x : x + 5].ravel() for y, x in np.ndindex(27, 27)])
    own = block[13:18, 13:18].ravel()
    similar = patches[np.argsort(((patches - own) ** 2).sum(axis=1))[:100]]
    noise = 0.03 * np.mean(np.delete(similar - similar[:, [12]], 12, axis=1) ** 2)
    mean = similar.mean(axis=0)
    _, singular, components = np.linalg.svd(similar - mean, full_matrices=False)
    power = singular**2 / 100 + 0.01
    return (mean + components.T @ (np.maximum(power - noise, 0) / power * (components @ (own - mean))))[12]


def test_the_batched_non_local_step_equals_a_plain_loop():
    green = 20 * np.random.default_rng(0).random((30, 28)).cumsum(axis=0)
    (result,) = _Thresholding("G").run(Canvas(green.shape, (0, 1), green.dtype), [green], {})
    padded = np.pad(green, 15, mode="reflect")
    for y, x in itertools.product((3, 12, 23, 24, 26), (3, 8, 23, 24)):
        expected = thresholded_centre(padded[y : y + 31, x : x + 31]) if (y + x) % 2 else green[y, x]
        assert result[y, x] == pytest.approx(expected, abs=1e-8)


def test_the_non_local_step_improves_saturated_colours(data):
    crops = [photographs(data("mcmaster"))[name][218:282, 218:282] for name in ("mcm01", "mcm05", "mcm16")]
    gains = [
        psnr(c, restored(c, "ldi-nat"), border=10) - psnr(c, restored(c, "ldi"), border=10) for c in crops
    ]
    assert min(gains) > 0.5
