"""The wrapper in which a task travels, which keeps it off any worker that fails the job's checks."""

import pickle
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import JobStopped
from demosaic.run.runner import Task
from demosaic.run.stopping import RESUME, explain, stops_job
from demosaic.stencil.runtime.listeners import on_compiling
from demosaic.storage.credentials import redact
from demosaic.version import __version__

if TYPE_CHECKING:
    from distributed import Worker

COMPILING_TOPIC = "demosaic-compiling"  # of the event by which a worker tells the client


def seal(check: bytes, task: Task | None) -> Callable[..., str | bytes]:
    """A call that returns the worker's fault as text, or else the pickled outcome of `task`.

    A nested function is pickled by value. So the scheduler needs no demosaic, a worker with another version
    can say so before it unpickles anything of ours, and no log can print the credentials that a task holds.
    """
    import cloudpickle

    payload, version = cloudpickle.dumps(task), __version__

    def sealed(worker: Any = None) -> str | bytes:
        from distributed import get_worker

        worker = worker or get_worker()
        name = f"The worker at {worker.address}"
        remedy = f"Install dask-demosaic {version} on every worker."
        try:
            import demosaic

            if demosaic.__version__ != version:
                return f"{name} has demosaic {demosaic.__version__}, and this job has {version}. {remedy}"
            from demosaic.run.cluster.sealing import run_checked
        except Exception as error:
            return f"{name} cannot import demosaic ({error}). {remedy}"
        return run_checked(worker, check, payload)

    return sealed


def run_checked(worker: "Worker", check: bytes, payload: bytes) -> str | bytes:
    import cloudpickle

    if fault := pickle.loads(check).fault(worker):
        return f"The worker at {worker.address} {fault}"
    try:
        task = pickle.loads(payload)
        with on_compiling(lambda: worker.log_event(COMPILING_TOPIC, worker.address)):
            return cloudpickle.dumps(None if task is None else task())
    except Exception as error:
        return cloudpickle.dumps(_portable(error))


def _portable(error: Exception) -> Exception:
    """`error` with its traceback as a note, or a stand-in if pickling would break it or change its kind."""
    import cloudpickle

    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = None
    if stops_job(error) and (copy is None or not stops_job(copy)):
        copy = JobStopped(f"{explain(error)} {RESUME}")
    elif copy is None:
        copy = RuntimeError(redact(f"{type(error).__name__}: {error}"))
    copy.add_note(redact("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__))))
    return copy
