import subprocess
import sys

import numpy as np
import pytest
import tifffile
import xarray as xr

from demosaic.storage import plain_dataset
from demosaic.storage.datasets import read_dataset, write_dataset
from demosaic.storage.location import Location
from demosaic.storage.plain_dataset import PlainDataset, Variable, as_xarray


@pytest.mark.parametrize("rows", [0, 1, 4, 5])
def test_it_opens_as_if_xarray_had_stored_it(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(plain_dataset, "ROWS_IN_A_CHUNK", 2)
    means = np.array([[1.5, np.nan], [np.inf, -0.25], [0, 0], [3, 4], [5, 6]])
    times = np.array(["2025-03-01T01:02:03.000000004", "NaT", "1969-12-31", "2026", "NaT"], "M8[ns]")
    dataset = PlainDataset(
        {
            "mean": Variable(("image", "channel"), means[:rows], {"units": "dB"}),
            "count": Variable(("image",), np.broadcast_to(np.int64(-(2**40)), rows)),
            "time": Variable(("image",), times[:rows]),
        },
        {
            "image": Variable(("image",), np.array(["żółć", "", "a\udcff", "d", "e"], object)[:rows]),
            "top": Variable(("image",), np.arange(rows)),
            "channel": Variable(("channel",), np.array(["R", "G"], object)),
        },
        {"method": "fde", "halo": 4},
    )
    ours, theirs = Location.of(tmp_path / "ours.zarr"), Location.of(tmp_path / "theirs.zarr")
    write_dataset(dataset, ours)
    write_dataset(as_xarray(dataset), theirs)
    xr.testing.assert_identical(read_dataset(ours), read_dataset(theirs))
    for consolidated in (True, False):
        opened = xr.open_zarr(tmp_path / "ours.zarr", consolidated=consolidated)
        np.testing.assert_array_equal(opened["time"], times[:rows])
        assert "top" in opened.coords


def test_a_small_job_and_its_repeat_import_no_dataset_library(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.full((8, 8), 9, np.uint8))
    command = "-X importtime -m demosaic convert in.tif -o out.zarr --pattern RGGB --method fast --overwrite"
    for _ in range(2):
        run = subprocess.run([sys.executable, *command.split()], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0
        imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
        assert "numpy" in imported
        assert not imported & {"xarray", "pandas", "zarr", "dask", "scipy"}
