"""What a job sees of the place where its tasks run."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

# Picklable, harmless to repeat, and with a small result.
Task = Callable[[], Any]
TaskT = TypeVar("TaskT", bound=Task)


class Runner(Protocol):
    in_process: bool

    @property
    def slots(self) -> int:
        """How many tasks run at once; for a cluster that is still growing, how many will."""

    def run(self, tasks: Iterable[TaskT]) -> Iterator[tuple[TaskT, Any]]:
        """Yield each task as it finishes, with its result or the exception that it raised.

        Tasks are drawn lazily, a bounded number at a time. Raises JobStopped if the cluster is lost.
        """


class InProcessRunner:
    """Runs tasks one after another, for jobs too small to repay starting workers."""

    in_process = True
    slots = 1

    def run(self, tasks: Iterable[TaskT]) -> Iterator[tuple[TaskT, Any]]:
        for task in tasks:
            try:
                outcome = task()
            except Exception as error:
                outcome = error
            yield task, outcome
