import copy
import os
import signal
import subprocess
import sys
import urllib.request
from dataclasses import replace

import dask
import distributed
import psutil
import pytest

from demosaic import DemosaicError
from demosaic.batch.options import JobOptions
from demosaic.run.cluster import connect
from demosaic.run.nursery import nursery_started_early
from tests.support.services import LOOPBACK, PATIENCE, alive, free_port, listening_hosts, wait_for

UNGUARDED = """
import os, sys
from demosaic.run.cluster import Needs, connect
from demosaic.batch.options import JobOptions
from demosaic.storage.location import Location

print("started")
needs = Needs(False, 1, "", [], Location.of("state"))
for workers in (None, 1):
    with connect(JobOptions(output="out", workers=workers), needs) as runner:
        [(_, pid)] = runner.run([lambda: os.getpid()])
        print(pid == os.getpid(), "distributed" in sys.modules)
"""


def outcomes(runner, *tasks):
    found = dict(runner.run(tasks))
    return [found[task] for task in tasks]


def test_a_local_cluster_is_private_and_leaves_no_trace(needs, profile, capfd):
    pytest.importorskip("bokeh")
    pytest.importorskip("cryptography")
    me, port = psutil.Process(), free_port()
    import distributed.dashboard.scheduler

    before = dict(os.environ), copy.deepcopy(dask.config.config), set(me.children())
    options = JobOptions(output="out", cluster=profile("local", workers=2, dashboard=port, tls=True))
    with connect(options, needs) as runner:
        [nursery] = set(me.children()) - before[2]
        workers = nursery.children()
        assert (len(workers), runner.slots, runner.in_process) == (2, 2, False)
        assert listening_hosts([me, *workers]) == {LOOPBACK}
        with urllib.request.urlopen(f"http://{LOOPBACK}:{port}/status") as page:
            assert b"Dask" in page.read()
        arenas, address, _ = outcomes(
            runner,
            lambda: os.environ["MALLOC_ARENA_MAX"],
            lambda: distributed.get_worker().address,
            lambda: print("stray", flush=True),
        )
        assert (arenas, address[:16]) == ("1", "tls://127.0.0.1:")
        assert dask.config.get("scheduler", None) == before[1].get("scheduler")
    assert not any(alive(worker) for worker in (nursery, *workers))
    assert (dict(os.environ), dask.config.config) == before[:2]
    assert capfd.readouterr() == ("", "stray\n")


def test_a_task_that_kills_its_workers_fails_alone(needs):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        connect(JobOptions(output="out", workers=1), needs) as runner,
    ):
        deadly, *others = outcomes(runner, lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: 1, lambda: 2)
    assert isinstance(deadly, distributed.KilledWorker)
    assert others == [1, 2]


def test_a_killed_nursery_takes_its_workers_along_and_is_replaced(needs):
    with connect(JobOptions(output="out", workers=2), needs) as runner:
        nursery = psutil.Process(*outcomes(runner, lambda: os.getppid()))
        workers = nursery.children()
        nursery.kill()
        wait_for(lambda: not any(map(alive, workers)))
        [parent] = outcomes(runner, lambda: os.getppid())
        assert parent != nursery.pid and psutil.Process(parent).ppid() == os.getpid()


def test_a_nursery_that_was_started_early_is_used_or_else_ended(needs):
    me = psutil.Process()
    for is_needed in (True, False):
        before = set(me.children())
        with nursery_started_early():
            [nursery] = set(me.children()) - before
            if is_needed:
                with connect(JobOptions(output="out", workers=1), needs) as runner:
                    assert outcomes(runner, lambda: os.getppid()) == [nursery.pid]
        assert not alive(nursery)


def test_workers_that_cannot_start_are_reported(needs, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    options = JobOptions(output="out", workers=1)
    with pytest.raises(DemosaicError, match="keeps ending with status 1"), connect(options, needs):
        pass


def test_a_script_needs_no_main_guard_and_a_small_job_no_dask(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, timeout=PATIENCE)
    assert (run.stdout.decode().splitlines(), run.stderr) == (["started", "True False", "False True"], b"")


def test_a_task_in_process_that_fails_spares_the_next(needs):
    with connect(JobOptions(output="out"), replace(needs, parallel=False)) as runner:
        seen = [outcome for _, outcome in runner.run([lambda: "first", lambda: 1 / 0, lambda: "last"])]
    assert isinstance(seen.pop(1), ZeroDivisionError)
    assert seen == ["first", "last"]
