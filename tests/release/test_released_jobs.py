"""Jobs that the first release finished, or left unfinished, in v1-jobs/. See record.py."""

import json
import os
import shutil
from pathlib import Path
from unittest import mock

import fsspec
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from PIL import Image

import demosaic
from tests.support.outside import command_here, read_levels, scene, stamps

STORED = Path(__file__).with_name("v1-jobs")
URL = "fixture://v1-jobs"
FORMATS = {"zarr": "zarr", "tiff": "tif", "png": "png", "fits": "fits"}
EXPORTS = ("tif", "png", "fits")
PAIR = ["in/one.npy", "in/stack.npy"]
DEVELOPED = {"srgb": True, "orient": True, "dtype": "uint8", "white_balance": "2,1,1.5", "black_level": 256}
# By output: the inputs, and the options.
FINISHED = {
    **{f"all-{format}": (PAIR, {"format": format, "preview": True}) for format in FORMATS},
    "developed.zarr": (["in/turned.tif"], DEVELOPED),
    "with-csv.tif": (["in/one.npy"], {"metrics_output": f"{URL}/metrics.csv"}),
    "with-netcdf.tif": (["in/one.npy"], {"metrics_output": f"{URL}/metrics.nc"}),
}
UNFINISHED = {
    "pyramid.zarr": (["in/long.npy"], {"tile": 130}),  # which halves only once, so each level is a stage
    "half": (PAIR, {"tile": 16}),
    "export.tif": (["in/long.npy"], {"tile": 130}),
    "export.png": (["in/one.npy"], {"tile": 16}),
    "export.fits": (["in/one.npy"], {"tile": 16}),
}
SWEEP = {"method": ["bilinear", "malvar"], "noise": ["gaussian:5", "poisson:2"], "pattern": "GRBG"}
CHARTS = ["chart://zone-plate/64", "chart://zone-plate/48"]


def mount(folder):
    """Serve `folder` at URL, so that stored paths and fingerprints are the same on every machine."""

    class Mounted(LocalFileSystem):
        protocol, cachable = "fixture", False

        def __init__(self, **options):
            super().__init__(auto_mkdir=True)

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(str(path).replace("fixture://", f"{folder.parent}/"))

    fsspec.register_implementation("fixture", Mounted, clobber=True)
    for path in (folder / "in").iterdir():
        os.utime(path, (1, 1))


def run(name, output=None, **changes):
    inputs, options = (FINISHED | UNFINISHED)[name]
    options = {"pattern": "GRBG", "method": "malvar", "white_level": 4095} | options | changes
    metrics = demosaic.convert([f"{URL}/{each}" for each in inputs], output or f"{URL}/{name}", **options)
    assert not any(metrics["error"].values)
    return metrics


def record():
    def stopped_at(call, place, count, job):
        """Run `job` until the disk fills, at the `count`th call of a method that writes to `place`."""
        real, calls = getattr(LocalFileSystem, call), []

        def failing(self, path, *arguments, **options):
            calls.extend([path] * (place in path))
            if len(calls) >= count:
                raise OSError(28, "No space left on device")
            return real(self, path, *arguments, **options)

        with mock.patch.object(LocalFileSystem, call, failing), pytest.raises(demosaic.JobStopped):
            job()

    (STORED / "in").mkdir(parents=True)
    one = demosaic.mosaic(scene(14, 22) >> 4, "GRBG")
    np.save(STORED / "in/one.npy", one)
    np.save(STORED / "in/stack.npy", np.stack([one[::-1], one // 2]))
    np.save(STORED / "in/long.npy", demosaic.mosaic(scene(4, 520) >> 4, "GRBG"))
    tifffile.imwrite(STORED / "in/turned.tif", one, extratags=[(274, "H", 1, 6, True)])
    mount(STORED)

    for name in FINISHED:
        run(name)
    for repeated in [*STORED.glob("*.metrics.zarr"), *STORED.glob("all-*/metrics.zarr")]:
        if repeated.parent.name != "all-zarr":
            shutil.rmtree(repeated)

    stopped_at("pipe_file", "pyramid.zarr/2/c/", 2, lambda: run("pyramid.zarr"))
    stopped_at("pipe_file", "half/stack.zarr/0/c/", 3, lambda: run("half"))
    # That release staged a PNG or FITS only if it was large, and left a partial file only if it was killed.
    with mock.patch("demosaic.batch.convert.steps.fits_in_memory", return_value=False):
        for name in (f"export.{suffix}" for suffix in EXPORTS):
            with mock.patch.object(LocalFileSystem, "rm_file"), mock.patch.object(LocalFileSystem, "rm"):
                stopped_at("mv", f"{name}.partial", 1, lambda name=name: run(name))
            shutil.rmtree(STORED / f".{name}.demosaic/claims", ignore_errors=True)
            os.truncate(STORED / f"{name}.partial", (STORED / f"{name}.partial").stat().st_size // 2)
    stopped_at("pipe_file", "/cells/", 2, lambda: demosaic.sweep(CHARTS, f"{URL}/sweep.zarr", **SWEEP))


@pytest.fixture
def folder(tmp_path):
    copy = shutil.copytree(STORED, tmp_path / STORED.name)
    mount(copy)
    return copy


def status(name):
    return json.loads(command_here("status", f"{URL}/{name}", "--json"))  # no other process knows the URL


def images(output):
    """The images that a job wrote at `output`."""
    if output.suffix:
        return [output]
    return sorted(path for path in output.iterdir() if path.stem in ("one", "stack"))


def check_equals_a_fresh_run(folder, name, metrics, **changes):
    fresh = folder.parent / name
    expected = run(name, fresh, metrics_output=None, **changes)
    assert [path.name for path in images(folder / name)] == [path.name for path in images(fresh)] != []
    slack = int(name == "developed.zarr")  # the sRGB curve's last bit
    for stored, made in zip(images(folder / name), images(fresh), strict=True):
        for old, new in zip(read_levels(stored), read_levels(made), strict=True):
            assert (old.shape, old.dtype) == (new.shape, new.dtype)
            assert np.abs(old.astype(int) - new).max() <= slack
    for variable in ("channel_mean", "tile_channel_mean"):
        np.testing.assert_allclose(metrics[variable], expected[variable], atol=0.1 * slack)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_job_is_complete_and_is_kept(folder, name):
    found, count = status(name), len(FINISHED[name][0])
    assert (found["state"], found["done"], found["total"]) == ("complete", count, count)
    kept = [*images(folder / name), *(folder / name).glob("*.preview.png")]
    before = [stamps(path) for path in kept]
    metrics = run(name)
    assert [stamps(path) for path in kept] == before
    assert status(name)["state"] == "complete"
    check_equals_a_fresh_run(folder, name, metrics)


@pytest.mark.parametrize("format", FORMATS)
def test_a_collection_has_its_previews_and_can_be_overwritten(folder, format):
    for name in ("one", "stack"):
        with Image.open(folder / f"all-{format}/{name}.preview.png") as preview:
            assert np.asarray(preview).shape == (14, 22, 3)
    run(f"all-{format}", method="bilinear", overwrite=True)
    expected = demosaic.demosaic(np.load(folder / "in/one.npy"), "GRBG", "bilinear", channel_axis=0)
    np.testing.assert_array_equal(read_levels(folder / f"all-{format}/one.{FORMATS[format]}")[0], expected)


@pytest.mark.parametrize("name", ["developed.zarr", "all-tiff", "pyramid.zarr", "half"])
def test_another_pattern_is_still_refused(folder, name):
    with pytest.raises(demosaic.DemosaicError, match="pattern"):
        run(name, pattern="RGGB")


def test_metrics_open(folder):
    means = read_levels(folder / "with-csv.tif")[0].mean((1, 2))
    with xr.open_dataset(folder / "metrics.nc") as netcdf:
        np.testing.assert_allclose(netcdf["channel_mean"].sel(image="one"), means)
    collection = xr.open_zarr(folder / "all-zarr/metrics.zarr")
    np.testing.assert_allclose(collection["channel_mean"].sel(image="one"), means)
    assert collection.sizes["image"] == 3
    table = pd.read_csv(folder / "metrics.csv")
    np.testing.assert_allclose(table.groupby("channel", sort=False)["channel_mean"].first(), means)


@pytest.mark.parametrize(
    ("name", "image", "tiles"),
    [("pyramid.zarr", "long", {"done": 4, "total": 4}), ("half", "stack", {"done": 2, "total": 4})],
)
def test_an_unfinished_zarr_resumes_and_keeps_its_tiles(folder, name, image, tiles):
    found = status(name)
    assert (found["state"], found["tiles"]) == ("interrupted", {image: tiles})
    before = {path: stamp for path, stamp in stamps(folder / name).items() if "/0/c/" in path.as_posix()}
    metrics = run(name)
    assert len(before) == 4 and before.items() <= stamps(folder / name).items()
    assert status(name)["state"] == "complete"
    check_equals_a_fresh_run(folder, name, metrics)


@pytest.mark.parametrize("pattern", ["GRBG", "RGGB"])  # none of its work is used, so any request may follow
@pytest.mark.parametrize("suffix", EXPORTS)
def test_an_unfinished_export_ends_right_and_leaves_no_litter(folder, suffix, pattern):
    name = f"export.{suffix}"
    staging, partial = folder / f".{name}.demosaic/staging", folder / f"{name}.partial"
    assert stamps(staging) and partial.exists()
    assert status(name)["state"] == "interrupted"
    metrics = run(name, pattern=pattern)
    assert status(name)["state"] == "complete"
    check_equals_a_fresh_run(folder, name, metrics, pattern=pattern)
    assert not [*stamps(staging), *folder.glob(f"*{name}*.partial")]


def test_an_unfinished_sweep_resumes_and_keeps_its_cells(folder):
    found = status("sweep.zarr")
    assert found["state"] == "interrupted" and 0 < found["done"] < found["total"] == 8
    batches = [json.loads(path.read_text()) for path in (folder / "sweep.zarr/.sweep/cells").iterdir()]
    seconds = {cell[-1] for batch in batches for image in batch for cell in image["cells"]}
    resumed = demosaic.sweep(CHARTS, f"{URL}/sweep.zarr", **SWEEP)
    assert len(seconds) == found["done"] and seconds < set(resumed["seconds"].values.flat)
    afresh = demosaic.sweep(CHARTS, folder / "afresh.zarr", **SWEEP)
    np.testing.assert_allclose(resumed["cpsnr"], afresh["cpsnr"], rtol=1e-6)
    assert status("sweep.zarr")["state"] == "complete"
