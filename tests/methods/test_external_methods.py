"""A method from another package, as docs/architecture.md describes it."""

import json
import os
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import xarray as xr
import zarr

import demosaic

MODULE = '''
import numpy as np
from scipy import ndimage

import demosaic


@demosaic.numpy_method(halo=1, parameters={"gain": demosaic.Parameter(1.0, 0, 2, "brightness")})
def tent(cfa, pattern, gain):
    """Normalised convolution."""
    cell = np.array(list(pattern)).reshape(2, 2)
    colours = cell[np.ix_(np.arange(cfa.shape[0]) % 2, np.arange(cfa.shape[1]) % 2)]
    taps = {"G": [[0, 1, 0], [1, 4, 1], [0, 1, 0]], "R": np.outer([1, 2, 1], [1, 2, 1])}
    planes = [ndimage.convolve(cfa * (colours == c), taps.get(c, taps["R"])) for c in "RGB"]
    return gain * np.dstack(planes) / 4


def bare(cfa, pattern):
    return cfa
'''


@pytest.fixture
def run(tmp_path):
    (tmp_path / "tent.py").write_text(MODULE)
    info = tmp_path / "tent-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tent\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[demosaic.methods]\nmy-tent = tent:tent\nbare = tent:bare\nlost = lost:f\nfde = tent:tent\n"
    )
    rgb = np.random.default_rng(0).integers(0, 256, (41, 54, 3), "uint8")
    imagecodecs.imwrite(tmp_path / "rgb.png", rgb)

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-m", "demosaic", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    run.rgb = rgb
    return run


def test_it_is_listed_and_broken_ones_are_named(run):
    result = run("methods", "--json")
    listed = {each["name"]: each for each in json.loads(result.stdout)}
    assert (listed["my-tent"]["halo"], listed["my-tent"]["summary"]) == (2, "Normalised convolution.")
    assert "lost" not in listed and "numpy_method(halo=" in result.stderr and "lost:f" in result.stderr


def test_it_runs_in_tiles_with_every_guarantee(run, tmp_path):
    result = run(
        "convert",
        "rgb.png",
        "--simulate",
        "--pattern=GBRG",
        "--method=my-tent",
        "--tile=16",
        "-o",
        "out.zarr",
    )
    assert result.returncode == 0, result.stderr
    expected = demosaic.demosaic(demosaic.mosaic(run.rgb, "GBRG"), "GBRG", "bilinear", channel_axis=0)
    np.testing.assert_array_equal(zarr.open(tmp_path / "out.zarr")["0"], expected)


def test_it_is_swept_against_ours_on_workers(run, tmp_path):
    result = run(
        "sweep", "rgb.png", "--method=my-tent,bilinear", "--param=gain=0.5,1", "--workers=1", "-o", "s.zarr"
    )
    assert result.returncode == 0, result.stderr
    dim, tent, bilinear = xr.open_zarr(tmp_path / "s.zarr")["cpsnr"].values.ravel()
    assert dim < tent == bilinear


def test_one_that_is_named_like_ours_stays_apart_and_an_edit_is_noticed(run, tmp_path):
    def scores():
        result = run("sweep", "rgb.png", "--method=fde,tent:fde,bilinear", "-o", "s.zarr")
        assert "Write tent:fde for the package's" in result.stderr
        return demosaic.open_sweep(tmp_path / "s.zarr").cpsnr.squeeze().to_series()

    first = scores()
    assert first["tent:fde"] == first["bilinear"] != first["fde"]
    (tmp_path / "tent.py").write_text(MODULE.replace("/ 4", "/ 4.5"))
    assert scores()["tent:fde"] != first["tent:fde"]
