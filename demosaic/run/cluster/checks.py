"""What a job needs of a worker, and the wrapper that keeps its tasks off any worker that lacks it."""

import pickle
import traceback
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import JobStopped, size_text
from demosaic.run.claim import Claim
from demosaic.run.runner import Task
from demosaic.run.stopping import RESUME, explain, stops_job
from demosaic.stencil.runtime.listeners import on_compiling
from demosaic.storage.listing import input_at, zarr_marker_in
from demosaic.storage.location import Location, redact
from demosaic.storage.publishing import PARTIAL_SUFFIX
from demosaic.version import __version__

if TYPE_CHECKING:
    from distributed import Worker

WORKER_OVERHEAD = 250 * 2**20  # an interpreter with our libraries loaded
COMPILING_TOPIC = "demosaic-compiling"  # of the event by which a worker tells the client
_SHARE_STORAGE = "Use storage that every worker sees under the same name."

_passed: set[tuple[str, str]] = set()


@dataclass(frozen=True)
class Needs:
    parallel: bool  # whether the job is large enough to repay starting workers
    task_memory: int  # bytes, at the peak of one task
    memory_remedy: str  # a sentence that names the setting to lower
    readable: Sequence[Location]
    writable: Location  # the job's state folder
    modules: Sequence[str] = ()  # that its tasks import, which local workers are quicker to do together


def check_memory(needs: Needs, per_thread: float) -> str | None:
    if needs.task_memory <= per_thread:
        return None
    return (
        f"has {size_text(per_thread)} of memory per thread, and a task needs {size_text(needs.task_memory)}. "
        f"Give the workers more memory or fewer threads. {needs.memory_remedy}"
    )


@dataclass(frozen=True)
class WorkerCheck:
    """Runs once on each worker."""

    needs: Needs
    claims: Sequence[Claim]  # a worker that cannot see these has another disk at the same path
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def fault(self, worker: "Worker") -> str | None:
        """What this worker lacks, worded to follow its name."""
        key = (self.key, worker.address)
        if key in _passed:
            return None
        fault = self._memory_fault(worker) or self._input_fault() or self._output_fault()
        if fault is None:
            _passed.add(key)
        return fault

    def _memory_fault(self, worker: "Worker") -> str | None:
        limit = worker.memory_manager.memory_limit
        return check_memory(self.needs, limit / worker.state.nthreads) if limit else None

    def _input_fault(self) -> str | None:
        for location in self.needs.readable:
            try:
                item = input_at(location)
                if item is None:
                    return f"cannot find {location}. {_SHARE_STORAGE}"
                if file := zarr_marker_in(location) if item.is_folder else item:
                    file.location.read(0, min(1, file.size))
            except Exception as error:
                return f"cannot read {location}. {explain(error)}"
        return None

    def _output_fault(self) -> str | None:
        state = self.needs.writable
        probe = state / f"probe.{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
        try:
            if self.claims and not any(one.is_held() for one in self.claims):
                return f"does not see this job's files in {state}. {_SHARE_STORAGE}"
            probe.write(b"probe", durable=False)
            probe.remove()
        except Exception as error:
            return f"cannot write in {state}. {explain(error)}"
        return None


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
            from demosaic.run.cluster.checks import run_checked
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
