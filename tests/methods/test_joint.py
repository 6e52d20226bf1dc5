"""`joint` and its training. test_method_properties and test_any_pattern have its other guarantees."""

from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter

import demosaic
from demosaic import DemosaicError
from demosaic.core.cfa import CFA
from demosaic.methods import joint
from demosaic.methods.any_pattern import SampleNoise
from demosaic.methods.joint_features import LAYOUTS
from demosaic.methods.mixture import Effort
from tests.support.scoring import psnr

PHOTO = skimage.data.astronaut()[40:232, 130:322]
PATTERNS = ["GBRG", CFA("xtrans").shifted(1, 4), CFA("quad-RGGB").shifted(3, 2)]
NOISES = [{}, {"sigma": 8}, {"sigma": 1, "shot": 0.6}]
each_pattern = pytest.mark.parametrize("pattern", PATTERNS, ids=LAYOUTS)
each_noise = pytest.mark.parametrize("noise", NOISES, ids=str)


def noisy(rgb, pattern, sigma=0, shot=0):
    clean = demosaic.mosaic(rgb, pattern).astype(float)
    return (clean + np.random.default_rng(0).normal(0, np.sqrt(shot * clean + sigma**2))).astype("float32")


@each_pattern
@each_noise
def test_it_beats_the_mixture_in_any_phase_and_at_any_depth(pattern, noise):
    cfa = noisy(PHOTO, pattern, **noise)

    def score(method, white=255):
        rgb = demosaic.demosaic(cfa * (white / 255), pattern, method, white_level=white, **noise)
        return psnr(PHOTO, rgb * (255 / white), 10)

    assert score("joint") > score("mixture") + 0.3
    assert score("joint", 1) == pytest.approx(score("joint"), abs=0.02)
    assert score("joint", 65535) == pytest.approx(score("joint"), abs=0.02)


@each_pattern
@pytest.mark.parametrize("noise", [{"shot": 0.002}, {"shot": 0.03}, {"sigma": 0.05, "shot": 0.03}], ids=str)
def test_black_beside_white_gets_no_specks_when_it_has_next_to_no_noise(pattern, noise):
    squares = np.kron(
        np.random.default_rng(0).integers(0, 2, (12, 12, 1)) * [200, 255, 150], np.ones((9, 9, 1))
    )
    chart = gaussian_filter(squares, (0.7, 0.7, 0))
    cfa = noisy(chart, pattern, **noise)
    ours, start = (
        demosaic.demosaic(cfa, pattern, name, white_level=255, **noise) for name in ("joint", "mixture")
    )
    assert psnr(chart, ours, 10) > psnr(chart, start, 10)


@each_pattern
@each_noise
def test_any_part_equals_that_of_the_whole(pattern, noise, monkeypatch):
    cfa, chosen = noisy(PHOTO[:191, :189], pattern, **noise), demosaic.get_method("joint", **noise)
    whole = chosen.apply(cfa, pattern, white_level=255, channel_axis=0)
    monkeypatch.setattr(joint, "_PIECE", 23)
    for top, left, bottom, right in [(0, 0, 1, 1), (190, 188, 191, 189), (81, 84, 110, 109), (5, 93, 8, 96)]:
        y, x = max(top - chosen.halo, 0), max(left - chosen.halo, 0)
        block, part = cfa[y : bottom + chosen.halo, x : right + chosen.halo], whole[:, top:bottom, left:right]
        out = np.zeros_like(part)
        chosen.fill(out, block, pattern, white_level=255, origin=(y, x), corner=(top - y, left - x))
        np.testing.assert_array_equal(out, part)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("sigma", [0, 2, 15])
def test_its_lesser_effort_in_the_mixture_costs_next_to_nothing(layout, sigma, monkeypatch):
    cfa = noisy(PHOTO, layout.pattern, sigma)

    def score(effort):
        monkeypatch.setattr(joint, "_layout_of", lambda pattern: (replace(layout, effort=effort), (0, 0)))
        return psnr(PHOTO, demosaic.demosaic(cfa, layout.pattern, "joint", white_level=255, sigma=sigma), 10)

    assert 0 < abs(score(Effort()) - score(layout.effort)) < 0.1


@each_pattern
@each_noise
def test_flat_stays_flat(pattern, noise):
    flat = np.broadcast_to(np.array([65535, 0, 20001], "uint16"), (21, 26, 3))
    np.testing.assert_array_equal(
        demosaic.demosaic(demosaic.mosaic(flat, pattern), pattern, "joint", **noise), flat
    )


def test_threads_and_layouts_give_the_same_bits():
    cfa = demosaic.mosaic(skimage.data.astronaut()[:301, :450], "xtrans")
    planar = demosaic.demosaic(cfa, "xtrans", "joint", threads=2, channel_axis=0)
    np.testing.assert_array_equal(
        np.moveaxis(planar, 0, -1), demosaic.demosaic(cfa, "xtrans", "joint", threads=1)
    )


def test_another_pattern_is_refused_with_the_methods_that_take_it():
    with pytest.raises(
        DemosaicError, match=r"joint takes only Bayer, X-Trans and quad.* Use linear or mixture"
    ):
        demosaic.demosaic(np.zeros((12, 12), "uint8"), "nona-RGGB", "joint")


def test_a_noisy_example_has_a_clean_target(job):
    examples, noise = job("training.joint_examples"), SampleNoise(10, 0, 1)
    layout = replace(LAYOUTS["quad"], effort=Effort())  # so that it starts from the method `mixture`
    rgb = np.full((3, 96, 96), 100, "float32")
    samples = examples.sampled(layout, rgb, noise, np.random.default_rng(0))
    assert samples.std() == pytest.approx(10, rel=0.05)
    start = demosaic.demosaic(samples, layout.pattern, "mixture", white_level=255, sigma=10, channel_axis=0)
    expected = job("training.patches").cells((rgb - start) / 10).transpose(1, 2, 0)
    np.testing.assert_allclose(examples.example(layout, rgb, samples, noise).correction, expected, atol=1e-4)


@pytest.mark.parametrize(("layout", "flags"), [("xtrans", []), ("bayer", ["--noisy"])])
def test_training_resumes_and_scores_what_the_method_then_does(
    job, tmp_path, capsys, monkeypatch, layout, flags
):
    torch = pytest.importorskip("torch", reason="needs the train extra")
    # The gain that it prints is then over the method `mixture`.
    monkeypatch.setitem(LAYOUTS, layout, replace(LAYOUTS[layout], effort=Effort()))
    monkeypatch.setattr(joint, "_layout_of", joint._layout_of.__wrapped__)
    photographs = [skimage.data.astronaut()[k : k + 258, 100:358] for k in (250, 120, 0)]
    for k, rgb in enumerate(photographs):
        imagecodecs.imwrite(tmp_path / f"{k}.png", rgb)

    def train(name, *more):
        options = f"--layout {layout} --steps 40 --rate 0.01 --batch 2 --channels 16 --context 8 --blocks 1"
        try:
            arguments = [tmp_path, tmp_path / name, *options.split(), *flags, *more]
            return job("train_joint").main(list(map(str, arguments)))
        finally:
            torch.set_flush_denormal(False)

    assert train("whole.npz") == train("parts.npz", "--stop-after", 15) == train("parts.npz") == 0
    assert (tmp_path / "whole.npz").read_bytes() == (tmp_path / "parts.npz").read_bytes()
    printed = float(capsys.readouterr().out.split()[-4])
    assert abs(printed) > 0.02

    monkeypatch.setattr(joint, "weights_path", lambda layout, is_noisy: tmp_path / "whole.npz")
    monkeypatch.setattr(joint, "_corrector", joint._corrector.__wrapped__)
    held_out, noise = photographs[2].astype("float32"), SampleNoise(10.0 * len(flags), 0, 1)
    examples, pattern = job("training.joint_examples"), LAYOUTS[layout].pattern
    cfa = examples.sampled(LAYOUTS[layout], held_out.transpose(2, 0, 1), noise, np.random.default_rng(0))
    ours, start = (
        psnr(held_out, demosaic.demosaic(cfa, pattern, name, white_level=255, sigma=noise.sigma), 10)
        for name in ("joint", "mixture")
    )
    assert ours - start == pytest.approx(printed, abs=0.01)


def test_training_in_bfloat16_follows_the_same_gradient(job):
    torch = pytest.importorskip("torch", reason="needs the train extra")
    torch.manual_seed(0)
    network = job("training.model").Network(12, 8, 8, 1, 4)
    features, places = (
        np.random.default_rng(0).standard_normal((2, 12, 12, 12), "f4"),
        torch.ones(1, 12, 12, 8),
    )

    def gradient():
        loss = network(features, places).square().sum()
        return torch.cat([each.flatten() for each in torch.autograd.grad(loss, list(network.parameters()))])

    exact = gradient()
    network.hasten()
    assert 0 < (gradient() - exact).norm() < 0.05 * exact.norm()
