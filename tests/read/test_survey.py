import numpy as np
import pytest

from demosaic.core.cfa import PATTERNS
from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import discover
from demosaic.read import sampling
from demosaic.read.overrides import open_with_options
from demosaic.read.survey import settle
from tests.support.forms import X_TRANS, noise, save, scene, ser, write_fits


def surveyed(path, row=None, **given):
    (entry,) = discover([str(path)])
    return settle(open_with_options(entry.location, given, row or {}), given)


def test_a_row_beats_an_option_which_beats_the_header(tmp_path):
    path = write_fits(tmp_path / "a.fits", noise(8, 8), BAYERPAT="RGGB", SATURATE=4000)
    header = surveyed(path).sensor
    assert (header.pattern, header.white_level) == ("RGGB", 4000)
    assert "BAYERPAT" in header.origins["pattern"]
    sensor = surveyed(
        path, {"white_level": 3000}, pattern="bggr", white_level=3500, black_level="1,2,3,4"
    ).sensor
    assert (sensor.pattern, sensor.white_level, sensor.black_level) == ("BGGR", 3000, (1, 2, 3, 4))
    assert sensor.origins["pattern"].startswith("the option, over RGGB")
    assert "row" in sensor.origins["white_level"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "Give --pattern.*its name suggests GBRG"),
        ({"pattern": "BG"}, "OpenCV's BayerBG is RGGB"),
        ({"pattern": "RGGB", "black_level": 300, "white_level": 200}, "not below the white level"),
        ({"pattern": "RGGB", "black_level": [1, 2]}, "one number, or four"),
        ({"pattern": "RGGB", "white_balance": "camera"}, "states no white balance"),
        ({"pattern": "RGGB", "white_balance": "2,0,1"}, "three gains above 0"),
        ({"pattern": "RGGB", "white_balance": "camra"}, "Did you mean 'camera'"),
    ],
)
def test_what_is_missing_or_contradictory_is_refused(tmp_path, given, words):
    with pytest.raises(DemosaicError, match=words):
        surveyed(write_fits(tmp_path / "m31_gbrg.fits", noise(8, 8)), **given)


def test_a_file_with_no_pattern_says_why(tmp_path):
    (tmp_path / "a.ser").write_bytes(ser(noise(1, 4, 4), colour=0))
    np.save(tmp_path / "colour.npy", noise(6, 6, 3))
    for name, words in [("a.ser", "monochrome"), ("colour.npy", "already demosaicked")]:
        with pytest.raises(DemosaicError, match=words):
            surveyed(tmp_path / name)


@pytest.mark.parametrize(
    ("dtype", "peak", "white"),
    [
        ("u1", 9, 255),
        ("u2", 9, 255),
        ("u2", 1023, 1023),
        ("u2", 1024, 2047),
        ("i2", 30000, 32767),
        ("f4", 0.3, 1),
        ("f4", np.inf, 1),
        ("f4", 3000.5, 4095),
    ],
)
def test_one_white_level_holds_every_frame(tmp_path, dtype, peak, white):
    stack = np.zeros((5, 6, 8), dtype)
    stack[3, 5, 7] = peak
    assert surveyed(save(tmp_path, "plain.npy", stack)[0], pattern="RGGB").sensor.white_level == white


@pytest.mark.parametrize("whole", [True, False])
def test_grey_world_ignores_black_clipping_and_storage(tmp_path, monkeypatch, whole):
    if not whole:
        monkeypatch.setattr(sampling, "_WHOLE_PIXELS", 100)
        monkeypatch.setattr(sampling, "_WINDOW", 18)
    mosaic = scene("GBRG") + 200
    mosaic[:40, :40] = 4095
    given = {"pattern": "GBRG", "black_level": 207.5, "white_balance": "Gray World"}
    first, second = (
        surveyed(save(tmp_path, form, mosaic)[0], **given).sensor for form in ("grey.png", "tiles.tif")
    )
    assert first == second
    assert first.white_balance == pytest.approx((0.9, 1, 2.25), rel=0.01)


@pytest.mark.parametrize("true", PATTERNS)
def test_greens_on_the_other_diagonal_are_noted(tmp_path, true):
    path, _ = save(tmp_path, "plain.npy", scene(true))
    for claimed in PATTERNS:
        doubted = any("other diagonal" in note for note in surveyed(path, pattern=claimed).notes)
        assert doubted == ((claimed[0] == "G") != (true[0] == "G"))


def test_noise_and_grey_raise_no_doubt(tmp_path):
    ramp = np.add.outer(np.arange(96), np.arange(128)).astype(np.uint16) * 9
    for pixels in (noise(96, 128), ramp, np.zeros((96, 128), np.uint16)):
        path, _ = save(tmp_path, "plain.npy", pixels)
        assert not any(surveyed(path, pattern=pattern).notes for pattern in PATTERNS)


@pytest.mark.parametrize(("layout", "name"), [(X_TRANS, "X-Trans"), ("RRGGRRGGGGBBGGBB", "quad Bayer")])
def test_another_layout_under_a_bayer_label_is_noted(tmp_path, layout, name):
    path = write_fits(tmp_path / "a.fits", scene(layout), BAYERPAT="RGGB")
    assert name in surveyed(path).notes[0]


def test_polarisers_under_each_filter_are_noted(tmp_path):
    polarised = scene("RRGGRRGGGGBBGGBB") * np.tile([[1, 0.9], [0.9, 0.7]], (48, 64))
    assert "polarisation" in surveyed(write_fits(tmp_path / "a.fits", polarised, BAYERPAT="RGGB")).notes[0]


def test_binning_is_noted_only_if_it_has_merged_the_colours(tmp_path):
    merged = scene("RGGB").reshape(48, 2, 64, 2).sum(axis=(1, 3), dtype=np.uint16)
    for name, pixels, doubts in [("merged", merged, 1), ("by colour", scene("RGGB"), 0)]:
        notes = surveyed(write_fits(tmp_path / f"{name}.fits", pixels, BAYERPAT="RGGB", XBINNING=2)).notes
        assert ["XBINNING=2" in note for note in notes] == [True] * doubts
