"""The process that imports dask and this package once, and then forks the local workers from itself.

Those imports are a large part of a short job. So this module needs none of them, and a command can start the
nursery before it does anything else.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator

# dask's default trim threshold hands each tile's memory back to the system, to be faulted in again.
WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}

_waiting: list[subprocess.Popen[bytes]] = []


@contextlib.contextmanager
def nursery_started_early(*modules: str) -> Iterator[None]:
    """It imports `modules` at once, and is ended with the block if `take_nursery` has not been called."""
    with contextlib.suppress(OSError):  # which the job reports if it does need workers
        _waiting.append(take_nursery(*modules))
    try:
        yield
    finally:
        while _waiting:
            with _waiting.pop() as unused:
                unused.kill()


def take_nursery(*modules: str) -> subprocess.Popen[bytes]:
    """It runs `nursery_program`, and is the caller's to end."""
    if _waiting:
        return _waiting.pop()
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    with _interrupts_blocked():
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "demosaic.run.nursery_program", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": search_path},
        )


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A child inherits this thread's mask, so Ctrl-C reaches the client alone."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
