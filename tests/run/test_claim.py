import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest

from demosaic import DemosaicError, JobStopped
from demosaic.run import claim as claim_module
from demosaic.run.claim import claim, claims, holder
from demosaic.storage.location import Location
from tests.support.services import wait_for

HOLD = """
import sys
from demosaic.run.claim import claim
from demosaic.storage.location import Location
with claim(Location.of(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=["disk", "s3"])
def state(request, tmp_path):
    root = request.getfixturevalue("bucket") if request.param == "s3" else Location.of(tmp_path)
    return root / "out" / "state"


def rewrite(held, **changes):
    held.record.write_json(held.record.read_json() | changes)


def test_a_second_job_is_refused_and_leaves_nothing(state):
    with claim(state) as held:
        with pytest.raises(DemosaicError, match=f"Another job .process {os.getpid()} on"), claim(state):
            pass
        assert claims(state) == [held]
        assert str(os.getpid()) in holder(state)
        pickle.loads(pickle.dumps(held)).check()
    assert holder(state) is None
    assert not state.parent.exists()
    with pytest.raises(JobStopped, match="no longer holds"):
        held.check()


def test_exactly_one_of_simultaneous_jobs_goes_on(state):
    def compete(start, decided):
        start.wait()
        try:
            with claim(state):
                decided.wait()
                return True
        except DemosaicError:
            decided.wait()
            return False

    for _ in range(10 if state.is_local else 1):
        start, decided = threading.Barrier(4), threading.Barrier(4, timeout=60)
        with ThreadPoolExecutor(4) as pool:
            assert sum(pool.map(compete, [start] * 4, [decided] * 4)) == 1


def test_a_killed_job_does_not_block_even_as_a_zombie(tmp_path, monkeypatch):
    monkeypatch.setattr(claim_module, "SILENCE", 1e6)
    state = Location.of(tmp_path)
    with psutil.Popen(
        [sys.executable, "-c", HOLD, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as job:
        job.stdout.readline()
        job.send_signal(signal.SIGSTOP)
        with pytest.raises(DemosaicError, match=f"process {job.pid} "), claim(state):
            pass
        job.kill()
        wait_for(lambda: job.status() == psutil.STATUS_ZOMBIE)
        assert holder(state) is None
        with claim(state) as held:
            assert claims(state) == [held]


def test_a_reused_process_id_is_not_the_holder(tmp_path):
    with claim(Location.of(tmp_path)) as held:
        rewrite(held, pid=os.getppid(), process_start=-100)
        assert holder(Location.of(tmp_path)) is None


def test_a_job_elsewhere_lives_by_its_heartbeat_whatever_its_clock_says(state, monkeypatch):
    monkeypatch.setattr(claim_module, "BEAT_INTERVAL", 0.05)
    with claim(state) as held:
        rewrite(held, machine="another", host="node7", time=0)
        with pytest.raises(DemosaicError, match="on node7"), claim(state):
            pass
        assert "node7" in holder(state)


def test_a_silent_job_elsewhere_is_replaced_and_its_tasks_stop(state, monkeypatch):
    monkeypatch.setattr(claim_module, "BEAT_INTERVAL", 1e6)
    monkeypatch.setattr(claim_module, "SILENCE", 0.2)
    with claim(state) as first:
        rewrite(first, machine="another", time=time.time() + 1e6)
        with claim(state) as second:
            second.check()
            with pytest.raises(JobStopped, match="another job took it over"):
                first.check()


@pytest.mark.parametrize("on_nfs", ["the earlier job", "the later job"])
def test_on_nfs_a_silent_job_is_given_the_time_that_caches_last(tmp_path, monkeypatch, on_nfs):
    def mount(job):
        kind = "nfs4" if job == on_nfs else "ext4"
        mounts = [
            SimpleNamespace(mountpoint="/", fstype="ext4"),
            SimpleNamespace(mountpoint=tmp_path, fstype=kind),
        ]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)

    assert claim_module.CACHED_SILENCE > 60 + claim_module.BEAT_INTERVAL
    monkeypatch.setattr(claim_module, "BEAT_INTERVAL", 1e6)
    monkeypatch.setattr(claim_module, "SILENCE", 0)
    monkeypatch.setattr(claim_module, "CACHED_SILENCE", 1e6)
    state = Location.of(tmp_path / "state")
    mount("the earlier job")
    with claim(state) as first:
        rewrite(first, machine="another")
        mount("the later job")
        late_heartbeat = threading.Timer(0.4, first.heartbeat.write_json, [1.0])
        late_heartbeat.start()
        with pytest.raises(DemosaicError, match="Another job"), claim(state):
            pass
        late_heartbeat.join()
        first.check()


def test_a_deleted_claim_is_noticed_though_its_attributes_are_remembered(tmp_path, monkeypatch):
    with claim(Location.of(tmp_path)) as held, monkeypatch.context() as patch:
        patch.setattr(os, "stat", functools.cache(os.stat))
        assert held.record.exists()
        os.unlink(held.record.url)
        assert held.record.exists()
        with pytest.raises(JobStopped):
            held.check()


def test_a_claim_of_an_unknown_version_is_respected(tmp_path):
    with claim(Location.of(tmp_path)) as held:
        held.record.write_json({"version": 99})
        with pytest.raises(DemosaicError, match="another version"), claim(Location.of(tmp_path)):
            pass


def test_an_output_that_cannot_be_written_is_refused(tmp_path, bucket):
    (tmp_path / "file").touch()
    for output in (Location.of(tmp_path / "file"), Location.of("s3://absent", bucket.storage_options)):
        with pytest.raises(DemosaicError, match="cannot be written"), claim(output / "state"):
            pass
