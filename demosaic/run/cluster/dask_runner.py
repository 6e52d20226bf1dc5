"""Runs a job's tasks on a dask cluster, a bounded number at a time.

Everything that waits on the network runs on the client's event loop. The job's thread only reads a queue,
so it notices a lost scheduler, a lack of workers or Ctrl-C whatever dask is waiting for.
"""

import asyncio
import concurrent.futures
import contextlib
import itertools
import operator
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Coroutine, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.run.claim import claims
from demosaic.run.cluster.checks import Needs, WorkerCheck
from demosaic.run.cluster.connection import Connection
from demosaic.run.cluster.sealing import COMPILING_TOPIC, seal
from demosaic.run.runner import Task, TaskT
from demosaic.run.stopping import RESUME
from demosaic.stencil.runtime.listeners import announce_compiling
from demosaic.storage.credentials import redact

if TYPE_CHECKING:
    from distributed import Future

_TICK = 0.25  # seconds between looks at the cluster's health
_STARTING_TICK = 0.02
_PROBED_INPUTS = 8  # every task carries the check, so it must stay small

_Finished = queue.SimpleQueue[tuple[str, Any]]


class DaskRunner:
    in_process = False

    def __init__(self, connection: Connection, needs: Needs, timeout: float) -> None:
        self._connection, self._client, self._timeout = connection, connection.client, timeout
        self._loop = cast(Any, self._client.loop).asyncio_loop
        self._address = self._client.scheduler.address
        probed = needs.readable[:: max(1, -(-len(needs.readable) // _PROBED_INPUTS))]
        self._check = pickle.dumps(WorkerCheck(replace(needs, readable=probed), claims(needs.writable)))
        self._futures: dict[str, Future] = {}
        self._coroutines: set[concurrent.futures.Future[Any]] = set()
        self._threads: dict[str, int] = {}
        self._started = False
        self._answered_at = self._had_workers_at = time.monotonic()
        self._spawn(self._count_threads())
        self._loop.call_soon_threadsafe(self._hear_of_compiling)

    @property
    def slots(self) -> int:
        return max(1, sum(self._threads.values()), self._connection.planned_slots)

    def check_workers(self) -> None:
        """Wait for workers and check them all. One that joins later is checked by its first task."""
        # An adaptive cluster asks for its first worker only when it has a task.
        bait = self._client.submit(int, key=f"demosaic-wait-{uuid.uuid4().hex}")
        try:
            while sum(self._threads.values()) < self._connection.starting_slots:
                self._refuse_if_unwell()
                time.sleep(_STARTING_TICK)
        finally:
            bait.release()
        answers = self._spawn(self._ask_workers())
        while concurrent.futures.wait([answers], _TICK).not_done:
            self._refuse_if_unwell()
        if answers.exception():
            raise DemosaicError(self._lost())
        for address, answer in answers.result().items():
            if isinstance(answer, str):
                raise DemosaicError(answer)
            if isinstance(answer, Exception) and not isinstance(answer, OSError):  # OSError: it has left
                raise DemosaicError(
                    f"The worker at {address} cannot run our tasks ({answer!r}). "
                    "Give it the same versions of Python, dask and demosaic as this job."
                )
        self._started = True

    def run(self, tasks: Iterable[TaskT]) -> Iterator[tuple[TaskT, Any]]:
        from distributed import KilledWorker

        finished: _Finished = queue.SimpleQueue()
        running: dict[str, TaskT] = {}
        # dask blames every task that a dead worker held. Each gets a second trial, apart from the others.
        suspects: deque[TaskT] = deque()
        on_trial, waiting = None, iter(tasks)
        while True:
            room = self.slots * self._connection.tasks_per_slot - len(running)
            fresh: list[TaskT] = []
            if room >= self.slots // 4:  # a submission costs the scheduler more than a task, so batch them
                fresh += itertools.islice(waiting, max(room, 0))
            running.update(zip(self._submit(fresh, finished), fresh, strict=True))
            if suspects and on_trial not in running:
                [on_trial] = self._submit([suspects[0]], finished)
                running[on_trial] = suspects.popleft()
            if not running:
                return
            for key, answer in self._collect(finished):
                self._futures.pop(key).release()
                if isinstance(answer, KilledWorker) and key != on_trial:
                    suspects.append(running.pop(key))
                else:
                    yield running.pop(key), self._outcome(answer)

    def close(self) -> None:
        """Withdraw our tasks from the scheduler."""
        for coroutine in list(self._coroutines):
            with contextlib.suppress(RuntimeError):  # the loop closed with its client
                coroutine.cancel()
        while self._futures:
            self._futures.popitem()[1].release()

    def _submit(self, tasks: Sequence[Task], finished: _Finished) -> list[str]:
        if not tasks:
            return []
        keys = [f"demosaic-{uuid.uuid4().hex}" for _ in tasks]
        calls = [seal(self._check, task) for task in tasks]
        try:
            futures = self._client.map(operator.call, calls, key=keys, pure=False)
        except Exception:
            self._stop_if_unwell()
            raise
        self._futures.update(zip(keys, futures, strict=True))
        for future in futures:
            self._spawn(_fetch(future, finished))
        return keys

    def _collect(self, finished: _Finished) -> list[tuple[str, Any]]:
        """What has finished, waiting one tick at most."""
        try:
            answers = [finished.get(timeout=_TICK)]
        except queue.Empty:
            self._stop_if_unwell()
            return []
        return answers + [finished.get() for _ in range(finished.qsize())]

    def _outcome(self, answer: Any) -> Any:
        from distributed import KilledWorker

        if isinstance(answer, bytes):
            return pickle.loads(answer)
        if isinstance(answer, KilledWorker):
            return answer
        # A task's own exception arrives as bytes, so anything else is a fault of the cluster.
        if isinstance(answer, str):
            raise JobStopped(f"{answer} {RESUME}")
        self._stop_if_unwell()
        if isinstance(answer, OSError) or getattr(answer, "reason", None) == "scheduler-connection-lost":
            raise JobStopped(f"{self._lost()} {RESUME}")
        raise JobStopped(f"The cluster at {self._address} dropped a task ({redact(str(answer))}). {RESUME}")

    def _refuse_if_unwell(self) -> None:
        if fault := self._fault():
            raise DemosaicError(fault)

    def _stop_if_unwell(self) -> None:
        if fault := self._fault():
            raise JobStopped(f"{fault} {RESUME}")

    def _fault(self) -> str | None:
        if self._client.status != "running" or time.monotonic() - self._answered_at > max(self._timeout, 60):
            return self._lost()
        if self._answered_at - self._had_workers_at > self._timeout:
            return (
                f"No workers were available at {self._address} for {self._timeout:g} seconds. "
                f"{self._connection.advice}"
            )
        short = sum(self._threads.values()) < self._connection.starting_slots
        return self._connection.fault() if short else None

    def _lost(self) -> str:
        return f"The connection to the scheduler at {self._address} was lost."

    def _hear_of_compiling(self) -> None:
        with contextlib.suppress(Exception):  # a lost scheduler is reported by `_fault`
            self._client.subscribe_topic(COMPILING_TOPIC, lambda event: announce_compiling())

    def _spawn(self, coroutine: Coroutine[Any, Any, Any]) -> concurrent.futures.Future[Any]:
        handle = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        self._coroutines.add(handle)
        handle.add_done_callback(self._coroutines.discard)
        return handle

    async def _ask_workers(self) -> dict[str, Any]:
        sealed = seal(self._check, None)

        async def in_thread(dask_worker: Any) -> str | bytes:
            # Storage calls block, and on the worker's event loop they would silence its heartbeat.
            return await asyncio.to_thread(sealed, dask_worker)

        return await self._client.run(in_thread, on_error="return")

    async def _count_threads(self) -> None:
        while self._client.status == "running":
            with contextlib.suppress(OSError):
                # Leaves out workers that have paused for lack of memory.
                self._threads = await self._client.scheduler.ncores_running()
                self._answered_at = time.monotonic()
                if self._threads:
                    self._had_workers_at = self._answered_at
            await asyncio.sleep(4 * _TICK if self._started else _STARTING_TICK)


async def _fetch(future: "Future", finished: _Finished) -> None:
    """Queue the future's result. The client merges the fetches that overlap into one request."""
    try:
        answer = await future
    except Exception as error:
        answer = error
    finished.put((str(future.key), answer))
