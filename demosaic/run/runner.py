"""What a job sees of the place where its tasks run."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

# Picklable, harmless to repeat, and with a small result.
Task = Callable[[], Any]
TaskT = TypeVar("TaskT", bound=Task)


class Runner(Protocol):
    in_process: bool

    @property
    def slots(self) -> int:
        """How many tasks run at once; for a cluster that is still growing, how many will."""

    def run(self, backlog: deque[Iterator[TaskT]]) -> Iterator[tuple[TaskT, Any]]:
        """Yield each task as it finishes, with its result or the exception that it raised.

        Tasks are drawn lazily from the leftmost iterator, a bounded number at a time. The caller may add
        to either end of `backlog` meanwhile. Raises JobStopped if the cluster is lost.
        """


def next_task(backlog: deque[Iterator[TaskT]]) -> TaskT | None:
    while backlog:
        tasks = backlog[0]
        if (task := next(tasks, None)) is not None:
            return task
        backlog.remove(tasks)  # not popleft: the iterator itself may have added to the backlog
    return None


class InProcessRunner:
    """Runs tasks one after another, for jobs too small to repay starting workers."""

    in_process = True
    slots = 1

    def run(self, backlog: deque[Iterator[TaskT]]) -> Iterator[tuple[TaskT, Any]]:
        while (task := next_task(backlog)) is not None:
            try:
                outcome = task()
            except Exception as error:
                outcome = error
            yield task, outcome
