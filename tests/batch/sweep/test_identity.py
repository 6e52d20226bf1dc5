"""Which stored cells a sweep takes for its own."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import demosaic
from demosaic import DemosaicError
from demosaic.batch.sweep import cells, ledger, packing, reference_reader
from demosaic.methods import Method
from demosaic.pipeline.add_noise import AddNoise
from demosaic.pipeline.sample import Sample
from demosaic.run.claim import claim
from demosaic.storage.datasets import read_dataset, write_dataset
from demosaic.storage.location import Location


def photograph(seed):
    return np.random.default_rng(seed).integers(0, 256, (40, 50, 3), "u1")


@pytest.fixture
def images(tmp_path):
    (tmp_path / "in").mkdir()
    for seed in range(2):
        np.save(tmp_path / f"in/{seed}.npy", photograph(seed))
    return tmp_path / "in"


def kept(before, after):
    """A cell that is computed again takes another time."""
    return after["seconds"].reindex_like(before) == before["seconds"]


def test_references_that_move_keep_their_cells_and_are_compared_once(images, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "TASK_SECONDS", 1e-6)  # so that each image is scored in parts
    options = {"output": tmp_path / "m.zarr", "noise": "gaussian:2"}
    first = demosaic.sweep(images, method="malvar", tile=16, **options)
    copy = shutil.copytree(images, tmp_path / "copy", copy_function=shutil.copy)
    second = demosaic.sweep(copy, method="malvar,bilinear", **options)
    assert kept(first, second).all()
    assert second["source"].values.tolist() == [str(copy / f"{seed}.npy") for seed in range(2)]
    with monkeypatch.context() as patch:
        patch.delattr(reference_reader.ReferenceReader, "digest")
        assert kept(second, demosaic.sweep(copy, method="malvar,bilinear", **options)).all()
    assert kept(second, demosaic.sweep(images, method="malvar,bilinear", **options)).all()


def test_a_copy_that_differs_only_in_the_unscored_border_is_refused(images, tmp_path):
    options = {"output": tmp_path / "m.zarr", "method": "malvar", "tile": 16, "border": 16}
    demosaic.sweep(images, **options)
    copy, pixels = shutil.copytree(images, tmp_path / "copy"), photograph(1)
    pixels[15, 20] ^= 1
    np.save(copy / "1.npy", pixels)
    with pytest.raises(DemosaicError, match=r"1 was scored from .*in/1.npy, not .*copy/1.npy"):
        demosaic.sweep(copy, **options)


def test_a_reference_that_is_replaced_while_it_is_scored_fails(images, tmp_path, monkeypatch):
    def replacing(*arguments, score=cells._score):
        np.save(images / "1.npy", photograph(7))
        return score(*arguments)

    monkeypatch.setattr(cells, "_score", replacing)
    with pytest.warns(RuntimeWarning, match="1 cells failed"):
        scores = demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")
    assert "was changed" in scores["error"].sel(image="1").item()


def test_a_store_replaced_on_the_web_is_noticed(tmp_path, web):
    store = zarr.create_array(tmp_path / "a.zarr", data=photograph(0), chunks=(20, 25, 3))
    options = {"references": f"{web.url}/a.zarr", "output": tmp_path / "m.zarr", "method": "malvar"}
    assert kept(demosaic.sweep(**options), demosaic.sweep(**options)).all()
    store[39, 49] ^= 1
    with pytest.raises(DemosaicError, match="has changed"):
        demosaic.sweep(**options)


def test_urls_that_differ_only_in_their_queries_are_different_references(images, tmp_path, web):
    web.has_etags = False
    web.locate = lambda path, query: images / f"{re.search(r'id=(.)', query)[1]}.npy"

    def sweep(numbers, signature):
        urls = [f"{web.url}/image.npy?id={number}&sig={signature}" for number in numbers]
        return demosaic.sweep(urls, tmp_path / "m.zarr", method="malvar")

    first, second = sweep([1], "hidden1"), sweep([0, 1], "hidden2")
    local = demosaic.sweep(images, tmp_path / "local.zarr", method="malvar")
    assert kept(first, second).all()
    assert kept(second, sweep([1, 0], "hidden3")).all()
    np.testing.assert_array_equal(second["cpsnr"], local["cpsnr"])
    assert not any(b"hidden" in file.read_bytes() for file in (tmp_path / "m.zarr").rglob("*.json"))


def test_a_reference_of_an_equal_stem_leaves_the_earlier_one_its_name(images, tmp_path):
    options = {"output": tmp_path / "m.zarr", "method": "malvar"}
    first = demosaic.sweep(images, **options)
    (tmp_path / "more").mkdir()
    np.save(tmp_path / "more/0.npy", photograph(2))
    both = demosaic.sweep([tmp_path / "more", images], **options)
    assert both["image"].values.tolist() == ["more_0", "0", "1"]
    assert kept(first, both).all()
    assert kept(demosaic.sweep(tmp_path / "more", **options), both).all()


@pytest.mark.parametrize("revised", ["method", "stage"])
def test_cells_of_other_arithmetic_are_computed_again(images, tmp_path, monkeypatch, revised):
    options = {"output": tmp_path / "m.zarr", "method": "malvar,bilinear", "noise": ["none", "gaussian:2"]}
    first = demosaic.sweep(images, **options)
    monkeypatch.setattr(ledger, "software_versions", lambda: {"dask-demosaic": "next"})
    if revised == "method":
        monkeypatch.setattr(Method, "revision", property(lambda self: 1 + 99 * (self.name == "malvar")))
    else:
        monkeypatch.setattr(AddNoise, "revision", 100)
    second = demosaic.sweep(images, **options)
    unaffected = first["variant"] == "bilinear" if revised == "method" else first["gaussian"] == 0
    assert (kept(first, second) == unaffected).all()
    assert 100 in json.loads(second.attrs["revisions"]).values()
    assert json.loads(second.attrs["software"]) == {"dask-demosaic": "next"}
    assert json.loads(second.attrs["earlier_software"]) == [json.loads(first.attrs["software"])]


@pytest.mark.parametrize("name", ["m.zarr", "m.nc"])
def test_a_link_to_a_sweep_is_the_same_sweep(images, tmp_path, name):
    (link := tmp_path / f"link-{name}").symlink_to(name)
    first = demosaic.sweep(images, link, method="malvar")
    assert link.is_symlink()
    assert kept(first, demosaic.sweep(images, tmp_path / name, method="malvar")).all()
    held = ledger.SweepLedger(Location.of(tmp_path / name)).folder
    with claim(held), pytest.raises(DemosaicError, match="Another job"):
        demosaic.sweep(images, link, method="malvar")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_what_the_user_added_survives_a_rerun(images, tmp_path, name):
    output = Location.of(tmp_path / name)
    first = demosaic.sweep(images, output.url, method="fde", params={"w1": [0.4, 0.5]}, metric="psnr_g")
    mine = xr.DataArray([3.0, 4.0], coords={"image": first["image"].values})
    write_dataset(first.assign(ssim=mine, remark=mine.astype(str)).assign_attrs(camera="mine"), output)
    np.save(images / "2.npy", photograph(2))
    for _ in range(2):
        demosaic.sweep(images, output.url, method="malvar")
        stored = read_dataset(output)
        np.testing.assert_array_equal(stored["ssim"], [3, 4, np.nan])
        assert stored["remark"].values.tolist() == ["3.0", "4.0", ""]
        assert stored.attrs["camera"] == "mine"
        assert not {"w1", "psnr_g", "set_aside"} & {*stored.variables, *stored.attrs}


def test_cells_of_older_arithmetic_are_not_said_to_be_kept(images, tmp_path, command, monkeypatch):
    sweep = ("sweep", images, "-o", tmp_path / "m.zarr", "--method")
    command(*sweep, "malvar")
    monkeypatch.setattr(Sample, "revision", Sample.revision + 1)
    _, out, _ = command(*sweep, "malvar")
    assert "2 computed" in out and "Kept for a later sweep" not in out
    assert "Kept for a later sweep" in command(*sweep, "bilinear")[1]
