"""A cluster on this machine: dask's LocalCluster, with workers of one thread each.

They are dask Workers, but started by our nursery in place of dask's Nanny. A Nanny runs the user's script
again unless it has a `__main__` guard, and it sets the workers' environment by changing the client's.
"""

import contextlib
import pickle
import subprocess
import tempfile
import threading
from collections.abc import Sequence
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
from demosaic.run.nursery import take_nursery

_FAILED_STARTS = 3


def start_local(
    stack: contextlib.ExitStack, profile: Profile, count: int, modules: Sequence[str]
) -> Connection:
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="demosaic-", ignore_cleanup_errors=True))
    workers = stack.enter_context(contextlib.closing(LocalWorkers(count, modules)))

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
    """Keeps a nursery of `count` workers running. It imports `modules` at once; they connect on `join`."""

    def __init__(self, count: int, modules: Sequence[str]) -> None:
        self.fault: str | None = None
        self._count, self._modules, self._settings = count, modules, b""
        self._may_join = threading.Event()
        self._lock = threading.Lock()
        self._closed = False
        self._nursery: subprocess.Popen[bytes] | None = None
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def join(self, **settings: Any) -> None:
        """Give the workers their arguments. The same pipe tells the nursery when the client dies."""
        self._settings = pickle.dumps(settings)
        self._may_join.set()

    def close(self) -> None:
        # Tasks are harmless to interrupt, and a worker holds nothing else worth waiting for.
        with self._lock:
            self._closed = True
            if self._nursery:
                self._nursery.terminate()
        self._may_join.set()
        self._keeper.join()

    def _keep(self) -> None:
        failures = 0
        while failures < _FAILED_STARTS:
            try:
                with self._lock:
                    if self._closed:
                        return
                    nursery = self._nursery = take_nursery()
            except OSError as error:
                self.fault = f"A local worker cannot be started: {error}."
                return
            failures = 0 if self._serve(nursery) else failures + 1
        self.fault = f"A local worker keeps ending with status {nursery.returncode} as it starts."

    def _serve(self, nursery: subprocess.Popen[bytes]) -> bool:
        """Wait for the nursery to end, and say whether its workers all reached the scheduler."""
        assert nursery.stdin and nursery.stdout
        with contextlib.suppress(BrokenPipeError), nursery:
            nursery.stdin.write(pickle.dumps((self._count, self._modules)))
            nursery.stdin.flush()
            self._may_join.wait()
            nursery.stdin.write(self._settings)
            nursery.stdin.flush()
            joined = len(nursery.stdout.read(self._count)) == self._count
            nursery.wait()
            return joined
        return False
