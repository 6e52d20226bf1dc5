"""The runner and the worker checks, against `dask scheduler` and `dask worker` processes."""

import errno
import functools
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import distributed
import pytest

import demosaic
from demosaic import DemosaicError, JobStopped
from demosaic.batch.options import JobOptions
from demosaic.run.claim import claim
from demosaic.run.cluster import connect
from demosaic.run.stopping import stops_job
from demosaic.storage.location import Location
from tests.support.services import LOOPBACK, DaskProcesses, free_port, wait_for

from .test_local_cluster import outcomes


@pytest.fixture
def options(dask_cluster):
    return JobOptions(output="out", scheduler=dask_cluster.address)


def refused(options, needs, message, client=None):
    with pytest.raises(DemosaicError, match=message), connect(options, needs, client):
        pass


def test_tasks_are_drawn_lazily_and_each_comes_back_once(options, needs):
    drawn, results = [], []

    def tasks():
        for number in range(40):
            drawn.append(number)
            yield functools.partial(abs, -number)

    with connect(options, needs) as runner:
        for _, result in runner.run(tasks()):
            assert len(drawn) - len(results) <= 2 * runner.slots
            results.append(result)
    assert sorted(results) == list(range(40))


def test_exceptions_come_back_with_their_meaning_and_stay_out_of_logs(options, needs, dask_cluster):
    def fail(make, credential):
        raise make()

    class Awkward(ConnectionError):
        def __init__(self, *, lock):
            super().__init__("link down")
            self.lock = lock

    makers = [
        lambda: OSError(errno.ENOSPC, "No space left", "/scratch/tile"),
        lambda: Awkward(lock=threading.Lock()),
        lambda: ValueError(threading.Lock()),
    ]
    with connect(options, needs) as runner:
        full, lost, other = outcomes(runner, *(functools.partial(fail, make, "hunter2") for make in makers))
    assert (full.errno, full.filename) == (errno.ENOSPC, "/scratch/tile")
    assert "in fail" in full.__notes__[0]
    assert stops_job(lost) and "link down" in str(lost)
    assert not stops_job(other) and "ValueError" in str(other)
    assert "hunter2" not in dask_cluster.log.read_text()


def test_a_borrowed_client_stays_open_and_keeps_nothing_of_ours(dask_cluster, needs):
    def leftovers(dask_scheduler):
        return [*dask_scheduler.tasks, *dask_scheduler.plugins, *dask_scheduler.worker_plugins]

    with distributed.Client(dask_cluster.address, set_as_default=False) as client:
        wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        before = client.run_on_scheduler(leftovers)
        with connect(JobOptions(output="out"), needs, client) as runner:
            next(runner.run(functools.partial(time.sleep, 0.1) for _ in range(10_000)))
        wait_for(lambda: client.run_on_scheduler(leftovers) == before)
        assert client.submit(abs, -1).result() == 1
        refused(JobOptions(output="out", workers=2), needs, "client and workers each say", client)
    refused(JobOptions(output="out"), needs, "Client that is running", client)


def test_a_worker_must_have_the_memory(options, needs):
    refused(
        options, replace(needs, task_memory=3 * 2**30), r"has 2\.0 GiB of memory per thread.*Lower --tile"
    )


def test_a_worker_must_see_the_same_files(options, needs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here = Location("/proc/self/cwd")  # one path that leads each process to a folder of its own
    (tmp_path / "input.tif").touch()
    refused(options, replace(needs, readable=[here / "input.tif"]), "worker at tcp.* cannot find .*input.tif")
    refused(
        options, replace(needs, writable=Location(__file__) / "state"), "cannot write in .*Not a directory"
    )
    with claim(here / "state"):
        refused(options, replace(needs, writable=here / "state"), "does not see this job's files")


def test_an_absent_scheduler_is_refused(needs, tmp_path):
    for scheduler, message in [
        (f"{LOOPBACK}:{free_port()}", "Cannot connect to the scheduler at 127.0.0.1"),
        (tmp_path / "absent.json", "absent.json is missing"),
        (f"tpc://{LOOPBACK}:1", "unknown address scheme"),
    ]:
        refused(JobOptions(output="out", scheduler=scheduler, worker_timeout=0.2), needs, message)


def test_workers_that_never_come_leave_or_join_with_another_version(needs, tmp_path):
    other = tmp_path / "other" / "demosaic"
    shutil.copytree(Path(demosaic.__file__).parent, other)
    (other / "version.py").write_text('__version__ = "0.0.1"')
    ran = tmp_path / "ran"
    with DaskProcesses(tmp_path / "dask") as cluster:
        patient = JobOptions(output="out", scheduler=cluster.address)
        hasty = JobOptions(output="out", scheduler=cluster.address, worker_timeout=0.5)
        refused(hasty, needs, "No workers were available at tcp.* for 0.5 seconds")

        first = cluster.add_worker()
        cluster.wait_for_workers(1)
        with connect(hasty, needs) as hasty_runner, connect(patient, needs) as runner:
            first.kill()
            with pytest.raises(JobStopped, match=r"No workers were available.*resumes"):
                outcomes(hasty_runner, int)
            cluster.add_worker(PYTHONPATH=str(other.parent))
            with pytest.raises(JobStopped, match=r"has demosaic 0\.0\.1, and this job has"):
                outcomes(runner, ran.touch)
        assert not ran.exists()
        refused(patient, needs, r"has demosaic 0\.0\.1")
