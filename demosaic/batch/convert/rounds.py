"""A job's tasks, as a plain sequence of rounds. The tasks of a round may run anywhere, in any order.

The first round takes the inputs several to a task, and finishes those that are small. The large ones that it
has begun then go through their own rounds together: tiles, coarser levels, a last check, and finishing.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from demosaic.batch.convert import sizing
from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.estimate import Estimate
from demosaic.batch.convert.history import Fate, ImageReceipt
from demosaic.batch.convert.request import Input, Job
from demosaic.batch.convert.tracker import Tracker
from demosaic.batch.convert.windows import convert_windows
from demosaic.core.errors import DemosaicError, with_traceback
from demosaic.core.sequences import batched
from demosaic.run.runner import Runner
from demosaic.run.stopping import stops_job
from demosaic.run.tasks import run_tasks
from demosaic.run.writing import Round, Writing, Written, tidy, tidying_rounds
from demosaic.storage.credentials import redact


def convert_all(job: Job, estimate: Estimate, runner: Runner, tracker: Tracker) -> None:
    plan, size = estimate.plan, estimate.task_size(runner.slots)
    large: list[Conversion] = []
    for task, outcome in run_tasks(runner, _batches(job, estimate, size), _all_failed, _one_by_one):
        tracker.settle_batch(task.inputs, outcome.fates, outcome.begun)
        large += outcome.begun
    tracker.flush()
    # No more at once than keep the workers busy, so that images finish one after another.
    for group in batched(large, runner.slots):
        images = [
            _UnderWay(conversion, Writing(conversion.sink, bool(conversion.kept)), size)
            for conversion in group
        ]
        for image in images:
            if image.conversion.kept and (found := plan.damaged.get(image.conversion.input.name)):
                image.writing.add(written := Written(kept=found.sound_tiles))
                tracker.advance(written)
        _run_rounds(images, runner, tracker)


@dataclass
class _UnderWay:
    conversion: Conversion
    writing: Writing
    size: sizing.TaskSize
    failure: str | None = None
    in_one_task: bool = False  # which may be cutting a small part out of a vast store

    def rounds(self) -> Iterator[Round]:
        conversion, done = self.conversion, self.writing.tiles
        batches = sizing.window_batches(conversion, self.size)
        left = ([[tile for tile in window if tile not in done] for window in batch] for batch in batches)
        yield (functools.partial(convert_windows, conversion, batch) for batch in left if any(batch))
        confirm = functools.partial(conversion.confirm, thorough=True, whole=not self.in_one_task)
        yield from self.writing.later_rounds(conversion.job.options.preview, confirm)

    @property
    def fate(self) -> Fate:
        if self.failure:
            return Fate.of(self.conversion.input, failure=self.failure)
        sink, tiles = self.writing.sink, sorted(self.writing.tiles.values())
        if sink.stages_tiles:  # those are gone, and only their measures are of use
            tiles = [one._replace(sizes=[], checksum=None) for one in tiles if one.tile.level == 0]
        return Fate.of(self.conversion.input, ImageReceipt(sink.record, tiles, self.writing.files))


@dataclass
class _BatchOutcome:
    fates: list[Fate] = field(default_factory=list)
    begun: list[Conversion] = field(default_factory=list)  # too large for one task


@dataclass(frozen=True, repr=False)
class _Batch:
    job: Job
    inputs: Sequence[Input]
    opened: dict[str, Conversion]  # by the plan
    size: sizing.TaskSize

    def __call__(self) -> _BatchOutcome:
        """A second thread finishes each image, and so waits for the disk while the next one is made."""
        outcome = _BatchOutcome()
        finishing: list[Future[Fate]] = []
        with ThreadPoolExecutor(1, "demosaic-finish") as thread:
            for input in self.inputs:
                rest = None
                try:
                    rest = self._convert(input, outcome)
                except Exception as error:
                    outcome.fates.append(Fate.of(input, failure=_reason(error, input)))
                outcome.fates += [one.result() for one in finishing]
                finishing = [thread.submit(rest)] if rest else []
        outcome.fates += [one.result() for one in finishing]
        return outcome

    def _convert(self, input: Input, outcome: _BatchOutcome) -> Callable[[], Fate] | None:
        """Make a small image's full resolution, and return what is left to do. Only begin a large one."""
        known = self.opened.get(input.name)
        conversion = (replace(known, job=self.job) if known else Conversion.open(self.job, input)).settled()
        try:
            image = _UnderWay(conversion, conversion.begin(), self.size, in_one_task=True)
            sink = conversion.sink
            divisible = conversion.grid.tile_count if conversion.windowed else conversion.grid.frames
            large = (
                divisible > 1 and sink.info.pixels > self.size.usual and not conversion.stays_on_one_worker
            )
            if not sink.brief and (large or input.is_repair):
                outcome.begun.append(conversion)
                return None
            rounds = image.rounds()
            for task in next(rounds):
                image.writing.add(task())
            return functools.partial(_finished, image, rounds)
        finally:
            conversion.release()


def _finished(image: _UnderWay, rounds: Iterator[Round]) -> Fate:
    try:
        for task in itertools.chain.from_iterable(rounds):
            image.writing.add(task())
        tidy(image.writing.sink)
    except Exception as error:
        image.failure = _reason(error, image.conversion.input)
    return image.fate


def _batches(job: Job, estimate: Estimate, size: sizing.TaskSize) -> Iterator[_Batch]:
    def task(inputs: list[Input]) -> _Batch:
        opened = estimate.plan.opened
        return _Batch(job, inputs, {one.name: opened[one.name] for one in inputs if one.name in opened}, size)

    inputs: list[Input] = []
    weight = 0
    for input in estimate.plan.pending:
        if inputs and weight + estimate.weight(input) > size.usual:
            yield task(inputs)
            inputs, weight = [], 0
        inputs.append(input)
        weight += estimate.weight(input)
    yield task(inputs)


def _one_by_one(task: _Batch) -> list[_Batch]:
    return [replace(task, inputs=[input]) for input in task.inputs] if len(task.inputs) > 1 else []


def _all_failed(task: _Batch, error: BaseException) -> _BatchOutcome:
    return _BatchOutcome([Fate.of(input, failure=_reason(error, input)) for input in task.inputs])


@dataclass(frozen=True, repr=False)
class _ImageTask:
    image: int  # its place in its group
    call: Callable[[], Written]

    def __call__(self) -> Written:
        return self.call()


def _run_rounds(images: list[_UnderWay], runner: Runner, tracker: Tracker) -> None:
    def fail(task: _ImageTask, error: BaseException) -> Written:
        image = images[task.image]
        image.failure = image.failure or _reason(error, image.conversion.input)
        return Written()

    def run(rounds: dict[int, Round]) -> None:
        tasks = (
            _ImageTask(index, call)
            for index, calls in rounds.items()
            for call in itertools.takewhile(lambda _: not images[index].failure, calls)  # noqa: B023
        )
        for task, written in run_tasks(runner, tasks, fail):
            images[task.image].writing.add(written)
            tracker.advance(written)

    live = {index: image.rounds() for index, image in enumerate(images)}
    while live:
        rounds = {index: _next_round(images[index], each) for index, each in live.items()}
        for index in [index for index, tasks in rounds.items() if tasks is None]:
            del live[index]
            tracker.settle(images[index].fate)
            images[index].conversion.release()
        tracker.flush()
        run({index: tasks for index, tasks in rounds.items() if tasks is not None})
    # Only now that the journal vouches for them.
    for each in zip(*(tidying_rounds(image.writing.sink) for image in images), strict=True):
        run(dict(enumerate(each)))


def _next_round(image: _UnderWay, rounds: Iterator[Round]) -> Round | None:
    try:
        return None if image.failure else next(rounds, None)
    except Exception as error:
        image.failure = _reason(error, image.conversion.input)
        return None


def _reason(error: BaseException, input: Input) -> str:
    """Why an input fails alone. A fault that would strike the others too is raised again."""
    if stops_job(error):
        raise error
    if isinstance(error, DemosaicError):
        return str(error)
    fault = f"{type(error).__name__}: {with_traceback(error)}"
    return redact(f"{input.entry.location} could not be converted: {fault}")
