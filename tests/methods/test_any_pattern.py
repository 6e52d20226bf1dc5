"""The guarantees and the scores of `linear`, `mixture` and `joint`, on patterns that are not Bayer."""

import dask.array as da
import numpy as np
import pytest
import skimage.data
import xarray as xr

import demosaic
from demosaic import DemosaicError
from demosaic.core.cfa import CFA, parse_pattern
from demosaic.methods import mixture_tables
from demosaic.stencil.runtime import patches
from tests.support.scoring import photographs, psnr, restored

RANDOM_16 = "".join(np.random.default_rng(1).choice(list("RGGB"), 256))
RGB = ["xtrans", CFA("xtrans").shifted(1, 4), "quad-GBRG", "nona-RGGB", "RGBGG/GBRGB/BGGRG", RANDOM_16]
OTHERS = ["GM/YC", "WBWG/BWGW/WGWR/GWRW", "BGRG/GIGI/RGBG/GIGI", "polar", "polar-RGGB", "bands-5x5", "RB/"]
each_case = pytest.mark.parametrize(
    ("method", "pattern"),
    [
        *(("mixture", one) for one in RGB),
        *(("linear", one) for one in (*RGB[1::2], *OTHERS)),
        *(("joint", one) for one in RGB[1:3]),
    ],
    ids=lambda value: value[:12],
)
PHOTO = skimage.data.astronaut()[40:232, 130:322]


def texture(shape, pattern, dtype="float32"):
    """With a colour cast, so that the mixture's gains are not 1."""
    rng, block = np.random.default_rng(0), parse_pattern(pattern)
    gains = rng.uniform(0.3, 1, len(block.channels))[block.channel_map(*map(range, shape))]
    return (250 * rng.random(shape) * gains).astype(dtype)


def painted(pattern, shape, colour):
    return colour[parse_pattern(pattern).channel_map(*map(range, shape))]


@each_case
def test_tiled_equals_whole_and_samples_are_kept(method, pattern):
    more = 2 * 22 * (method == "joint")  # for its wider halo
    cfa = texture((111 + 3 * more, 105 + 3 * more), pattern, "uint8")
    chunked = da.from_array(cfa, ((35 + more, 39 + more, 36 + more, 1), (37 + more, 33 + more, 35 + more)))
    whole, tiled = (demosaic.demosaic(one, pattern, method, dtype="float32") for one in (cfa, chunked))
    assert min(tiled.numblocks[:2]) >= 3
    np.testing.assert_array_equal(tiled.compute(), whole)
    np.testing.assert_array_equal(demosaic.mosaic(whole, pattern), cfa)


@pytest.mark.parametrize("method", ["linear", "mixture"])
@pytest.mark.parametrize("noise", [{}, {"sigma": 5}, {"shot": 2, "sigma": 1}], ids=str)
def test_any_part_equals_that_of_the_whole(method, noise, monkeypatch):
    cfa, chosen = texture((150, 141), "xtrans"), demosaic.get_method(method, **noise)
    whole = chosen.apply(cfa, "xtrans", white_level=255, channel_axis=0)
    monkeypatch.setattr(patches, "_PIECE", (13, 22))
    for top, left, bottom, right in [
        (0, 0, 1, 1),
        (149, 140, 150, 141),
        (41, 55, 90, 101),
        (143, 38, 147, 43),
    ]:
        y, x = max(top - chosen.halo, 0), max(left - chosen.halo, 0)
        block, part = cfa[y : bottom + chosen.halo, x : right + chosen.halo], whole[:, top:bottom, left:right]
        out = np.zeros_like(part)
        chosen.fill(out, block, "xtrans", white_level=255, origin=(y, x), corner=(top - y, left - x))
        np.testing.assert_array_equal(out, part)


@pytest.mark.parametrize("method", ["linear", "mixture"])
def test_threads_and_layouts_give_the_same_bits(method):
    cfa = texture((301, 450), "xtrans", "uint8")
    planar = demosaic.demosaic(cfa, "xtrans", method, threads=2, channel_axis=0)
    np.testing.assert_array_equal(
        np.moveaxis(planar, 0, -1), demosaic.demosaic(cfa, "xtrans", method, threads=1)
    )


@each_case
def test_flat_stays_flat_up_to_the_edge(method, pattern):
    colour = np.random.default_rng(0).integers(0, 65536, len(parse_pattern(pattern).channels), "uint16")
    colour[:2] = 65535, 0
    for noise in ({}, {"sigma": 10}):
        assert (
            demosaic.demosaic(painted(pattern, (19, 22), colour), pattern, method, **noise) == colour
        ).all()


@pytest.mark.parametrize(
    ("method", "pattern"), [("mixture", "xtrans"), ("linear", "polar-RGGB"), ("joint", "quad-GBRG")]
)
@pytest.mark.parametrize("shape", [(2, 2), (2, 75), (7, 3), (8, 8), (9, 12)])
def test_small_images(method, pattern, shape):
    cfa = texture(shape, pattern, "uint16")
    whole = demosaic.demosaic(cfa, pattern, method)
    np.testing.assert_array_equal(demosaic.demosaic(da.from_array(cfa, 1), pattern, method).compute(), whole)
    np.testing.assert_array_equal(demosaic.mosaic(whole, pattern), cfa)
    assert (demosaic.demosaic(np.full(shape, 900, "uint16"), pattern, method) == 900).all()


def test_a_block_of_bands_that_is_wider_than_half_the_window():
    colour = np.arange(121, dtype="uint8")
    assert (demosaic.demosaic(painted("bands-11x11", (11, 12), colour), "bands-11x11") == colour).all()


@pytest.mark.parametrize(
    ("method", "pattern", "kodak", "mcmaster"),
    [
        ("mixture", "xtrans", 39.5, 36.7),
        ("mixture", "quad-RGGB", 35.6, 33.7),
        ("linear", "xtrans", 37.4, 34.4),
    ],
)
def test_scores(method, pattern, kodak, mcmaster, data):
    for name, least in (("kodak", kodak), ("mcmaster", mcmaster)):
        scores = [psnr(rgb, restored(rgb, method, pattern), 10) for rgb in photographs(data(name)).values()]
        assert np.mean(scores) >= least


@pytest.mark.parametrize("pattern", ["xtrans", "quad-RGGB"])
@pytest.mark.parametrize(("gains", "black"), [((0.5, 1, 0.65), 0), ((0.8, 1, 0.25), 30)])
def test_a_colour_cast_costs_the_mixture_little(pattern, gains, black):
    raw = restored((PHOTO * gains + black).astype("f4"), "mixture", pattern, white_level=255)
    balanced = restored(PHOTO.astype("f4"), "mixture", pattern, white_level=255)
    assert psnr(PHOTO, (raw - black) / gains, 10) > psnr(PHOTO, balanced, 10) - 0.5


@pytest.mark.parametrize(("method", "gain"), [("linear", 2), ("mixture", 3)])
@pytest.mark.parametrize(("sigma", "shot"), [(12, 0), (0, 1.2)])
def test_stated_noise_is_removed_at_any_depth(method, gain, sigma, shot):
    clean = demosaic.mosaic(PHOTO, "xtrans")
    noisy = (clean + np.random.default_rng(0).normal(0, np.sqrt(shot * clean + sigma**2))).astype("f4")

    def score(white=255, times=0):
        noise = {"sigma": sigma * times, "shot": shot * times**2}
        rgb = demosaic.demosaic(noisy * (white / 255), "xtrans", method, white_level=white, **noise)
        return psnr(PHOTO, rgb * (255 / white), 10)

    assert score(times=1) > max(score() + gain, score(times=0.4), score(times=3))
    assert score(4095, 1) == pytest.approx(score(255, 1), abs=0.01)


@pytest.mark.parametrize("pattern", ["RGGB", "xtrans", "quad-RGGB"])
@pytest.mark.parametrize("directions", [61, 20])
def test_the_mixtures_integer_bases_do_not_hang_on_last_bits(pattern, directions, monkeypatch):
    """Another processor's linear algebra rounds differently."""
    own = tuple(parse_pattern(pattern).channel_map(np.arange(8), np.arange(8)).ravel().tolist())
    model, prepare = mixture_tables.shipped_model(), mixture_tables.phase_tables.__wrapped__
    first = prepare(own, False, directions).bases
    nudged = model._replace(covariances=np.nextafter(model.covariances.astype(float), 1))
    monkeypatch.setattr(mixture_tables, "shipped_model", lambda: nudged)
    assert np.mean(abs(prepare(own, False, directions).bases) != abs(first)) < 1e-4


def test_polarisation_is_nearer_than_each_angle_interpolated_alone():
    from scipy.ndimage import convolve

    light, angles = PHOTO.mean(axis=2), np.radians([90, 45, 135, 0])
    turn = np.linspace(0, np.pi, len(light))[:, None, None]
    truth = light[..., None] * (1 + 0.4 * np.cos(2 * (angles - turn))) / 2
    cfa = demosaic.mosaic(truth, "polar")
    sparse = np.eye(4)[painted("polar", cfa.shape, np.arange(4))] * cfa[..., None]
    bilinear = convolve(sparse, np.outer([1, 2, 1], [1, 2, 1])[..., None] / 4)
    assert psnr(truth, demosaic.demosaic(cfa, "polar"), 4) > psnr(truth, bilinear, 4) + 3


@pytest.mark.parametrize(
    ("pattern", "methods"),
    [
        ("xtrans", ["linear", "mixture", "joint"]),
        ("nona-RGGB", ["linear", "mixture", "mixture"]),
        ("RCCB", ["linear"] * 3),
        ("R" * 15 + "G/" + "R" * 15 + "B", ["linear"] * 3),
    ],
)
def test_presets_choose_by_the_pattern(pattern, methods):
    cfa = texture((20, 20), pattern, "uint8")
    for preset, method in zip(("fast", "balanced", "best"), methods, strict=True):
        expected = demosaic.demosaic(cfa, pattern, method)
        for given in (preset, demosaic.get_method(preset)):
            np.testing.assert_array_equal(demosaic.demosaic(cfa, pattern, given), expected)


@pytest.mark.parametrize(
    ("method", "pattern", "remedy"),
    [("mlri", "xtrans", "Use linear or mixture or joint;"), ("mixture", "polar", "Use linear;")],
)
def test_a_method_that_does_not_fit_is_refused_with_those_that_do(method, pattern, remedy):
    with pytest.raises(DemosaicError, match=f"{method} takes only .* {pattern}. {remedy}"):
        demosaic.demosaic(da.zeros((9, 9)), pattern, method)


def test_channels_are_named_and_are_sampled_by_their_names():
    cfa = xr.DataArray(texture((12, 14), "polar"), dims=("y", "x"))
    image = demosaic.demosaic(cfa, "polar")
    assert image["channel"].values.tolist() == ["90", "45", "135", "0"]
    xr.testing.assert_equal(demosaic.mosaic(image.sortby("channel"), "polar"), cfa)


def test_other_filters_record_the_mean_of_their_primaries():
    rgb = np.broadcast_to(np.array([30, 60, 120], "uint8"), (2, 2, 3))
    assert demosaic.mosaic(rgb, "GM/YC").tolist() == [[60, 75], [45, 90]]
    labelled = xr.DataArray(rgb, {"channel": list("RGB")}, ("y", "x", "channel"))
    assert demosaic.mosaic(labelled, "RCCB").values.tolist() == [[30, 70], [70, 120]]
    with pytest.raises(DemosaicError, match=r"y, x, 16\)"):
        demosaic.mosaic(rgb, "bands-4x4")
