"""zhou2017, xia2019, fan2016 and the RI family, each under its own protocol."""

import numpy as np
import pytest

from tests.support.scoring import (
    mean_cpsnr,
    photographs,
    psnr,
    published,
    restored,
    with_edge_sample_repeated,
)


@pytest.mark.parametrize("method", ["luo", "wang", "zhou"])
def test_every_cell_of_zhou2017(data, method):
    images = photographs(data("kodak"))
    assert len(images) == 24
    for name, rgb in images.items():
        result = with_edge_sample_repeated(rgb, method)
        scores = {f"psnr_{c}": psnr(rgb[..., k], result[..., k]) for k, c in enumerate("rgb")}
        for metric, score in {**scores, "cpsnr": psnr(rgb, result)}.items():
            assert score == pytest.approx(published("zhou2017")[name, method, metric], abs=0.01), (
                name,
                metric,
            )


@pytest.mark.parametrize(
    ("method", "mean", "tolerance"),
    [
        ("xia", 38.83, 0.1),
        ("xia-iao", 38.53, 0.3),
        ("xia-oai", 37.47, 0.3),
        ("xia-oao", 36.89, 0.3),
        ("acp", 36.79, 0.3),
    ],
)
def test_means_of_xia2019(data, method, mean, tolerance):
    scores = [
        psnr(rgb, with_edge_sample_repeated(rgb, method)) for rgb in photographs(data("kodak")).values()
    ]
    assert np.mean(scores) == pytest.approx(mean, abs=tolerance)


@pytest.mark.parametrize("folder", ["kodak", "mcmaster"])
def test_fde_on_every_image(data, folder):
    for name, rgb in photographs(data(folder)).items():
        turned = np.rot90(rgb, -1) if rgb.shape[0] > rgb.shape[1] else rgb
        score = psnr(turned, restored(turned, "fde"), border=10)
        assert score == pytest.approx(published("fan2016")[name, "fde", "cpsnr"], abs=0.05), name


def test_mg_on_every_kodak_image(data):
    for name, rgb in photographs(data("kodak")).items():
        score = psnr(rgb, restored(rgb, "mg"), border=10)
        assert score == pytest.approx(published("fan2016")[name, "mg", "cpsnr"], abs=0.02), name


@pytest.mark.parametrize(("folder", "quoted"), [("kodak", 40.62), ("mcmaster", 34.38)])
def test_gbtf_gives_its_quoted_means(data, folder, quoted):
    assert mean_cpsnr(data(folder), "gbtf") == pytest.approx(quoted, abs=0.04)


@pytest.mark.parametrize("folder", ["kodak", "mcmaster"])
@pytest.mark.parametrize("method", ["ri", "mlri", "mlri-weighted"])
def test_the_ri_family_on_every_image(data, method, folder):
    for name, rgb in photographs(data(folder)).items():
        score = psnr(rgb, restored(rgb, method, dtype="float32").clip(0, 255), border=10)
        assert score == pytest.approx(published("ri-family-measured")[name, method, "cpsnr"], abs=0.02), name


@pytest.mark.parametrize(
    ("method", "kodak", "mcmaster"),
    [("ri", 38.5, 36.4), ("mlri", 39.45, 36.55), ("mlri-weighted", 39.1, 36.8)],
)
def test_the_ri_family_at_8_bits(data, method, kodak, mcmaster):
    assert mean_cpsnr(data("kodak"), method) >= kodak
    assert mean_cpsnr(data("mcmaster"), method) >= mcmaster
