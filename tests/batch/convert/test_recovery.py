"""A disturbed conversion, once resumed, equals an undisturbed one."""

import errno
import os
import resource
import shutil
import signal
import subprocess

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from distributed import Client

import demosaic
from demosaic.batch.convert.status import status
from demosaic.storage.location import Location
from tests.support.conversions import COMMAND, MID_TILE, SETTINGS, finish, identity, save_mosaic
from tests.support.outside import read_levels, scrambled
from tests.support.services import PATIENCE, DaskProcesses, alive, wait_for


def state(conversion):
    return status(Location.of(conversion.output))["state"]


def assert_unreadable(conversion):
    assert "ome" not in zarr.open_group(conversion.output, mode="r").attrs
    with pytest.raises((FileNotFoundError, KeyError)):
        zarr.open_array(conversion.output / "0", mode="r")


def resume(conversion, undisturbed):
    """Finish the job from Python, without redoing a finished tile."""
    conversion.faults.clear()
    kept = conversion.recorded_chunks()
    assert kept
    demosaic.convert(conversion.source, conversion.output, **SETTINGS)
    assert {chunk: identity(chunk) for chunk in kept} == kept
    conversion.assert_equals(undisturbed)


def test_a_job_killed_at_every_stage_loses_no_finished_tile(conversion, undisturbed):
    unfinished = [
        r"rgb.zarr/zarr.json$",
        MID_TILE,
        r"\.ledger/0\.0/",
        r"rgb.zarr/3/c/0/0/0$",
    ]
    finishing = [
        r"rgb.zarr/2/zarr.json$",
        r"rgb.zarr/zarr.json$",
        r"journal/.*00000001-",
        r"metrics.*/tile_clipped/",
    ]
    kept = {}
    for number, point in enumerate(unfinished + finishing):
        conversion.faults.arm(point)
        job = conversion.start()
        conversion.stalled_process(job)
        job.kill()
        job.wait()
        assert state(conversion) == "interrupted"
        assert {chunk: identity(chunk) for chunk in kept} == kept
        kept |= conversion.recorded_chunks()
        if 0 < number < len(unfinished):
            assert_unreadable(conversion)
        assert not (conversion.folder / "rgb.metrics.zarr/zarr.json").exists()
    conversion.faults.clear()
    conversion.run()
    assert len(kept) == 7 * 8
    assert {chunk: identity(chunk) for chunk in kept} == kept
    assert state(conversion) == "complete"
    conversion.assert_equals(undisturbed)


def test_a_killed_collection_keeps_finished_files_and_the_tiles_of_an_export(conversion, undisturbed):
    conversion.source, conversion.output = conversion.folder / "mosaics", conversion.folder / "exported"
    shutil.copytree(undisturbed.source, conversion.source / "large.zarr")
    zarr.create_array(
        conversion.source / "a.zarr", data=np.eye(8, dtype="u1"), attributes={"cfa_pattern": "RGGB"}
    )
    conversion.faults.arm(r"exported/large.tif$")
    job = conversion.start("--format", "tiff")
    conversion.stalled_process(job)
    job.kill()
    job.wait()
    assert [file.name for file in conversion.output.glob("*.tif")] == ["a.tif"]
    finished = identity(conversion.output / "a.tif")

    conversion.faults.arm(r"large.*/tiles/", errno.EROFS)  # so that redoing a tile fails the job
    conversion.run("--format", "tiff")
    assert identity(conversion.output / "a.tif") == finished
    expected = zarr.open_array(undisturbed.output / "0", mode="r")[:]
    assert np.array_equal(tifffile.imread(conversion.output / "large.tif"), expected.transpose(1, 2, 0))
    assert not list(conversion.output.rglob("*.partial"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_leaves_no_workers(conversion, undisturbed, tmp_path, number):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    conversion.faults.arm(MID_TILE)
    job = conversion.start("--workers", 2, TMPDIR=str(scratch))
    conversion.stalled_process(job)
    wait_for(conversion.recorded_chunks)
    workers = job.children(recursive=True)
    assert len(workers) == 3  # with their nursery
    for process in [*workers, job] if number == signal.SIGINT else [job]:  # a terminal signals them all
        process.send_signal(number)
    if number == signal.SIGKILL:
        wait_for(lambda: not any(map(alive, workers)))
    else:
        assert "the same command resumes" in finish(job, 130)
        assert not any(map(alive, workers))
    assert not list(scratch.iterdir())
    assert_unreadable(conversion)
    resume(conversion, undisturbed)


def test_a_second_job_is_refused_and_a_killed_workers_tiles_are_redone(conversion, undisturbed):
    conversion.faults.arm(MID_TILE)
    job = conversion.start("--workers", 2)
    worker = conversion.stalled_process(job)
    assert f"Another job (process {job.pid} " in conversion.run("--overwrite", status=2)
    shown = subprocess.run([*COMMAND, "status", conversion.output], capture_output=True, timeout=PATIENCE)
    assert f"running (process {job.pid} " in shown.stdout.decode()
    assert "of 56 tiles" in shown.stdout.decode()
    assert worker in job.children(recursive=True)
    worker.kill()
    assert "56 of 56 tiles" in finish(job)
    conversion.assert_equals(undisturbed)


def test_a_lost_scheduler_stops_the_job(conversion, undisturbed):
    with DaskProcesses(conversion.folder / "dask") as cluster:
        cluster.add_worker(**conversion.faults.environment)
        conversion.faults.arm(MID_TILE)
        job = conversion.start("--scheduler", cluster.file)
        conversion.stalled_process(job)
        cluster.scheduler.kill()
        assert f"scheduler at {cluster.address} was lost" in finish(job, 1)
    assert_unreadable(conversion)
    resume(conversion, undisturbed)


@pytest.mark.parametrize(("number", "flags"), [(errno.ENOSPC, ["--workers", 1]), (errno.EACCES, [])])
def test_a_failed_write_stops_the_job_with_its_cause(conversion, undisturbed, number, flags):
    conversion.faults.arm(MID_TILE, number)
    assert f"Stopped: {os.strerror(number)}: {conversion.output}/0/c/0/3/5." in conversion.run(
        *flags, status=1
    )
    assert_unreadable(conversion)
    resume(conversion, undisturbed)


def test_a_write_that_the_kernel_cuts_short_leaves_no_torn_chunk(conversion, undisturbed):
    conversion.faults.arm(MID_TILE)
    job = conversion.start()
    conversion.stalled_process(job).rlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    conversion.faults.clear()
    assert "Stopped: File too large" in finish(job, 1)
    assert not list(conversion.output.rglob("*.partial"))
    resume(conversion, undisturbed)


def test_transient_errors_are_retried(conversion, undisturbed):
    conversion.faults.arm(MID_TILE, errno.ESTALE, times=2)
    conversion.run()
    assert len(conversion.faults.strikes()) == 2
    conversion.assert_equals(undisturbed)


def test_a_task_that_outlives_its_job_cannot_touch_the_next_jobs_tiff(conversion, undisturbed):
    conversion.output = conversion.folder / "rgb.tif"
    with DaskProcesses(conversion.folder / "dask") as cluster:
        cluster.add_worker(**conversion.faults.environment)
        conversion.faults.arm(r"rgb.tif$")
        job = conversion.start("--scheduler", cluster.file, "--param", "alpha=0.1")
        conversion.stalled_process(job)  # with its claim checked, and its file ready to rename
        job.kill()
        job.wait()
        demosaic.convert(conversion.source, conversion.output, overwrite=True, **SETTINGS)
        finished = identity(conversion.output)
        conversion.faults.clear()
        with Client(cluster.address, set_as_default=False) as client:
            client.submit(int).result(PATIENCE)  # on the one thread, so after the old task
    assert identity(conversion.output) == finished
    assert np.array_equal(read_levels(conversion.output)[0], read_levels(undisturbed.output)[0])


def test_the_parts_of_an_array_run_side_by_side(conversion):
    conversion.source, conversion.output = conversion.folder / "mosaics", conversion.folder / "all"
    for number in range(6):
        save_mosaic(conversion.source / f"{number}.npy", scrambled((20, 30), 4096, salt=number))
    conversion.faults.arm(r"all/0.zarr/zarr.json$")
    parts = [conversion.start("--pattern", "RGGB", "--part", "1/3")]
    conversion.stalled_process(parts[0])
    parts += [conversion.start("--pattern", "RGGB", "--part", f"{number}/3") for number in (2, 3)]
    with pytest.raises(demosaic.DemosaicError, match="Another job"):
        demosaic.convert(conversion.source, conversion.output, pattern="RGGB", **SETTINGS)
    conversion.faults.clear()
    for part in parts:
        finish(part)
    assert state(conversion) == "complete"
    assert xr.open_zarr(conversion.output / "metrics.zarr")["image"].values.tolist() == list("012345")
