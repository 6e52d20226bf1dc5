"""The program that a local worker runs. It ends when its standard input closes, as the client dies."""

import asyncio
import contextlib
import logging
import os
import pickle
import shutil
import sys
import threading
from typing import Any

import dask
from distributed import Worker


def main() -> None:
    joined = os.dup(1)
    os.dup2(2, 1)  # standard output belongs to the job's results
    try:
        settings = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    threading.Thread(target=_end_with_client, args=(settings["local_directory"],), daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set({"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []})
    asyncio.run(_work(settings, joined))


async def _work(settings: dict[str, Any], joined: int) -> None:
    # No memory limit: the plan has fitted the tasks already, and dask would pause the worker for good.
    worker = await Worker(
        nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0, **settings
    )
    with contextlib.suppress(BrokenPipeError):
        os.write(joined, b"1")
    await worker.finished()
    os._exit(0)  # without waiting for a task that nobody wants any more


def _end_with_client(scratch: str) -> None:
    os.read(0, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main()
