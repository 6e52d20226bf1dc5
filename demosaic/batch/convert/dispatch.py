"""Hands a plan's work to a runner. Small files go several to a task; a large one is spread over many."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from demosaic.batch.convert import sizing, state, steps
from demosaic.batch.convert.ledger import Receipt
from demosaic.batch.convert.opening import open_image, settled
from demosaic.batch.convert.plan import Plan
from demosaic.batch.convert.recipe import Item, Recipe
from demosaic.batch.convert.steps import Conversion, Step
from demosaic.core.errors import DemosaicError
from demosaic.run.progress import Progress
from demosaic.run.runner import Runner
from demosaic.run.stopping import stops_job
from demosaic.storage.location import redact

_MOST_NOTES = 20  # the rest are in the dataset


@dataclass(frozen=True, repr=False)
class _Files:
    """Gives for each file its receipt, its conversion if that is too large for one task, or why it failed."""

    recipe: Recipe
    items: Sequence[Item]
    task_pixels: int

    def __call__(self) -> list[Receipt | Conversion | str]:
        return [self._convert(item) for item in self.items]

    def _convert(self, item: Item) -> Receipt | Conversion | str:
        try:
            image = settled(open_image(self.recipe, item))
            if steps.fits_in_memory(image):
                return steps.export_directly(image)
            conversion = steps.begin(image)
            pieces = image.grid.tile_count if image.windowed else image.grid.frames
            if pieces > 1 and image.grid.pixels > self.task_pixels:
                return conversion
            return conversion.run_here(self.task_pixels)
        except Exception as error:
            if stops_job(error):
                raise
            return _reason(error, item)
        finally:
            if item.image:
                item.image.release()


@dataclass(frozen=True, repr=False)
class _Part:
    name: str
    step: Step

    def __call__(self) -> Any:
        return self.step()


@dataclass
class _Spread:
    conversion: Conversion
    stages: Iterator[Iterator[Step]]
    running: int = 0
    all_sent: bool = False


@dataclass
class Dispatch:
    plan: Plan
    recipe: Recipe
    runner: Runner
    progress: Progress
    receipts: dict[str, Receipt] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def run(self) -> None:
        self._items = {item.name: item for item in self.plan.pending}
        self._task_pixels = sizing.task_pixels(self.recipe, self.plan.total_weight, self.runner.slots)
        self._spread: dict[str, _Spread] = {}
        self._notes = 0
        self._backlog: deque[Iterator[Callable[[], Any]]] = deque([self._batches(self.plan.pending)])
        for task, outcome in self.runner.run(self._backlog):
            if isinstance(outcome, BaseException) and stops_job(outcome):
                raise outcome
            if isinstance(task, _Files):
                self._files_done(task, outcome)
            elif isinstance(task, _Part):
                self._part_done(task.name, outcome)

    def _batches(self, items: Sequence[Item], alone: bool = False) -> Iterator[_Files]:
        batch: list[Item] = []
        weight = 0
        for item in items:
            if batch and (alone or weight + self.plan.weight(item) > self._task_pixels):
                yield _Files(self.recipe, batch, self._task_pixels)
                batch, weight = [], 0
            batch.append(item)
            weight += self.plan.weight(item)
        yield _Files(self.recipe, batch, self._task_pixels)

    def _files_done(self, task: _Files, outcomes: Any) -> None:
        if isinstance(outcomes, BaseException):
            if len(task.items) > 1:  # one of them kills its workers, and must not take the others along
                self._backlog.append(self._batches(task.items, alone=True))
                return
            outcomes = [_reason(outcomes, task.items[0])]
        for item, outcome in zip(task.items, outcomes, strict=True):
            expected = self.plan.tiles(item)
            if isinstance(outcome, str):
                self._fail(item.name, outcome)
                self.progress.extend(-expected)
            elif isinstance(outcome, Receipt):
                self._note(item.name, outcome.record["notes"])
                self.receipts[item.name] = outcome
                self.progress.extend(len(outcome.tiles) - expected)
                self.progress.advance(len(outcome.tiles))
            else:
                self._note(item.name, outcome.image.source.notes)
                self.progress.extend(outcome.image.grid.tile_count - expected)
                self.progress.skip(sum(tile.level == 0 for tile in outcome.entries))
                self._spread[item.name] = _Spread(outcome, outcome.stages(self._task_pixels))
                self._next_stage(item.name)

    def _part_done(self, name: str, outcome: Any) -> None:
        if name not in self._spread:
            return
        if isinstance(outcome, BaseException):
            del self._spread[name]
            self._fail(name, _reason(outcome, self._items[name]))
            return
        spread = self._spread[name]
        spread.conversion.add(outcome)
        spread.running -= 1
        self.progress.advance(sum(entry.tile.level == 0 for entry in outcome))
        if spread.all_sent and not spread.running:
            self._next_stage(name)

    def _next_stage(self, name: str) -> None:
        """Ahead of other files, so that images finish one by one."""
        spread = self._spread[name]
        stage = next(spread.stages, None)
        if stage is None:
            self.receipts[name] = self._spread.pop(name).conversion.receipt
            return

        def parts() -> Iterator[_Part]:
            for step in stage:
                if name not in self._spread:
                    return
                spread.running += 1
                yield _Part(name, step)
            spread.all_sent = True
            if not spread.running and name in self._spread:
                self._next_stage(name)

        spread.all_sent = False
        self._backlog.appendleft(parts())

    def _fail(self, name: str, reason: str) -> None:
        self.failures[name] = reason
        state.record_failure(self.recipe.outputs, name, reason)
        self.progress.note(f"Failed: {reason}")

    def _note(self, name: str, notes: Sequence[str]) -> None:
        for note in notes:
            self._notes += 1
            if self._notes <= _MOST_NOTES:
                self.progress.note(f"Warning: {name}: {note}")


def _reason(error: BaseException, item: Item) -> str:
    if isinstance(error, DemosaicError):
        return str(error)
    return redact(f"{item.entry.location} could not be converted: {type(error).__name__}: {error}")
