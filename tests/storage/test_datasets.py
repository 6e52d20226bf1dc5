import csv
import warnings

import numpy as np
import pytest
import xarray as xr

from demosaic import DemosaicError
from demosaic.storage.datasets import read_dataset, write_dataset
from demosaic.storage.location import Location

NAMES = ["=1+1", "-2", "@a", "'quoted", "007", "NaN", "a,b\r=c", "żółć"]


@pytest.fixture
def dataset():
    values = np.random.default_rng(0).normal(size=(len(NAMES), 2))
    values[0] = np.nan, np.inf
    return xr.Dataset(
        {
            "score": (("image", "variant"), values, {"units": "dB"}),
            "seconds": ("variant", [1.5, 2], {"units": "s"}),
        },
        {
            "image": NAMES,
            "variant": ["b", "a"],
            "method": ("variant", ["", "+x"]),
            "size": ("variant", [3, 4]),
        },
        {"border": 10, "software": "text"},
    )


@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_a_dataset_comes_back_as_written(dataset, tmp_path, name):
    location = Location.of(tmp_path / name)
    with warnings.catch_warnings(), np.printoptions(legacy="1.13"):  # as colour-science sets it
        warnings.simplefilter("error", UserWarning)
        write_dataset(dataset.rename(score="older"), location)
        write_dataset(dataset, location)
        xr.testing.assert_identical(read_dataset(location), dataset)
    assert not (tmp_path / name / "older").exists()


def test_no_csv_cell_is_a_formula(dataset, tmp_path):
    write_dataset(dataset, Location.of(tmp_path / "m.csv"))
    with open(tmp_path / "m.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * len(NAMES)
    assert not [row for row in rows if row["image"][0] in "=+-@" or row["method"].startswith("+")]


def test_an_interrupted_write_does_not_open(dataset, tmp_path, monkeypatch):
    location = Location.of(tmp_path / "m.zarr")
    write_dataset(dataset, location)
    write = Location.write

    def fail_on_scores(self, data):
        if "/score/c/" in self.url:
            raise KeyboardInterrupt
        write(self, data)

    monkeypatch.setattr(Location, "write", fail_on_scores)
    with pytest.raises(KeyboardInterrupt):
        write_dataset(dataset, location)
    with pytest.raises(DemosaicError, match="not a whole zarr dataset"):
        read_dataset(location)


def test_a_truncated_csv_is_refused(dataset, tmp_path):
    path = tmp_path / "m.csv"
    write_dataset(dataset, Location.of(path))
    path.write_bytes(b"\r\n".join(path.read_bytes().split(b"\r\n")[:5]))
    with pytest.raises(DemosaicError, match="16 different rows"):
        read_dataset(Location.of(path))


def test_a_failing_store_is_retried_and_does_not_make_a_dataset_look_torn(tmp_path, web, short_delays):
    dataset = xr.Dataset({"score": ("image", [1.0, 2.0])}, attrs={"kind": "test"})
    write_dataset(dataset, Location.of(tmp_path / "m.zarr"))
    web.folder_status, statuses = 200, iter([503] * 3)
    web.refuse = lambda path: next(statuses, None) if "/c/" in path else None
    xr.testing.assert_identical(read_dataset(Location.of(f"{web.url}/m.zarr")), dataset)
    web.refuse = lambda path: 503 if "/c/" in path else None
    with pytest.raises(OSError, match="503"):
        read_dataset(Location.of(f"{web.url}/m.zarr"))
