from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from skimage.color import rgb2xyz

from demosaic.core.cfa import CFA
from demosaic.core.colour_spaces import SPACES
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.pipeline.balance import Balance
from demosaic.pipeline.colour import Colour
from demosaic.pipeline.development import development
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block
from tests.support.forms import noise

MATRIX = ((1.8, -0.9, 0.1), (-0.2, 1.7, -0.5), (0.0, -0.5, 1.5))
SENSOR = Sensor(CFA("GRBG"), (10, 20, 30, 40), 4095, (2.0, 1.0, 1.5), MATRIX)
PLAIN = Sensor(white_level=4095)


def info_of(pixels, sensor=SENSOR, **facts):
    channels = ("R", "G", "B") * (pixels.ndim == 3)
    return ImageInfo(shape=pixels.shape[-2:], dtype=pixels.dtype, channels=channels, sensor=sensor, **facts)


def through(pipeline, pixels, wanted=None):
    return pipeline.apply(
        Block(pixels, pipeline.input.bounds, pipeline.input), wanted or pipeline.output.bounds
    )


def alone(stage, pixels, sensor=SENSOR):
    pipeline = Pipeline(info_of(pixels, sensor), (stage,))
    return through(pipeline, pixels), pipeline.output


@pytest.mark.parametrize("options", [{}, {"dtype": "uint16"}, {"orient": True}])
def test_by_default_there_is_only_the_method(options):
    pipeline = development(PixelOptions(**options), info_of(noise(4, 4)))
    assert [type(stage).__name__ for stage in pipeline.stages] == ["Demosaic"]
    assert (pipeline.output.dtype, pipeline.output.sensor.white_level) == (np.uint16, 4095)


def test_black_and_gains_follow_the_cell():
    block = np.array([[110, 120], [130, 0]], np.uint16)
    mosaic, info = alone(Balance(gains=False), block)
    assert (mosaic.tolist(), info.sensor.white_level) == ([[100, 100], [100, -40]], 4055)
    assert alone(Balance(gains=True), block)[0].tolist() == [[100, 200], [150, -40]]


def test_balance_follows_a_pattern_of_any_period():
    sensor = Sensor(CFA("RGB/GBR"), (1, 2, 3, 4, 5, 6), 1000, (2.0, 1.0, 4.0))
    mosaic = np.tile(np.array([[1, 2, 3], [4, 5, 6]], np.uint16) + 10, (3, 3))
    pipeline, wanted = Pipeline(info_of(mosaic, sensor), (Balance(gains=True),)), Window(1, 2, 6, 8)
    expected = np.tile([[20, 10, 40], [10, 40, 20]], (3, 3))
    assert_array_equal(through(pipeline, mosaic, wanted), expected[wanted.slices])


@pytest.mark.parametrize("gains", [(2.0, 1.0, 1.5), (0.8, 1.0, 1.5)])
def test_clipped_highlights_stay_white(gains):
    mosaic = np.full((6, 6), 4095, np.uint16)
    info = info_of(mosaic, replace(SENSOR, white_balance=gains))
    assert (
        through(development(PixelOptions(srgb=True, dtype="uint8", method="fast"), info), mosaic) == 255
    ).all()


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [("u1", [0, 0, 51, 255, 255]), ("f4", [-0.2, 0, 0.2, 1, 2]), ("u4", [0, 0, 0.2 * 2**32, 2**32, 2**32])],
)
def test_another_depth_puts_white_at_its_top(dtype, expected):
    planes = np.broadcast_to(np.array([-819, 0, 819, 4095, 8190], np.float32), (3, 1, 5))
    result, info = alone(Colour(None, np.dtype(dtype)), planes, PLAIN)
    assert result.dtype == info.dtype == dtype
    assert_allclose([*result[1, 0], info.sensor.white_level], [*expected, expected[3]], rtol=1e-6)


def test_srgb_is_the_matrix_and_then_the_standard_curve():
    planes = 1500 + noise(3, 5, 7, bits=9).astype(np.float32)
    encoded, info = alone(Colour("srgb", np.dtype("f4")), planes, replace(PLAIN, camera_to_srgb=MATRIX))
    expected = np.moveaxis(planes, 0, -1) / 4095 @ np.transpose(MATRIX) @ rgb2xyz(np.eye(3))
    assert_allclose(rgb2xyz(np.moveaxis(encoded, 0, -1)), expected, rtol=1e-5)
    assert info.colour_space == "srgb"


@pytest.mark.parametrize("space", ["srgb", "adobe-rgb", "prophoto"])
def test_the_compiled_curves_are_exact_to_a_tenth_of_a_16_bit_level(space):
    ramp = np.concatenate([[-40, 0], np.geomspace(1e-6, 8000, 5001)]).astype(np.float32)
    encoded = alone(Colour(space, np.dtype("f4")), np.broadcast_to(ramp, (3, 1, len(ramp))), PLAIN)[0]
    assert_allclose(encoded[1, 0], SPACES[space].curve.encode(ramp / np.float64(4095)), rtol=0, atol=1.5e-6)


@pytest.mark.parametrize("code", range(1, 9))
def test_orientation_matches_pillow_window_by_window(code):
    stored = noise(7, 10, bits=8)
    image = Image.fromarray(stored)
    image.getexif()[274] = code
    expected = np.asarray(ImageOps.exif_transpose(image))
    pipeline = Pipeline(info_of(stored, pixel_size=PixelSize(2.0, 3.0)), (Orient(code),))
    assert_array_equal(through(pipeline, stored), expected)
    assert_array_equal(through(pipeline, stored, Window(1, 2, 4, 7)), expected[1:4, 2:7])
    assert pipeline.output.shape == expected.shape
    assert pipeline.output.pixel_size[:2] == ((2, 3) if code < 5 else (3, 2))
