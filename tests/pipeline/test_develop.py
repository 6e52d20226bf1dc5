from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from skimage.color import rgb2xyz

from demosaic.core.cfa import Sensor
from demosaic.core.errors import DemosaicError
from demosaic.pipeline.develop import Development, orient, oriented_shape, source_window
from tests.support.forms import noise

MATRIX = ((1.8, -0.9, 0.1), (-0.2, 1.7, -0.5), (0.0, -0.5, 1.5))
SENSOR = Sensor("GRBG", (10, 20, 30, 40), 4095, (2.0, 1.0, 1.5), MATRIX)
PLAIN = Sensor("GRBG", white_level=4095)


def test_by_default_nothing_is_touched():
    block, planes = noise(4, 4), noise(3, 4, 4)
    for development in (Development(), Development(dtype="uint16")):
        mosaic, white = development.before(block, SENSOR)
        assert mosaic is block and white == 4095
        assert development.after(planes, SENSOR, block.dtype) is planes
        assert development.kernel_dtype(block.dtype) == np.uint16


def test_black_and_gains_follow_the_cell():
    block = np.array([[110, 120], [130, 0]], np.uint16)
    mosaic, white = Development(subtract_black=True).before(block, SENSOR)
    assert (mosaic.tolist(), white) == ([[100, 100], [100, -40]], 4055)
    assert Development(white_balance=True).before(block, SENSOR)[0].tolist() == [[100, 200], [150, -40]]


@pytest.mark.parametrize("gains", [(2.0, 1.0, 1.5), (0.8, 1.0, 1.5)])
def test_clipped_highlights_stay_white(gains):
    sensor, development = replace(SENSOR, white_balance=gains), Development(srgb=True, dtype="uint8")
    mosaic, white = development.before(np.full((2, 2), 4095, np.uint16), sensor)
    assert (mosaic == white).all()
    assert (development.after(np.stack([mosaic] * 3), sensor, "uint16") == 255).all()


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [("u1", [0, 0, 51, 255, 255]), ("f4", [-0.2, 0, 0.2, 1, 2]), ("u4", [0, 0, 0.2 * 2**32, 2**32, 2**32])],
)
def test_another_depth_puts_white_at_its_top(dtype, expected):
    planes = np.broadcast_to(np.array([-819, 0, 819, 4095, 8190], np.float32), (3, 1, 5))
    result = Development(dtype=dtype).after(planes, PLAIN, "uint16")
    assert result.dtype == dtype
    assert_allclose(result[1, 0], expected, rtol=1e-6)


def test_srgb_is_the_matrix_and_then_the_standard_curve():
    planes = 1500 + noise(3, 5, 7, bits=9).astype(np.float32)
    encoded = Development(srgb=True, dtype="f4").after(
        planes, replace(PLAIN, camera_to_srgb=MATRIX), "uint16"
    )
    to_xyz = rgb2xyz(np.eye(3))
    expected = np.moveaxis(planes, 0, -1) / 4095 @ np.transpose(MATRIX) @ to_xyz
    assert_allclose(rgb2xyz(np.moveaxis(encoded, 0, -1)), expected, rtol=1e-5)


@pytest.mark.parametrize("corner", [(0, 0), (1, 0), (2, 3), (5, 17)])
def test_a_tile_gets_the_bits_of_the_whole(corner):
    development, block = Development(srgb=True, dtype="f4"), noise(40, 67)
    window = np.s_[..., corner[0] : 31, corner[1] : 58]
    mosaic = development.before(block, SENSOR)[0]
    assert_array_equal(development.before(block[window], SENSOR, corner)[0], mosaic[window])
    planes = np.stack([mosaic, mosaic[::-1], mosaic[:, ::-1]])
    assert_array_equal(
        development.after(planes[window], SENSOR, "u2"), development.after(planes, SENSOR, "u2")[window]
    )


@pytest.mark.parametrize("code", range(1, 9))
def test_orientation_matches_pillow_window_by_window(code):
    stored = noise(7, 10, bits=8)
    image = Image.fromarray(stored)
    image.getexif()[274] = code
    expected = np.asarray(ImageOps.exif_transpose(image))
    assert_array_equal(orient(stored, code), expected)
    assert oriented_shape(stored.shape, code) == expected.shape
    window = np.s_[1:4, 2:7]
    assert_array_equal(orient(stored[source_window(*window, stored.shape, code)], code), expected[window])


def test_a_step_that_the_file_cannot_support_is_refused():
    with pytest.raises(DemosaicError, match="--black-level"):
        Development(subtract_black=True).check(PLAIN, "a.tif")
