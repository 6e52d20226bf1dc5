"""DNGs of known scenes, spoilt in the ways that their tags describe, come out as those scenes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import demosaic
from demosaic.core.window import Window
from demosaic.pipeline.development import development
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.stage import Block
from demosaic.read.overrides import open_with_options
from demosaic.read.survey import settle
from demosaic.storage.location import Location
from tests.support.cameras import (
    BLACK,
    COOL,
    SHAPE,
    TO_XYZ,
    WARM,
    WHITE,
    bad_list,
    bad_value,
    chart,
    developed,
    digitised,
    error_of,
    exposed,
    gain_map,
    grey,
    neutral,
    shoot,
    vignette,
)

# The cone responses of the Bradford transform.
CONES = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
D65, D50 = TO_XYZ.sum(axis=1), np.array([0.9642, 1, 0.8249])


def adapted(white):
    return np.linalg.inv(CONES) @ np.diag((CONES @ white) / (CONES @ D65)) @ CONES


def bumps(seed, *planes):
    return np.random.default_rng(seed).uniform(1, 1.3, (4, 5, *planes))


def spread(points, origin=(0, 0), spacing=(1 / 3, 1 / 4)):
    """A map's gain at every pixel."""
    grid = [
        start + step * np.arange(count)
        for start, step, count in zip(origin, spacing, points.shape, strict=False)
    ]
    places = [
        ((np.arange(side) + 0.5) / side).clip(*axis[[0, -1]]) for side, axis in zip(SHAPE, grid, strict=True)
    ]
    return RegularGridInterpolator(grid, points)(tuple(np.meshgrid(*places, indexing="ij")))


def shaded_by_site(**grid):
    mosaic, maps = exposed(grey()), []
    for seed, (top, left) in enumerate(np.ndindex(2, 2)):
        mosaic[top::2, left::2] /= spread(bumps(seed), **grid)[top::2, left::2]
        maps.append(gain_map(bumps(seed), (top, left, *SHAPE), 2, **grid))
    return mosaic, {"OpcodeList2": maps}


def shaded_by_colour():
    gains = spread(bumps(0, 3))
    sampled = np.choose(
        np.add.outer(np.arange(SHAPE[0]) % 2, np.arange(SHAPE[1]) % 2), np.moveaxis(gains, 2, 0)
    )
    return exposed(grey()) / sampled, {"OpcodeList3": [gain_map(bumps(0, 3))]}


def vignetted():
    y, x = np.indices(SHAPE) + 0.5
    square = ((y - 0.4 * SHAPE[0]) ** 2 + (x - 0.7 * SHAPE[1]) ** 2) / (
        (0.6 * SHAPE[0]) ** 2 + (0.7 * SHAPE[1]) ** 2
    )
    gain = 1 + 0.7 * square - 0.2 * square**2 + 0.4 * square**5
    return exposed(grey()) / gain, {"OpcodeList3": [vignette([0.7, -0.2, 0, 0, 0.4], x=0.7, y=0.4)]}


SHADINGS = {
    "a map for each site": shaded_by_site,
    "maps that stop short of the edges": lambda: shaded_by_site(origin=(0.2, 0.1), spacing=(0.2, 0.15)),
    "a map of three colours": shaded_by_colour,
    "a vignette": vignetted,
}


@pytest.mark.parametrize("margins", [(0, 0), (5, 3)])
@pytest.mark.parametrize("shading", SHADINGS)
def test_a_shaded_grey_field_comes_out_even(tmp_path, shading, margins):
    mosaic, tags = SHADINGS[shading]()
    stored = np.pad(digitised(mosaic), [(side, 0) for side in margins])
    path = shoot(tmp_path / "a.dng", stored, ActiveArea=(*margins, *stored.shape), **tags)
    image, notes = developed(path, colour_space="linear-srgb")
    assert_allclose(image[4:-4, 4:-4], 0.4, rtol=0.01)
    assert notes == ""


def test_shading_is_undone_on_request_and_otherwise_named(tmp_path):
    mosaic, tags = shaded_by_site()
    path = shoot(tmp_path / "a.dng", digitised(mosaic), **tags)
    for options in ({}, {"srgb": True, "flat": "none"}):
        image, notes = developed(path, **options)
        assert np.ptp(image[..., 1]) > 0.02 and "GainMap" in notes and "--flat camera" in notes
    image, notes = developed(path, flat="camera")
    assert_allclose(image, np.broadcast_to(0.4 * neutral(), image.shape), rtol=0.02)
    assert notes == ""


def test_gains_leave_blown_highlights_white(tmp_path):
    path = shoot(tmp_path / "a.dng", np.full(SHAPE, WHITE, np.uint16), **shaded_by_site()[1])
    assert_allclose(developed(path, srgb=True)[0], 1, atol=1e-5)


def striped(scene, repeat=(4, 2)):
    random = np.random.default_rng(0)
    down, across, block = (
        random.uniform(-25, 30, SHAPE[0]),
        random.uniform(-40, 30, SHAPE[1]),
        random.uniform(-9, 9, repeat),
    )
    black = BLACK + np.tile(block, np.floor_divide(SHAPE, repeat)) + down[:, None] + across
    tags = {"BlackLevelRepeatDim": repeat, "BlackLevel": BLACK + block}
    return digitised(exposed(scene), black), tags | {"BlackLevelDeltaV": down, "BlackLevelDeltaH": across}


@pytest.mark.parametrize(("margins", "repeat"), [((0, 0), (1, 1)), ((3, 5), (4, 2)), ((2, 6), (3, 4))])
def test_black_levels_by_row_and_column_leave_no_stripes(tmp_path, margins, repeat):
    mosaic, tags = striped(grey(0.05), repeat)
    stored = np.pad(mosaic, [(side, 0) for side in margins])
    path = shoot(tmp_path / "a.dng", stored, ActiveArea=(*margins, *stored.shape), **tags)
    image, notes = developed(path, colour_space="linear-srgb")
    assert_allclose(image, 0.05, atol=0.0012)
    assert notes == ""
    assert "BlackLevelDelta" in developed(path)[1]
    assert "replaces the file's BlackLevelDelta" in developed(path, srgb=True, black_level=BLACK)[1]


def test_a_float_dng_keeps_what_lies_fourteen_stops_down(tmp_path):
    mosaic = exposed(chart() / 2**14).astype(np.float32)
    image, _ = developed(
        shoot(tmp_path / "a.dng", mosaic, BlackLevel=None, WhiteLevel=None), colour_space="linear-srgb"
    )
    assert error_of(image * 2**14, chart()) < 0.002


@pytest.mark.parametrize(("white_as", "warm_first"), [("AsShotNeutral", True), ("AsShotWhiteXY", False)])
@pytest.mark.parametrize(
    ("kelvin", "x", "y"), [(2500, 0.4770, 0.4137), (4000, 0.3805, 0.3768), (9000, 0.2869, 0.2956)]
)
def test_two_matrices_are_blended_for_the_light(tmp_path, kelvin, x, y, warm_first, white_as):
    share = np.clip((1 / kelvin - 1 / 6500) / (1 / 2850 - 1 / 6500), 0, 1)
    camera = (share * WARM + (1 - share) * COOL) @ adapted(np.array([x, y, 1 - x - y]) / y)
    tags = {"AsShotNeutral": None, white_as: neutral(camera) if white_as == "AsShotNeutral" else (x, y)}
    for number, (matrix, light) in enumerate([(WARM, 17), (COOL, 21)][:: 1 if warm_first else -1], 1):
        tags |= {f"ColorMatrix{number}": matrix, f"CalibrationIlluminant{number}": light}
    path = shoot(tmp_path / "a.dng", digitised(exposed(chart(), camera)), **tags)
    assert error_of(developed(path, colour_space="linear-srgb")[0], chart()) < 0.002


def test_a_forward_matrix_beats_the_colour_matrix(tmp_path):
    analog, calibration = np.array([1.2, 1, 0.9]), np.array([[1.02, 0.05, 0], [0, 1, 0], [0, -0.04, 0.97]])
    camera = np.diag(analog) @ calibration @ WARM
    forward = adapted(D50) @ np.linalg.inv(WARM) @ np.diag(WARM @ D65)
    tags = {"AnalogBalance": analog, "CameraCalibration1": calibration, "AsShotNeutral": neutral(camera)}
    mosaic = digitised(exposed(chart(), camera))
    errors = [
        error_of(
            developed(shoot(tmp_path / f"{name}.dng", mosaic, **tags, **more), colour_space="linear-srgb")[0],
            chart(),
        )
        for name, more in {"with": {"ForwardMatrix1": forward}, "without": {}}.items()
    ]
    assert errors[0] < 0.002 < 0.01 < errors[1]


def test_the_baseline_exposure_is_applied_on_request_and_otherwise_named(tmp_path):
    path = shoot(tmp_path / "a.dng", digitised(exposed(chart()) / 2**1.25), BaselineExposure=1.25)
    image, notes = developed(path, colour_space="linear-srgb", exposure="camera")
    assert error_of(image, chart()) < 0.002 and notes == ""
    assert "+1.25 stops (--exposure camera)" in developed(path, srgb=True)[1]


def test_a_colour_space_repairs_the_listed_defects(tmp_path):
    clean = digitised(exposed(chart()))
    spoilt, hot = clean.copy(), [(15, 15), (40, 77), (61, 30)]
    spoilt[10::32, 9::23] = 0
    spoilt[tuple(np.transpose(hot))] = spoilt[:, 51] = WHITE
    listed = [bad_value(0), bad_list(hot, [(0, 51, len(clean), 52)])]
    path = shoot(tmp_path / "spoilt.dng", spoilt, OpcodeList1=listed)
    expected, _ = developed(shoot(tmp_path / "clean.dng", clean), colour_space="linear-srgb")
    image, notes = developed(path, colour_space="linear-srgb")
    assert np.abs(image - expected).max() < 0.05 and not notes
    assert np.abs(developed(path, colour_space="linear-srgb", bad_pixels="none")[0] - expected).max() > 0.5


def test_the_default_crop_is_cut_after_demosaicking_and_before_turning(tmp_path):
    tags = {"DefaultCropOrigin": (9, 7), "DefaultCropSize": (100, 80)}
    path = shoot(tmp_path / "a.dng", digitised(exposed(chart())), **tags)
    image, notes = developed(path, srgb=True, crop="camera")
    assert np.array_equal(image, developed(path, srgb=True)[0][7:87, 9:109]) and not notes
    mosaic = demosaic.open_mosaic(path).assign_attrs(orientation=6)
    cells = demosaic.develop(mosaic, superpixel=True, crop="camera", orient=True)
    assert np.array_equal(cells, np.rot90(demosaic.develop(mosaic, superpixel=True).values[4:43, 5:54], -1))


def test_a_dark_holds_the_black_deltas_and_a_flat_alone_follows_them(tmp_path):
    clean = digitised(exposed(chart()))
    stripes = np.arange(clean.shape[1]) % 5 * 8
    light = shoot(tmp_path / "light.dng", (clean + stripes).astype("u2"), BlackLevelDeltaH=stripes)
    dark = shoot(tmp_path / "dark.dng", (np.full_like(clean, BLACK) + stripes).astype("u2"))
    flat, options = shoot(tmp_path / "flat.dng", np.full_like(clean, 2000)), {"scale": "keep"}
    expected, _ = developed(shoot(tmp_path / "clean.dng", clean), subtract_black=True, **options)
    for masters in ({"dark": dark}, {"flat": flat}, {"dark": dark, "flat": flat}):
        np.testing.assert_allclose(developed(light, **masters, **options)[0], expected, atol=0.01)


def test_defects_and_a_crop_that_are_left_are_named(tmp_path):
    tags = {
        "OpcodeList1": [bad_list([(5, 5)], [])],
        "DefaultCropOrigin": (4, 4),
        "DefaultCropSize": (100, 80),
    }
    notes = developed(shoot(tmp_path / "a.dng", digitised(exposed(chart())), **tags))[1]
    assert "FixBadPixelsList" in notes and "DefaultCrop to 100×80" in notes


@pytest.mark.parametrize("option", ["flat", "bad_pixels", "exposure", "crop"])
def test_asking_for_what_the_file_lacks_is_noted(tmp_path, option):
    notes = developed(shoot(tmp_path / "a.dng", digitised(exposed(chart()))), **{option: "camera"})[1]
    assert notes.startswith(f"--{option.replace('_', '-')} camera does nothing")


def test_any_window_of_the_whole_chain_has_the_bits_of_the_whole(tmp_path):
    scene = chart()
    scene[20:50, 30:70] = 5
    mosaic, tags = striped(scene)
    tags |= {"OpcodeList2": shaded_by_site()[1]["OpcodeList2"]} | vignetted()[1]
    options = PixelOptions(
        colour_space="prophoto", exposure=-0.3, clip=True, dtype="float32", method="malvar"
    )
    source = open_with_options(Location.of(shoot(tmp_path / "a.dng", np.minimum(mosaic, 3300), **tags)), {})
    source = settle(source, vars(options))
    pipeline, bounds = development(options, source.info), source.info.bounds
    assert {"Destripe", "Shading", "Highlights", "Colour", "Clip"} <= pipeline.revisions.keys()
    block = Block(source.read_frame(), bounds, pipeline.input)
    whole = pipeline.apply(block, bounds)
    for window in [*bounds.tiles(37), Window(95, 127, 96, 128), Window(21, 0, 22, 128)]:
        assert_array_equal(pipeline.apply(block, window), whole[:, *window.slices])
