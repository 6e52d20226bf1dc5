"""open_mosaic, develop, write_image and the xarray engine."""

import os

import dask
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from tests.support.forms import write_fits
from tests.support.outside import SUFFIXES, read_levels, scene
from tests.support.services import DaskProcesses

MOSAIC = demosaic.mosaic(scene(301, 530) >> 4, "GRBG")
DEVELOPED = {"method": "fde", "white_balance": "grey-world", "srgb": True, "orient": True, "dtype": "uint8"}


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", MOSAIC, tile=(48, 80), extratags=[(274, "H", 1, 6, True)])
    return tmp_path / "in.tif"


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with DaskProcesses(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        cluster.wait_for_workers(2)
        with Client(cluster.address, set_as_default=False) as client:
            yield client


@pytest.mark.parametrize("options", [{"method": "malvar"}, DEVELOPED], ids=["plain", "developed"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_three_calls_on_two_workers_equal_convert(source, tmp_path, two_workers, suffix, options):
    reading = {"pattern": "GRBG", "black_level": 64}
    demosaic.convert(source, tmp_path / f"job.{suffix}", **reading, **options)
    with dask.config.set(scheduler=two_workers):
        image = demosaic.develop(demosaic.open_mosaic(source, tile=96, **reading), **options)
        demosaic.write_image(image, tmp_path / f"lazy.{suffix}")
    levels = [read_levels(tmp_path / f"{name}.{suffix}") for name in ("lazy", "job")]
    for lazy, job in zip(*levels, strict=True):
        assert_array_equal(lazy, job, strict=True)


def test_tiles_spread_over_the_workers_with_a_users_steps_in_between(source, tmp_path, two_workers):
    def darkened(block):
        (tmp_path / f"{os.getpid()}.pid").touch()
        return block // 2

    mosaic = demosaic.open_mosaic(source, tile=32, pattern="GRBG")
    image = demosaic.develop(mosaic.copy(data=mosaic.data[::-1][::-1] + 1), method="malvar")
    image = image.copy(data=image.data.map_blocks(darkened, meta=image.data._meta))
    with dask.config.set(scheduler=two_workers):
        demosaic.write_image(image.drop_attrs().transpose("x", "channel", "y"), tmp_path / "out.zarr")
    expected = demosaic.demosaic(MOSAIC + 1, "GRBG", "malvar", white_level=4095, channel_axis=0) // 2
    assert_array_equal(read_levels(tmp_path / "out.zarr")[0], expected)
    workers = two_workers.run(os.getpid).values()
    assert {path.stem for path in tmp_path.glob("*.pid")} == set(map(str, workers))


def test_the_facts_travel_in_attributes_that_can_be_stored(tmp_path):
    source = write_fits(tmp_path / "in.fits", MOSAIC, BAYERPAT="GRBG", OBJECT="M 31")
    mosaic = demosaic.open_mosaic(source, black_level=64, white_level=4000)
    assert mosaic.dims == ("y", "x") and mosaic.chunks
    assert [mosaic.attrs[key] for key in ("cfa_pattern", "black_level", "white_level")] == ["GRBG", 64, 4000]
    mosaic.to_netcdf(tmp_path / "saved.nc")
    with xr.open_dataarray(tmp_path / "saved.nc") as saved:
        image = demosaic.develop(saved, method="malvar", subtract_black=True)
        xr.testing.assert_equal(image, demosaic.develop(mosaic, method="malvar", subtract_black=True))
        demosaic.write_image(image, tmp_path / "out.fits")
    assert image.dims == ("y", "x", "channel") and image["channel"].values.tolist() == ["R", "G", "B"]
    assert "cfa_pattern" not in image.attrs and b"M 31" in (tmp_path / "out.fits").read_bytes()[:2880]


def test_names_beat_positions(tmp_path):
    frames = np.stack([MOSAIC[:40, :60], MOSAIC[40:80, :60]], axis=-1)
    stack = xr.DataArray(frames, {"time": [0.0, 2.5]}, ("y", "x", "time"), attrs={"cfa_pattern": "GRBG"})
    image = demosaic.develop(stack, method="malvar", white_level=4095)
    expected = demosaic.demosaic(np.moveaxis(frames, -1, 0), "GRBG", "malvar", white_level=4095)
    assert_array_equal(image.transpose("time", "y", "x", "channel"), expected)
    demosaic.write_image(image, tmp_path / "out.zarr")
    stored = zarr.open_group(tmp_path / "out.zarr")
    assert_array_equal(stored["0"], np.moveaxis(expected, -1, 1))
    assert (
        stored.attrs["ome"]["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"][0]
        == 2.5
    )


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_xarray_engine(tmp_path, chunks):
    stack = np.stack([MOSAIC, MOSAIC[::-1], MOSAIC // 2])
    np.save(tmp_path / "in.npy", stack)
    opened = xr.open_dataarray(
        tmp_path / "in.npy", engine="demosaic", chunks=chunks, pattern="GRBG", tile=128
    )
    assert opened.chunks == (None if chunks is None else ((1, 1, 1), (128, 128, 45), (128,) * 4 + (18,)))
    assert_array_equal(opened[::2, 250:7:-3, 11], stack[::2, 250:7:-3, 11])
    expected = demosaic.open_mosaic(tmp_path / "in.npy", pattern="GRBG")
    assert opened.attrs == expected.attrs
    xr.testing.assert_equal(*(demosaic.develop(each, method="malvar") for each in (opened, expected)))


def test_mistakes_are_refused_with_their_remedy(source, tmp_path):
    with pytest.raises(DemosaicError, match="Give pattern="):
        demosaic.develop(demosaic.open_mosaic(source))
    with pytest.raises(DemosaicError, match="Did you mean 'method'"):
        demosaic.develop(MOSAIC, pattern="GRBG", metod="fast")
    image = demosaic.develop(MOSAIC, pattern="GRBG", method="fast")
    with pytest.raises(DemosaicError, match="already has a 'channel'"):
        demosaic.develop(image, pattern="GRBG")
    with pytest.raises(DemosaicError, match="never removes that"):
        demosaic.write_image(image, source, overwrite=True)
    demosaic.write_image(image, tmp_path / "out.zarr")
    with pytest.raises(DemosaicError, match="overwrite=True"):
        demosaic.write_image(image, tmp_path / "out.zarr")
    with pytest.raises(DemosaicError, match="--overwrite"):
        demosaic.convert(source, tmp_path / "out.zarr", pattern="GRBG", method="fast")
