"""Running a job's tasks so that a fault costs only the work that it belongs to."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from demosaic.run.runner import Runner, TaskT
from demosaic.run.stopping import stops_job


def run_tasks(
    runner: Runner,
    tasks: Iterable[TaskT],
    failed: Callable[[TaskT, BaseException], Any],
    split: Callable[[TaskT], Sequence[TaskT]] = lambda task: (),
) -> Iterator[tuple[TaskT, Any]]:
    """Each task with its result, as they finish. A fault that would strike every task is raised.

    A task that fails, perhaps by killing its worker, is tried again as the smaller ones that `split` gives.
    That finds the input to blame and spares the others. If there are none, `failed` gives its result.
    """
    while tasks:
        again: list[TaskT] = []
        for task, outcome in runner.run(tasks):
            if not isinstance(outcome, BaseException):
                yield task, outcome
            elif stops_job(outcome):
                raise outcome
            elif smaller := split(task):
                again += smaller
            else:
                yield task, failed(task, outcome)
        tasks = again
