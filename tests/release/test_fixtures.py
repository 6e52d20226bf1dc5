"""What earlier releases stored must open, resume and extend. See make_fixtures.py."""

import shutil

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits

import demosaic
from demosaic.batch.convert.status import status
from demosaic.storage.location import Location
from tests.release.make_fixtures import CHART, CONVERT, FIXTURES, SWEEP, mount

READERS = {
    "zarr": lambda path: zarr.open_group(path, mode="r")["0"][:],
    "tif": lambda path: tifffile.imread(path).transpose(2, 0, 1),
    "png": lambda path: imagecodecs.imread(path).transpose(2, 0, 1),
    "fits": fits.getdata,
}


@pytest.fixture(params=sorted(path.name for path in FIXTURES.iterdir()))
def folder(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / request.param)


@pytest.fixture
def url(folder):
    return mount(folder)


@pytest.fixture
def expected(folder):
    cfa = np.load(folder / "mosaic.npy")
    return demosaic.demosaic(cfa, CONVERT["pattern"], CONVERT["method"], channel_axis=0)


def stamps(path):
    return {each: each.stat().st_mtime_ns for each in (path, *path.rglob("*")) if each.is_file()}


@pytest.mark.parametrize("suffix", READERS)
def test_a_finished_image_opens_and_is_not_made_again(folder, url, expected, suffix):
    path = folder / f"finished.{suffix}"
    np.testing.assert_array_equal(READERS[suffix](path), expected)
    before = stamps(path)
    assert status(Location.of(f"{url}/{path.name}"))["state"] == "complete"
    demosaic.convert(f"{url}/mosaic.npy", f"{url}/{path.name}", **CONVERT)
    assert stamps(path) == before


def test_an_interrupted_job_resumes_and_keeps_its_tiles(folder, url, expected):
    found = status(Location.of(f"{url}/interrupted.zarr"))
    assert (found["state"], found["tiles"]) == ("interrupted", {"mosaic": {"done": 2, "total": 4}})
    before = stamps(folder / "interrupted.zarr/0/c")
    metrics = demosaic.convert(f"{url}/mosaic.npy", f"{url}/interrupted.zarr", **CONVERT)
    assert before and before.items() < stamps(folder / "interrupted.zarr/0/c").items()
    np.testing.assert_array_equal(READERS["zarr"](folder / "interrupted.zarr"), expected)
    np.testing.assert_allclose(metrics["channel_mean"][0], expected.mean((1, 2)))


def test_convert_metrics_open(folder, expected):
    metrics = xr.open_zarr(folder / "finished.metrics.zarr")
    np.testing.assert_allclose(metrics["channel_mean"].sel(image="mosaic"), expected.mean((1, 2)))
    assert (metrics.sizes["tile"], metrics.attrs["method"]) == (4, "malvar")


def test_a_sweep_opens_reports_and_extends(folder, url):
    stored = xr.open_zarr(folder / "sweep.zarr").load()
    demosaic.write_report(f"{url}/sweep.zarr", folder / "report.html")
    assert f"{stored['cpsnr'].sel(variant='malvar').item():.2f}" in (folder / "report.html").read_text()

    more = SWEEP | {"method": [*SWEEP["method"], "zhou"]}
    extended = demosaic.sweep(CHART, f"{url}/sweep.zarr", **more)
    kept = extended.sel(variant=stored["variant"])
    np.testing.assert_array_equal(kept["seconds"], stored["seconds"])  # so they were not computed again
    afresh = demosaic.sweep(CHART, folder / "afresh.zarr", **more)
    np.testing.assert_allclose(extended["cpsnr"], afresh["cpsnr"])
