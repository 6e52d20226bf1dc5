"""Missing samples spoil only their own pixels, in arrays and through a job's stages."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.pipeline.fill import Fill
from demosaic.pipeline.missing import FindMissing
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.summaries import halved
from tests.support.skies import COLUMNS, ROWS, SHAPE, developed, landscape, scattered

HOLES = scattered(0.01) | (COLUMNS == 30) | ((ROWS < 25) & (COLUMNS > 50))
EVERY_CHANNEL = np.dstack([HOLES] * 3)


def with_holes(dtype, marker):
    return np.where(HOLES, np.array(marker, dtype), landscape().astype(dtype))


@pytest.mark.parametrize(
    ("dtype", "marker"), [("f4", np.nan), (">f8", np.inf), ("f4", -9999), ("u2", 65535), ("i2", -1)]
)
def test_holes_stay_where_they_are_and_the_rest_is_nearly_untouched(dtype, marker):
    nodata = marker if np.isfinite(marker) else None
    cfa, options = with_holes(dtype, marker), {"white_level": 4095, "nodata": nodata}
    rgb = demosaic.demosaic(cfa, "RGGB", **options)
    assert_array_equal(np.isnan(rgb) if "f" in dtype else rgb == marker, EVERY_CHANNEL)
    whole = demosaic.demosaic(landscape(), "RGGB", white_level=4095)
    assert_allclose(rgb[~HOLES], whole[~HOLES], rtol=0.04)
    assert_array_equal(demosaic.mosaic(rgb, "RGGB")[~HOLES], cfa[~HOLES])
    assert_array_equal(demosaic.demosaic(da.from_array(cfa, (47, 45)), "RGGB", **options), rgb)


@pytest.mark.parametrize("method", ["mlri", "fde", "acp", "ap"])
def test_a_flat_colour_stays_flat_beside_a_large_hole(method):
    colour = np.float32([0.9, 0.5, 0.2])
    cfa = demosaic.mosaic(np.ones((*SHAPE, 1), "f4") * colour, "GBRG")
    cfa[:, :51] = np.nan
    assert_allclose(demosaic.demosaic(cfa, "GBRG", method)[:, 51:] / colour, 1, rtol=1e-3)


@pytest.mark.parametrize("wrap", [np.ma.asarray, lambda array: da.from_array(array, (1, 20, 31))])
def test_a_masked_array_stays_masked_whatever_lies_under_its_mask(wrap):
    stack = np.ma.masked_array(
        [with_holes("u2", 0), with_holes("u2", 60000), landscape()], [HOLES, HOLES, HOLES & False]
    )
    rgb = demosaic.demosaic(wrap(stack), "RGGB", "malvar")
    again = demosaic.mosaic(rgb, "RGGB")
    rgb, again = da.compute(rgb, again)
    assert rgb.dtype == "u2"
    assert_array_equal(rgb.mask, [EVERY_CHANNEL, EVERY_CHANNEL, EVERY_CHANNEL & False])
    assert_array_equal(rgb[0].compressed(), rgb[1].compressed())
    assert_array_equal(rgb[2].data, demosaic.demosaic(landscape(), "RGGB", "malvar"))
    assert_array_equal(again.filled(7), stack.filled(7))


def test_a_mask_that_a_dask_array_does_not_declare_is_refused():
    plain = da.from_array(landscape())
    hidden = plain.map_blocks(lambda block: np.ma.masked_array(block, HOLES), meta=plain._meta)
    with pytest.raises(demosaic.DemosaicError, match="does not declare"):
        demosaic.demosaic(hidden, "RGGB", "fast").compute()


def test_an_xarray_states_its_nodata_and_the_result_states_its_own():
    cfa = xr.DataArray(with_holes("u2", 65535), dims=("y", "x"), attrs={"_FillValue": 65535})
    assert_array_equal(demosaic.demosaic(cfa, "RGGB", "fast") == 65535, EVERY_CHANNEL)
    floats = demosaic.demosaic(cfa, "RGGB", "fast", dtype="f4")
    assert np.isnan(floats.attrs["_FillValue"]) and np.array_equal(np.isnan(floats), EVERY_CHANNEL)


def test_integers_that_cannot_be_missing_go_straight_to_the_method(monkeypatch):
    cfa, seen, apply = landscape(), [], Pipeline.apply
    monkeypatch.setattr(Pipeline, "apply", lambda self, *rest: seen.extend(self.stages) or apply(self, *rest))
    demosaic.demosaic(cfa, "RGGB", "fast")
    developed(cfa, method="fast")
    assert [type(stage).__name__ for stage in seen] == ["Demosaic"] * 2


@pytest.mark.parametrize(
    ("nodata", "dtype", "marker"), [(65535, "uint8", 0), (0, None, 0), (65535, None, 65535)]
)
def test_no_valid_pixel_takes_the_value_of_nodata(nodata, dtype, marker):
    cfa = np.where(HOLES, nodata, np.where(ROWS // 5 % 2, 1, 65534)).astype("u2")
    sensor = {"white_level": 65534, "orientation": 6}
    rgb, info = developed(cfa, sensor, nodata, method="fast", dtype=dtype, orient=True)
    assert info.nodata == marker
    assert_array_equal(rgb == marker, [np.rot90(HOLES, -1)] * 3)


def test_an_infinity_is_not_taken_for_a_highlight():
    rgb, _ = developed(with_holes("f4", np.inf), {"white_balance": (2, 1, 1.5)}, method="fast", srgb=True)
    assert_array_equal(np.isnan(rgb), [HOLES] * 3)


@pytest.mark.parametrize("pattern", ["RRGG/RRGG/GGBB/GGBB", "RGB/GBR", "ABC/DEF/GHI"])
def test_filling_follows_a_pattern_of_any_period(pattern):
    pattern, cfa = CFA(pattern), np.empty(SHAPE, "f4")
    for rows, columns, channel in pattern.sites():
        cfa[rows, columns] = 10 + channel
    info = ImageInfo(shape=SHAPE, dtype=cfa.dtype, sensor=Sensor(pattern))
    pipeline = Pipeline(info, (FindMissing(), Fill(max(pattern.period))))
    holed = da.from_array(np.where(scattered(0.3), np.nan, cfa))
    assert_allclose(pipeline.over(holed, info.bounds.edges(23, 29)), cfa)


@pytest.mark.parametrize(("dtype", "marker"), [("f4", np.nan), ("u2", 65535), ("i4", -5)])
def test_a_coarser_level_is_missing_only_where_all_its_pixels_are(dtype, marker):
    planes = np.array([[[marker, 10, marker, marker, 7], [20, 60, marker, marker, marker]]], dtype)
    assert_array_equal(halved(planes, marker), np.array([[[30, marker, 7]]], dtype))
