"""What the nursery runs: it keeps the local workers alive until its input closes, as the client dies.

Its arguments are modules to import. Its input then brings the number of workers, more modules, and the
workers' settings. It writes a byte for each worker that reaches the scheduler, and ends if one fails before
that.
"""

import asyncio
import contextlib
import gc
import importlib
import logging
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import threading
from collections.abc import Iterable
from multiprocessing.connection import wait
from typing import Any

# Elsewhere forking is unsafe or unknown, and each worker imports for itself.
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def main() -> None:
    joined = os.dup(1)
    os.dup2(2, 1)  # standard output belongs to the job's results
    gc.disable()
    _import(["distributed", *sys.argv[1:]])
    try:
        count, modules = pickle.load(sys.stdin.buffer)
        _import(modules)
        settings = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    gc.freeze()  # so that no worker searches the libraries for garbage, and copies their pages to do it
    gc.enable()
    status = _keep_workers(count, settings, joined)
    if status is None:
        shutil.rmtree(settings["local_directory"], ignore_errors=True)
    os._exit(status or 0)


def _import(modules: Iterable[str]) -> None:
    for name in modules:
        # dask.array does without scipy, which no task of ours needs, and which takes as long as dask itself.
        hidden: Any = {"scipy": None} if name == "dask.array" and "scipy" not in sys.modules else {}
        sys.modules.update(hidden)
        with contextlib.suppress(Exception):  # a task that needs it will say what is wrong
            importlib.import_module(name)
        for each in hidden:
            del sys.modules[each]


def _keep_workers(count: int, settings: dict[str, Any], joined: int) -> int | None:
    """The status of a worker that could not start, or None once the client has gone."""
    workers: dict[Any, Any] = {}  # by the pipe on which each says that it has joined, and that closes with it
    started = set()

    def end_workers() -> None:
        for worker in workers.values():
            worker.kill()
        for worker in workers.values():
            worker.join()

    def leave(*_: Any) -> None:
        end_workers()
        os._exit(0)

    signal.signal(signal.SIGTERM, leave)
    try:
        while True:
            while len(workers) < count:
                news, own_end = _PROCESSES.Pipe(duplex=False)
                with own_end:
                    worker = _PROCESSES.Process(target=_work, args=(settings, own_end))
                    worker.start()
                workers[news] = worker
            ready = wait([0, *workers, *(worker.sentinel for worker in workers.values())])
            if 0 in ready:
                return None
            for news, worker in list(workers.items()):
                if news in ready and news not in started:
                    with contextlib.suppress(EOFError, BrokenPipeError):
                        os.write(joined, news.recv_bytes())
                        started.add(news)
                        continue
                if news in ready or worker.sentinel in ready:
                    worker.join()
                    del workers[news]
                    if news not in started:
                        return worker.exitcode or 1
                    started.remove(news)
    finally:
        end_workers()


def _work(settings: dict[str, Any], news: Any) -> None:
    import dask
    from distributed import Worker

    async def serve() -> None:
        # No memory limit: the plan has fitted the tasks already, and dask would pause the worker for good.
        worker = await Worker(
            nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0, **settings
        )
        news.send_bytes(b"1")
        await worker.finished()
        os._exit(0)  # without waiting for a task that nobody wants any more

    def end_with_nursery() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_nursery, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set({"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []})
    asyncio.run(serve())


if __name__ == "__main__":
    main()
