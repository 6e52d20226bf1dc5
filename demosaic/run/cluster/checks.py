"""What a job needs of a worker, and whether a worker has it."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from demosaic.core.errors import size_text
from demosaic.run.claim import Claim
from demosaic.run.stopping import explain
from demosaic.storage.listing import input_at, zarr_marker_in
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX

if TYPE_CHECKING:
    from distributed import Worker

WORKER_OVERHEAD = 250 * 2**20  # an interpreter with our libraries loaded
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
