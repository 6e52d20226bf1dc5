"""Patterns that are not Bayer, as files state them and as pixels show them."""

import re

import imagecodecs
import numpy as np
import pytest
import skimage.data

import demosaic
from demosaic.core.cfa import CFA, parse_pattern
from demosaic.read import camera_raw
from tests.read.test_xisf import image as xisf_image
from tests.read.test_xisf import write_xisf
from tests.support import cameras
from tests.support.forms import X_TRANS, noise, ser, write_dng, write_fits

SHAPE = (78, 92)
PHOTO = skimage.data.coffee() * np.array([0.5, 1, 0.7])
RGBW = "WBWG/BWGW/WGWR/GWRW"


def filters_of(pattern, shape=SHAPE):
    return np.array(CFA(pattern).channels)[CFA(pattern).channel_map(*map(range, shape))]


def stated_filters(path):
    mosaic = demosaic.open_mosaic(path)
    return filters_of(mosaic.attrs["cfa_pattern"], mosaic.shape[-2:])


def pattern_tags(pattern, planes=None):
    pattern = CFA(pattern)
    codes = ["RGBCMYW".index(name) for name in pattern.filters]
    listed = [(50710, "B", len(planes), ["RGBCMYW".index(name) for name in planes])] if planes else []
    return [(33421, "H", 2, pattern.period), (33422, "B", len(codes), codes), *listed]


def rationals(code, values, kind="2i"):
    values = np.ravel(values)
    return code, kind, len(values), [part for one in values for part in (round(one * 1e6), 10**6)]


@pytest.mark.parametrize("suffix", [".dng", ".tif"])
@pytest.mark.parametrize("pattern", ["xtrans", "quad-GRBG", "nona-RGGB", "RGBGG/GBRGB/BGGRG"])
@pytest.mark.parametrize("corner", [(0, 0), (5, 2)])
def test_a_dng_s_block_and_black_levels_start_at_its_active_area(tmp_path, suffix, pattern, corner):
    (top, left), period = corner, CFA(pattern).period
    black = np.arange(np.prod(period)).reshape(period) + 100
    lit = np.tile(black, SHAPE)[: SHAPE[0], : SHAPE[1]] + 1000 * CFA(pattern).channel_map(*map(range, SHAPE))
    stored = np.roll(lit, corner, (0, 1)).astype("u2") + 500
    tags = [(50713, "H", 2, period), (50714, "H", black.size, black.ravel().tolist())]
    path = write_dng(
        tmp_path / f"a{suffix}", stored, [*tags, (50829, "I", 4, (top, left, *SHAPE))], pattern_tags(pattern)
    )
    image = demosaic.develop(demosaic.open_mosaic(path), subtract_black=True, method="fast")
    assert (image[12:, 12:] == (500, 1500, 2500)).all()


@pytest.mark.parametrize(
    ("pattern", "planes"), [("GM/YC", "GMCY"), ("CYCY/MGMG/CYCY/GMGM", "CMYG"), (RGBW, "RGBW")]
)
def test_four_filters_develop_to_srgb_through_the_file_s_matrix(tmp_path, pattern, planes):
    passes = {"C": (0.1, 0.7, 0.6), "M": (0.6, 0.3, 0.5), "Y": (0.8, 0.9, 0.1), "G": (0.2, 0.7, 0.1)}
    passes |= {"R": (0.6, 0.2, 0), "B": (0, 0.2, 0.5), "W": (0.6, 0.8, 0.6)}
    response, truth = np.array([passes[name] for name in planes]) / 2, cameras.chart()
    recorded = (truth @ response.T)[..., [planes.index(name) for name in CFA(pattern).channels]]
    colours = [
        rationals(50721, response @ np.linalg.inv(cameras.TO_XYZ)),
        rationals(50728, response.sum(1), "2I"),
    ]
    mosaic = np.rint(4095 * demosaic.mosaic(recorded, pattern)).astype("u2")
    path = write_dng(tmp_path / "a.dng", mosaic, colours, pattern_tags(pattern, planes))
    image, _ = cameras.developed(path, method="balanced", colour_space="linear-srgb")
    image /= response.sum(axis=1).max()  # white is where the most sensitive filter saturates
    assert np.median(np.abs(image - truth)) < 0.001 and cameras.error_of(image, truth) < 0.01


@pytest.mark.parametrize(("pattern", "planes"), [("xtrans", None), ("GM/YC", "GMCY")])
def test_a_raw_with_no_tags_gets_libraw_s_pattern_and_colours(tmp_path, monkeypatch, pattern, planes):
    count = len(CFA(pattern).channels)
    response = np.eye(count, 3) * 0.6 + np.linspace(0.1, 0.3, count)[:, None]
    colours = [
        rationals(50721, response @ np.linalg.inv(cameras.TO_XYZ)),
        rationals(50728, response.sum(1), "2I"),
    ]
    path = write_dng(tmp_path / "a.dng", noise(*SHAPE), colours, pattern_tags(pattern, planes))
    by_tags = demosaic.open_mosaic(path).attrs
    monkeypatch.setattr(camera_raw, "is_tiff", lambda head: False)
    by_libraw = demosaic.open_mosaic(path).attrs
    assert by_libraw["cfa_pattern"] == by_tags["cfa_pattern"] == CFA(pattern)
    for fact in ("white_balance", "camera_to_srgb"):
        np.testing.assert_allclose(by_libraw[fact], by_tags[fact], atol=0.002)


@pytest.mark.parametrize("order", ["TOP-DOWN", "BOTTOM-UP"])
@pytest.mark.parametrize("offset", [(0, 0), (4, 1)])
def test_thirty_six_letters_in_fits(tmp_path, order, offset):
    shape, cards = (41, 32), {"ROWORDER": order, "YBAYROFF": offset[0], "XBAYROFF": offset[1]}
    path = write_fits(tmp_path / "a.fits", noise(*shape), BAYERPAT=X_TRANS, INSTRUME="X-T3", **cards)
    upright = filters_of("xtrans", (50, 50))[offset[0] :, offset[1] :][: shape[0], : shape[1]]
    assert (stated_filters(path) == upright[:: -1 if order == "BOTTOM-UP" else 1]).all()
    assert "notes" not in demosaic.open_mosaic(path).attrs


def test_a_dng_with_two_filters(tmp_path):
    stored, squares = noise(*SHAPE, bits=6), (50712, "H", 64, (np.arange(64) ** 2).tolist())
    mosaic = demosaic.open_mosaic(
        write_dng(tmp_path / "a.dng", stored, [squares], pattern_tags("RCCC", "RW"))
    )
    assert mosaic.attrs["cfa_pattern"] == "RWWW" and (mosaic == stored.astype(int) ** 2).all()


def test_a_block_of_filters_in_xisf(tmp_path):
    filters = f'<ColorFilterArray pattern="{X_TRANS[:18]}" width="6" height="3"/>'
    path = write_xisf(tmp_path / "a.xisf", xisf_image(noise(*SHAPE), filters))
    assert (stated_filters(path) == filters_of("GGRGGB/GGBGGR/BRGRBG")).all()


def test_a_ser_video_in_cyan_magenta_and_yellow(tmp_path):
    (tmp_path / "a.ser").write_bytes(ser(noise(1, 4, 4), colour=17))
    assert stated_filters(tmp_path / "a.ser")[:2, :2].tolist() == [["Y", "C"], ["M", "Y"]]


def test_another_pattern_does_not_inherit_the_file_s_colours(tmp_path):
    mosaic = demosaic.open_mosaic(cameras.shoot(tmp_path / "a.dng", noise(*SHAPE)), pattern="GM/YC")
    assert "camera_to_srgb" not in mosaic.attrs and "are not used" in mosaic.attrs["notes"]


def recorded(pattern):
    """Of a photograph, through filters whose responses are drawn at random if their names tell none."""
    pattern = parse_pattern(pattern)
    if pattern.name.startswith("bands"):
        return demosaic.mosaic(PHOTO @ np.random.default_rng(0).random((3, len(pattern.channels))), pattern)
    angles = [re.sub(r"\D", "", name) for name in pattern.filters]
    passed = [1 + 0.3 * np.cos(np.radians(2 * int(angle) - 50)) if angle else 1 for angle in angles]
    cells = np.tile(np.reshape(passed, pattern.period), PHOTO.shape[:2])[: len(PHOTO), : PHOTO.shape[1]]
    return demosaic.mosaic(PHOTO, pattern) * cells


@pytest.mark.parametrize(
    ("true", "wrong"),
    [
        (CFA("xtrans").shifted(1, 2), ["RGGB", "xtrans", None]),
        ("quad-GRBG", ["GRBG", "quad-RGGB", "xtrans"]),
        (CFA("quad-RGGB").shifted(1, 0), ["quad-RGGB"]),
        ("nona-BGGR", ["BGGR", "quad-BGGR", "xtrans"]),
        ("polar-RGGB", ["RGGB", "quad-RGGB", "polar"]),
        ("polar", ["RGGB", "GRBG", "xtrans"]),
        ("RGGB", ["quad-RGGB", "xtrans", "polar", "bands-5x5"]),
        (RGBW, ["RGGB"]),
        ("bands-4x4", ["RGGB", "bands-5x5"]),
        ("bands-5x5", ["RGGB", "bands-4x4"]),
    ],
)
def test_the_pixels_suggest_the_pattern_that_fits(tmp_path, true, wrong):
    np.save(tmp_path / "a.npy", (16 * recorded(true)).astype("u2") + noise(*PHOTO.shape[:2], bits=4))
    assert "notes" not in demosaic.open_mosaic(tmp_path / "a.npy", pattern=true).attrs
    for stated in wrong:
        note = demosaic.open_mosaic(tmp_path / "a.npy", pattern=stated).attrs["notes"]
        suggested = re.search(r"Try --pattern (.*), and", note)[1].split(" or ")
        assert parse_pattern(true) in map(parse_pattern, suggested), stated


def test_inspect_draws_the_stated_and_the_suggested_patterns(tmp_path, command):
    np.save(tmp_path / "a.npy", recorded("xtrans").astype("u1"))
    status, out, _ = command(
        "inspect", tmp_path / "a.npy", "--pattern", "quad-RGGB", "--preview", tmp_path / "p.png"
    )
    assert status == 0 and "Try --pattern xtrans or" in out
    sheet = imagecodecs.imread(tmp_path / "p.png").astype(float)
    panels = np.array_split(sheet[40 : len(sheet) // 2], 3, axis=1)
    stated, seen, twin = (np.subtract(*panel.mean(axis=(0, 1))[::2]) for panel in panels)  # red less blue
    assert abs(stated) < 3 and seen > 15 and twin < -15
