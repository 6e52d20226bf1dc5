"""Resuming, extending, failing, and leaving alone what is not ours."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic import DemosaicError
from demosaic.batch.sweep import cells, status
from demosaic.run.claim import claim
from demosaic.storage.datasets import read_dataset
from demosaic.storage.location import Location


@pytest.fixture
def images(tmp_path):
    (tmp_path / "in").mkdir()
    for index in range(4):
        np.save(
            tmp_path / "in" / f"{index}.npy", np.random.default_rng(index).integers(0, 256, (24, 30, 3), "u1")
        )
    return tmp_path / "in"


@pytest.fixture
def computed(monkeypatch):
    """The (file, method) of each cell that is computed."""
    seen, score = [], cells._score

    def noting(scene, tile, cell, reductions):
        seen.append((scene.reference.source.location.name, cell.method.name))
        return score(scene, tile, cell, reductions)

    monkeypatch.setattr(cells, "_score", noting)
    return seen


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_a_larger_sweep_computes_only_its_new_cells(images, tmp_path, computed, name):
    output = tmp_path / name
    first = demosaic.sweep([images / f"{index}.npy" for index in (1, 2, 3)], output, method="malvar")
    computed.clear()
    second = demosaic.sweep(images, output, method=["bilinear", "malvar"])
    assert sorted(computed) == sorted(
        [("0.npy", "malvar"), *((f"{index}.npy", "bilinear") for index in range(4))]
    )
    xr.testing.assert_equal(second.sel(image=first.image, variant=first.variant), first)
    computed.clear()
    assert demosaic.sweep(images / "2.npy", output, method="malvar").cpsnr.size == 1
    demosaic.sweep(images, output, method=["bilinear", "malvar"])
    assert not computed
    xr.testing.assert_identical(read_dataset(Location.of(output)), second)


def test_a_new_metric_is_filled_in(images, tmp_path):
    demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")
    assert (
        demosaic.sweep(images, tmp_path / "m.zarr", method="malvar", metric="ssim,cpsnr").ssim.notnull().all()
    )


KILLED_AFTER_ONE_BATCH = """
import os, signal, sys, demosaic
from demosaic.run.journal import Journal
flush = Journal.flush
Journal.flush = lambda self: (flush(self), os.kill(os.getpid(), signal.SIGKILL))
demosaic.sweep(sys.argv[1], sys.argv[2], method="malvar,bilinear")
"""


def test_a_killed_sweep_does_not_open_and_resumes(images, tmp_path, computed, command):
    output = tmp_path / "m.zarr"
    demosaic.sweep(images, output, method="malvar")
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_ONE_BATCH, images, output])
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(output)
    code, _, message = command("report", output, "-o", tmp_path / "m.html")
    assert code == 2 and "interrupted" in message
    progress = status(Location.of(output))
    assert progress["state"] == "interrupted" and 4 < progress["done"] < progress["total"] == 8
    computed.clear()
    resumed = demosaic.sweep(images, output, method="malvar,bilinear")
    assert len(computed) == 8 - progress["done"]
    xr.testing.assert_equal(
        resumed.cpsnr, demosaic.sweep(images, tmp_path / "fresh", method="malvar,bilinear").cpsnr
    )
    assert [status(Location.of(output))[key] for key in ("state", "done")] == ["complete", 8]
    assert status(Location.of(images)) is None


def test_a_torn_batch_is_computed_again(images, tmp_path):
    first = demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")
    next((tmp_path / "m.zarr/.sweep/cells").iterdir()).write_text('[{"image": ')
    xr.testing.assert_equal(demosaic.sweep(images, tmp_path / "m.zarr", method="malvar").cpsnr, first.cpsnr)


def test_a_damaged_image_fails_alone_until_it_is_mended(images, tmp_path, computed):
    whole = (images / "1.npy").read_bytes()
    (images / "1.npy").write_bytes(whole[:300])
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="1 cells failed"):
            scores = demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")
        assert scores.cpsnr.isnull().values.ravel().tolist() == [False, True, False, False]
        assert "1.npy" in scores.error.sel(image="1").item()
    assert status(Location.of(tmp_path / "m.zarr"))["failed"] == 1
    (images / "1.npy").write_bytes(whole)
    assert demosaic.sweep(images, tmp_path / "m.zarr", method="malvar").attrs["complete"]
    assert len(computed) == 4


@pytest.mark.parametrize("with_its_task", [False, True])
def test_a_failing_method_costs_only_its_own_cells(images, tmp_path, monkeypatch, with_its_task):
    owner, name = (cells, "_score") if with_its_task else (cells.Scene, "result")
    original = getattr(owner, name)

    def failing(*arguments):
        if (arguments[2].method if with_its_task else arguments[1]).name == "bilinear":
            raise MemoryError("no room")
        return original(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.warns(RuntimeWarning, match="8 cells failed"):
        scores = demosaic.sweep(images, tmp_path / "m.zarr", method="malvar,bilinear", pattern="RGGB,BGGR")
    assert scores.cpsnr.sel(variant="malvar").notnull().all()
    assert scores.cpsnr.sel(variant="bilinear").isnull().all()
    assert (scores.error.sel(variant="bilinear") == "MemoryError: no room").all()


@pytest.mark.parametrize("change", ["protocol", "pixels", "folder"])
def test_changes_are_refused_until_overwrite(images, tmp_path, computed, change):
    output = tmp_path / "m.zarr"
    demosaic.sweep(images, output, method="malvar", metric="psnr_g")
    (output / "notes.txt").write_text("mine")
    before = contents(output)
    if change == "folder":
        images = shutil.copytree(images, tmp_path / "other")
    if change != "protocol":
        np.save(images / "0.npy", np.load(images / "1.npy"))
        os.utime(images / "0.npy", (1, 1))
    options = {"method": "malvar", "border": 2 if change == "protocol" else 0}
    message = {"protocol": r"border 0 \(now 2\)", "pixels": "0.npy has changed", "folder": "other"}[change]
    with pytest.raises(DemosaicError, match=f"{message}.*--overwrite"):
        demosaic.sweep(images, output, **options)
    assert contents(output) == before
    demosaic.sweep(images, output, overwrite=True, **options)
    assert len(computed) == 8
    assert (output / "notes.txt").exists() and not (output / "psnr_g").exists()


@pytest.mark.parametrize(
    ("output", "foreign"),
    [
        ("m.zarr", "m.zarr/a.txt"),
        ("m.zarr", "m.zarr"),
        ("m.csv", "m.csv"),
        ("m.csv", "m.csv.json"),
        ("m.nc", "m.nc"),
    ],
)
def test_other_files_are_never_overwritten(images, tmp_path, output, foreign):
    (tmp_path / foreign).parent.mkdir(exist_ok=True)
    (tmp_path / foreign).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(DemosaicError, match="Choose another output"):
        demosaic.sweep(images, tmp_path / output, method="malvar", overwrite=True)
    assert contents(tmp_path) == before


def test_deleting_a_finished_file_starts_afresh(images, tmp_path):
    demosaic.sweep(images, tmp_path / "m.csv", method="malvar")
    (tmp_path / "m.csv").unlink()
    assert demosaic.sweep(images, tmp_path / "m.csv", method="malvar", border=2).attrs["border"] == 2


def test_a_dry_run_writes_nothing(images, tmp_path, computed):
    demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")
    before = contents(tmp_path)
    plan = demosaic.sweep(images, tmp_path / "m.zarr", method="malvar,bilinear", dry_run=True)
    demosaic.sweep(images, tmp_path / "m.zarr", method="malvar", dry_run=True, overwrite=True)
    assert (int(plan.cpsnr.count()), plan.cpsnr.size, plan.attrs["complete"]) == (4, 8, 0)
    assert contents(tmp_path) == before and len(computed) == 4


def test_a_second_job_is_refused(images, tmp_path):
    with claim(Location.of(tmp_path / "m.zarr/.sweep")), pytest.raises(DemosaicError, match="Another job"):
        demosaic.sweep(images, tmp_path / "m.zarr", method="malvar")


def test_references_and_output_on_s3(images, computed, monkeypatch):
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        store = {"key": "test", "secret": "hidden-word", "endpoint_url": endpoint}
        bucket = Location.of("s3://sweeps", store)
        bucket.resolve()[0].mkdir("sweeps")
        for name in ("0.npy", "1.npy"):
            (bucket / "in" / name).write((images / name).read_bytes())
            scores = demosaic.sweep(
                "s3://sweeps/in", "s3://sweeps/m.zarr", method="malvar", storage_options=store
            )
        assert len(computed) == 2 and "hidden-word" not in str(scores.to_dict())
        xr.testing.assert_identical(read_dataset(bucket / "m.zarr"), scores)
    finally:
        server.stop()


@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_a_file_name_need_not_be_unicode(images, tmp_path, name):
    (images / "0.npy").rename(images / os.fsdecode(b"caf\xe9.npy"))
    for _ in range(2):
        demosaic.sweep(images, tmp_path / name, method="malvar", noise="gaussian:1")
    assert read_dataset(Location.of(tmp_path / name)).cpsnr.count() == 4
