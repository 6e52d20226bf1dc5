"""A cluster on this machine: dask's LocalCluster, with workers of one thread each.

They are dask Workers, but started as plain subprocesses in place of dask's Nanny. A Nanny spawns through
multiprocessing, which runs the user's script again unless it has a `__main__` guard, and it sets the
workers' environment by changing the client's.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from typing import Any

from demosaic.run.cluster.connection import (
    LOOPBACK,
    Connection,
    close_with,
    dashboard_options,
    open_client,
    quieten,
    security,
)
from demosaic.run.cluster.profile import Profile

# dask's default trim threshold hands each tile's memory back to the system, to be faulted in again.
WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_FAILED_STARTS = 3


def start_local(stack: contextlib.ExitStack, profile: Profile, count: int) -> Connection:
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="demosaic-", ignore_cleanup_errors=True))
    workers = stack.enter_context(contextlib.closing(LocalWorkers(count)))

    # Imported only now, so that the workers load their copies at the same time.
    import dask
    from distributed import LocalCluster

    quieten(stack)
    keys = security(stack, profile.tls, scratch)
    settings: dict[str, Any] = {"distributed.scheduler.work-stealing-interval": "100ms"}
    if not profile.dashboard:
        settings |= {"distributed.scheduler.http.routes": [], "distributed.worker.profile.enabled": False}
    with dask.config.set(settings):
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            security=keys,
            silence_logs=False,
            scheduler_kwargs={**dashboard_options(profile.dashboard), "local_directory": scratch},
        )
    close_with(stack, cluster)
    stack.callback(workers.close)  # first, or the scheduler would wait for them
    workers.join(scheduler_ip=cluster.scheduler_address, security=keys, local_directory=scratch)
    client = open_client(stack, cluster)
    return Connection(client, count, count, fault=lambda: workers.fault, advice="Raise --worker-timeout.")


class LocalWorkers:
    """Keeps `count` workers running. They load their libraries at once, and connect on `join`."""

    def __init__(self, count: int) -> None:
        self.fault: str | None = None
        self._settings = b""
        self._may_join = threading.Event()
        self._lock = threading.Lock()
        self._closed = False
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._keepers = [threading.Thread(target=self._keep, args=(n,), daemon=True) for n in range(count)]
        for keeper in self._keepers:
            keeper.start()

    def join(self, **settings: Any) -> None:
        """Give the workers their arguments. The same pipe tells them when the client dies."""
        self._settings = pickle.dumps(settings)
        self._may_join.set()

    def close(self) -> None:
        # Tasks are harmless to interrupt, and a worker holds nothing else worth waiting for.
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._may_join.set()
        for keeper in self._keepers:
            keeper.join()

    def _keep(self, number: int) -> None:
        if hasattr(signal, "pthread_sigmask"):
            # The worker inherits this thread's mask, so Ctrl-C reaches the client alone.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        failures = 0
        while failures < _FAILED_STARTS:
            try:
                with self._lock:
                    if self._closed:
                        return
                    process = self._processes[number] = _spawn()
            except OSError as error:
                self.fault = f"A local worker cannot be started: {error}."
                return
            failures = 0 if self._serve(process) else failures + 1
        self.fault = f"A local worker keeps ending with status {process.returncode} as it starts."

    def _serve(self, process: subprocess.Popen[bytes]) -> bool:
        """Wait for the worker to end, and say whether it ever reached the scheduler."""
        assert process.stdin and process.stdout
        self._may_join.wait()
        with contextlib.suppress(BrokenPipeError), process:
            process.stdin.write(self._settings)
            process.stdin.flush()
            joined = bool(process.stdout.read(1))
            process.wait()
            return joined
        return False


def _spawn() -> subprocess.Popen[bytes]:
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "demosaic.run.cluster.local_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": search_path},
    )
