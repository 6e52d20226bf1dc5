"""What a job makes of missing samples, in each format."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from astropy.nddata import CCDData
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import demosaic
from tests.support.images import planes_of
from tests.support.skies import COLUMNS, SHAPE, landscape, scattered, write_fits

HOLES = scattered(0.01) | (COLUMNS < 21)


@pytest.fixture
def geotiff(tmp_path):
    tifffile.imwrite(
        tmp_path / "in.tif", np.where(HOLES, 65535, landscape()), extratags=[(42113, "s", 0, "65535")]
    )
    return tmp_path / "in.tif"


def test_nan_spoils_its_own_pixel_and_is_counted(tmp_path, command):
    source = write_fits(tmp_path / "in.fits", np.where(HOLES, np.nan, landscape()).astype("f4"))
    status, _, said = command("convert", source, "-o", tmp_path / "out.zarr", "--tile", 32)
    planes = planes_of(tmp_path / "out.zarr")
    assert status == 0
    assert_array_equal(np.isnan(planes), [HOLES] * 3)
    metrics = xr.open_zarr(tmp_path / "out.metrics.zarr", consolidated=False).compute()
    assert metrics["missing"].item() == metrics["tile_missing"].sum() == HOLES.sum()
    assert f"{HOLES.sum():,}" in metrics["notes"].item() and f"{HOLES.sum():,}" in said
    assert_allclose(metrics["channel_mean"][0], np.nanmean(planes, axis=(1, 2), dtype="f8"))
    assert metrics["clipped"].item() == 0
    blocks = HOLES.reshape(36, 2, 44, 2).all(axis=(1, 3))
    assert_array_equal(np.isnan(zarr.open_array(tmp_path / "out.zarr/1")[:]), [blocks] * 3)


def stated_nodata(path):
    if path.suffix == ".zarr":
        array = zarr.open_array(path / "0")
        assert array.fill_value == array.attrs["_FillValue"]
        return array.fill_value
    if path.suffix == ".fits":
        return fits.getval(path, "BLANK") + fits.getheader(path).get("BZERO", 0)
    if path.suffix == ".png":
        return Image.open(path).info["transparency"][0]
    with tifffile.TiffFile(path) as tiff:
        return float(tiff.pages.first.tags[42113].value)


@pytest.mark.parametrize("suffix", [".zarr", ".tif", ".fits", ".png"])
@pytest.mark.parametrize(("dtype", "nodata"), [(None, 65535), ("uint8", 0)])
def test_every_format_states_its_nodata(geotiff, suffix, dtype, nodata):
    output, lazy = geotiff.with_name(f"out{suffix}"), geotiff.with_name(f"lazy{suffix}")
    metrics = demosaic.convert(geotiff, output, pattern="RGGB", method="fast", dtype=dtype, tile=32)
    mosaic = demosaic.open_mosaic(geotiff, pattern="RGGB", tile=48)
    demosaic.write_image(demosaic.develop(mosaic, method="fast", dtype=dtype), lazy)
    assert metrics["white_level"].item() == 4095
    assert stated_nodata(output) == stated_nodata(lazy) == nodata
    planes, again = (
        fits.getdata(one, ignore_blank=True) if suffix == ".fits" else planes_of(one)[:3]
        for one in (output, lazy)
    )
    assert_array_equal(planes == nodata, [HOLES] * 3)
    assert_array_equal(again, planes)
    assert_allclose(metrics["channel_mean"][0], planes[:, ~HOLES].mean(axis=1))


def test_nodata_leaks_into_no_coarser_level_or_preview(geotiff):
    demosaic.convert(
        geotiff, geotiff.with_name("out.zarr"), pattern="RGGB", method="fast", preview=True, tile=32
    )
    half = zarr.open_array(geotiff.with_name("out.zarr") / "1")[:]
    assert half[half != 65535].max() < 4095 and (half == 65535).sum() == 3 * 36 * 10
    assert not np.asarray(Image.open(geotiff.with_name("out.zarr.preview.png")))[HOLES].any()


def test_floats_that_become_integers_keep_a_value_for_nan(tmp_path):
    mosaic = np.where(HOLES, np.nan, np.zeros(SHAPE)).astype("f4")
    source = write_fits(tmp_path / "in.fits", mosaic)
    demosaic.convert(source, tmp_path / "out.tif", method="fast", dtype="uint16")
    assert stated_nodata(tmp_path / "out.tif") == 0
    assert_array_equal(planes_of(tmp_path / "out.tif"), [~HOLES] * 3)
    assert_array_equal(
        demosaic.develop(demosaic.open_mosaic(source), method="fast", dtype="uint16")[..., 0], ~HOLES
    )


@pytest.mark.parametrize("marking", ["blank", "mask"])
def test_an_undefined_fits_sample_affects_no_other(tmp_path, marking):
    hole = scattered(0.002)
    if marking == "blank":
        source = write_fits(
            tmp_path / "in.fits", np.where(hole, -32768, landscape().astype("i2")), BLANK=-32768
        )
    else:
        mask = fits.ImageHDU(hole.astype("u1"), name="MASK")
        source = write_fits(tmp_path / "in.fits", np.where(hole, 60000, landscape()), mask)
    demosaic.convert(source, tmp_path / "out.fits")
    planes = fits.getdata(tmp_path / "out.fits", ignore_blank=True)
    assert_array_equal(planes == stated_nodata(tmp_path / "out.fits"), [hole] * 3)
    whole = demosaic.demosaic(landscape(), "RGGB", white_level=4095, channel_axis=0)
    assert_allclose(planes[:, ~hole], whole[:, ~hole], rtol=0.03)


def test_astropy_finds_the_mask_of_unsigned_data(tmp_path):
    holes = np.array([HOLES, scattered(0.1)])
    mask = fits.ImageHDU(holes.astype("u1"), name="MASK")
    source = write_fits(tmp_path / "in.fits", np.array([landscape()] * 2), mask, BUNIT="adu")
    demosaic.convert(source, tmp_path / "out.fits", method="fast", tile=32, preview=True)
    assert_array_equal(CCDData.read(tmp_path / "out.fits").mask, np.stack([holes] * 3, axis=1))


def test_each_frame_of_a_chunk_has_its_own_count(tmp_path):
    holes = np.array([scattered(0.01 * frame, frame) for frame in range(3)])
    data = np.where(holes, np.nan, landscape()).astype("f4")
    zarr.create_array(tmp_path / "in.zarr", data=data, chunks=(3, 32, 32), attributes={"cfa_pattern": "RGGB"})
    metrics = demosaic.convert(tmp_path / "in.zarr", tmp_path / "out.zarr", method="fast", tile=48)
    assert metrics["missing"].values.tolist() == holes.sum(axis=(1, 2)).tolist()


def test_a_score_leaves_missing_pixels_out(tmp_path, geotiff):
    truth = demosaic.demosaic(landscape(), "RGGB", "fast")
    tifffile.imwrite(tmp_path / "truth.tif", truth)
    options = {"pattern": "RGGB", "method": "fast", "reference": tmp_path / "truth.tif"}
    metrics = demosaic.convert(geotiff, tmp_path / "out.tif", **options)
    errors = np.moveaxis(planes_of(tmp_path / "out.tif"), 0, -1)[~HOLES] - truth[~HOLES].astype(float)
    assert metrics["cpsnr"].item() == pytest.approx(10 * np.log10(4095**2 / np.mean(errors**2)))


@pytest.mark.parametrize("lazy", [False, True])
def test_develop_takes_a_masked_array(lazy):
    masked = np.ma.masked_array(landscape(), HOLES)
    image = demosaic.develop(da.from_array(masked, 40) if lazy else masked, pattern="RGGB", method="fast")
    assert_array_equal(np.isnan(image), np.dstack([HOLES] * 3))
