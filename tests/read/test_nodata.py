"""Each way in which a file marks samples as missing. They set no level."""

import zlib

import numpy as np
import pytest
import tifffile
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from demosaic.core.missing import missing_in
from demosaic.read.overrides import open_with_options
from demosaic.read.survey import settle
from demosaic.storage.location import Location
from tests.support.skies import COLUMNS, ROWS, landscape, scattered, write_fits

HOLES = scattered(0.01) | ((ROWS < 16) & (COLUMNS < 16))


def holed(marker, dtype="u2"):
    return np.where(HOLES, np.array(marker, dtype), landscape().astype(dtype))


def mask_extension(name="MASK", kind=fits.ImageHDU):
    return kind(HOLES.astype("u1"), name=name)


def gzipped(path):
    write_fits(path, holed(60000), mask_extension())  # astropy goes by the suffix


def scaled(path):
    write_fits(path, holed(-9, "i2"), BLANK=-9)
    fits.setval(path, "BZERO", value=0.25, do_not_scale_image_data=True)


def compressed(path):
    image = fits.CompImageHDU(holed(32767, "i2"), fits.Header({"BLANK": 32767}))
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(path)


def geotiff(path, data, nodata, **options):
    tifffile.imwrite(path, data, extratags=[(42113, "s", 0, nodata)], **options)


def sparse(path):
    data = np.pad(holed(65535), (0, 8))
    tiles = (
        zlib.compress(data[y : y + 16, x : x + 16].tobytes()) if y or x else b""
        for y in range(0, 72, 16)
        for x in range(0, 88, 16)
    )
    geotiff(path, tiles, "65535", shape=HOLES.shape, dtype="u2", tile=(16, 16), compression="zlib")


def mask_page(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(holed(60000), metadata=None)
        tiff.write(~HOLES, photometric="mask", subfiletype=4, metadata=None, compression="zlib")


def from_xarray(path, dtype, marker, version):
    dataset = xr.Dataset({"raw": (("y", "x"), holed(np.nan, "f4"))})
    encoding = {"raw": {"dtype": dtype, "_FillValue": marker}}
    dataset.to_zarr(path, zarr_format=version, encoding=encoding, consolidated=False)


WRITERS = {
    "nan.fits": lambda path: write_fits(path, holed(np.nan, "f4")),
    "blank.fits": lambda path: write_fits(path, holed(32767, "i2"), BLANK=32767),
    "unsigned.fits": lambda path: write_fits(path, holed(65535), BLANK=32767),
    "scaled.fits": scaled,
    "compressed.fits": compressed,
    "mask.fits": lambda path: write_fits(path, holed(60000), mask_extension()),
    "mask-of-floats.fits": lambda path: write_fits(
        path, holed(6e4, "f4"), mask_extension("BPM", fits.CompImageHDU)
    ),
    "mask.fits.gz": gzipped,
    "gdal.tif": lambda path: geotiff(path, holed(65535), "65535"),
    "gdal-floats.tif": lambda path: geotiff(path, holed(3.4028235e38, "f4"), "3.40282346638529e+38"),
    "sparse.tif": sparse,
    "mask.tif": mask_page,
    "v2.zarr": lambda path: from_xarray(path, "u2", 65535, 2),
    "v3.zarr": lambda path: from_xarray(path, "u2", 65535, 3),
    "v3-floats.zarr": lambda path: from_xarray(path, "f4", 99999.5, 3),
}


@pytest.mark.parametrize("name", WRITERS)
def test_marked_samples_are_missing_and_set_no_level(name, tmp_path):
    WRITERS[name](tmp_path / name)
    given = {"pattern": "RGGB", "white_balance": "grey-world"}
    source = settle(open_with_options(Location.of(tmp_path / name), given), given)
    pixels = source.read_frame()
    assert_array_equal(missing_in(pixels, source.info.nodata), HOLES)
    assert_allclose(pixels[~HOLES], landscape()[~HOLES], atol=0.25)
    assert (source.frames, source.sensor.white_level, source.notes) == (1, 4095, ())
    assert source.sensor.white_balance[0] == pytest.approx(21 / 13, rel=0.01)


def test_a_value_that_no_sample_can_have_marks_nothing(tmp_path):
    geotiff(tmp_path / "in.tif", landscape(), "-9999")
    assert open_with_options(Location.of(tmp_path / "in.tif"), {"pattern": "RGGB"}).info.nodata is None


def test_a_sound_zero_is_not_lost_to_a_mask(tmp_path):
    path = write_fits(tmp_path / "in.fits", np.zeros_like(landscape()), mask_extension())
    source = open_with_options(Location.of(path), {})
    assert_array_equal(missing_in(source.read_frame(), source.info.nodata), HOLES)
