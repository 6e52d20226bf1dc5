import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.core.window import Window
from demosaic.pipeline.outliers import isolated_outliers, outlier_reach
from tests.support.skies import COLUMNS, ROWS, SHAPE, developed, landscape, star

# At every site of the cell, in corners and along edges.
SPOTS = (ROWS % 13 == 0) & (COLUMNS % 11 == 0) | (ROWS == 71) & (COLUMNS == 87)


def sky(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).normal(1000, 10, shape)


def found(mosaic, **options):
    return isolated_outliers(mosaic, (2, 2), 1, **{"spares_stars": True} | options)


@pytest.mark.parametrize("excess", [400, 60_000, -1000])
def test_hot_and_dead_pixels_are_found_and_nothing_else_is(excess):
    assert_array_equal(found(sky() + excess * SPOTS), SPOTS)


def test_a_slope_hides_no_hot_pixel():
    assert_array_equal(found(sky() + 60 * COLUMNS + 3000 * SPOTS), SPOTS)


def test_nothing_beyond_its_reach_decides_an_outlier():
    mosaic, reach = 1000 + np.random.default_rng(0).standard_cauchy((4000, 40)), outlier_reach((2, 2))
    whole = found(mosaic)
    assert whole[:, 20].any()
    for column in range(reach, 40 - reach):
        assert_array_equal(found(mosaic[:, column - reach : column + reach + 1])[:, reach], whole[:, column])


def test_noise_alone_has_no_outliers():
    assert not found(sky(shape=(500, 500))).any()
    assert not found((sky(shape=(500, 500)) / 40).round()).any()


def test_a_photograph_has_next_to_none():
    assert found(demosaic.mosaic(skimage.data.astronaut(), "RGGB")).mean() < 1e-4


@pytest.mark.parametrize("width", [1.5, 2, 4])
@pytest.mark.parametrize("colour", [(1, 0.6, 0.25), (0.4, 0.8, 1), (0.5, 1, 0.5)])
def test_stars_are_spared(width, colour):
    places = [(y + y % 7 / 4, x + x % 5 / 3) for y in range(8, 66, 14) for x in range(8, 82, 13)]
    for flux in (1e3, 1e4, 1e6):
        field = sky() + sum(star(*place, width, flux * np.array(colour)) for place in places)
        assert not found(field.clip(0, 65535)).any()


def test_auto_repairs_a_frame_and_leaves_the_rest_alone():
    clean = landscape()
    sites, _ = developed(np.where(SPOTS, 60000, clean).astype("u2"), bad_pixels="auto", split=True)
    expected, _ = developed(clean, split=True)
    assert_allclose(sites, expected, rtol=0.04)
    assert np.count_nonzero(sites != expected) <= SPOTS.sum()


def test_a_files_defects_are_repaired_only_when_asked():
    clean, listed = landscape(), (Window(9, 9, 10, 10), Window(-4, 40, 500, 41), Window(30, 60, 33, 64))
    spoilt = np.where(SPOTS, 0, clean).astype("u2")
    for window in listed:
        spoilt[window.within(Window(0, 0, *SHAPE)).slices] = 4095
    sensor, expected = {"bad_pixels": listed, "bad_value": 0}, developed(clean, method="fast")[0]
    assert_allclose(developed(spoilt, sensor, method="fast", bad_pixels="camera")[0], expected, rtol=0.06)
    assert_array_equal(developed(spoilt, sensor, method="fast")[0], developed(spoilt, method="fast")[0])


def test_a_listed_defect_that_is_missing_stays_missing():
    mosaic = landscape().astype("f4")
    mosaic[9, 9] = np.nan
    rgb, _ = developed(mosaic, {"bad_pixels": (Window(9, 0, 10, 88),)}, method="fast", bad_pixels="camera")
    assert_array_equal(np.isnan(rgb), [np.isnan(mosaic)] * 3)
