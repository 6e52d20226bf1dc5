"""Takes a job's results as they come: into its journal, and onto the user's screen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.estimate import Estimate
from demosaic.batch.convert.history import Fate, History
from demosaic.batch.convert.notes import FLUX_REMEDY
from demosaic.batch.convert.request import Input
from demosaic.run.progress import Progress
from demosaic.run.writing import Written
from demosaic.write.keeping import UNHELD

_MOST_NOTES = 20  # the rest are in the dataset


@dataclass
class Tracker:
    history: History
    estimate: Estimate
    progress: Progress
    notes: int = 0
    told: set[str] = field(default_factory=set)

    def settle_batch(
        self, inputs: Sequence[Input], fates: Sequence[Fate], begun: Sequence[Conversion]
    ) -> None:
        """The files are open now, so their true numbers of tiles replace the estimates."""
        records = {fate.name: fate.receipt.record for fate in fates if fate.receipt}
        finished = sum(record["image"]["tiles"] for record in records.values())
        records |= {conversion.input.name: conversion.sink.record for conversion in begun}
        for name, record in records.items():
            self.warn(name, record["notes"])
        for fate in fates:
            self.settle(fate)
        self.history.journal.flush_if_due()
        found = sum(record["image"]["tiles"] for record in records.values())
        self.progress.extend(found - sum(map(self.estimate.tiles, inputs)))
        self.progress.advance(finished)

    def settle(self, fate: Fate) -> None:
        self.history.add(fate)
        if fate.receipt:
            self.warn(fate.name, fate.receipt.late_notes)
        if fate.failure:
            self.progress.note(f"Failed: {fate.failure}")

    def advance(self, written: Written) -> None:
        self.progress.skip(sum(receipt.tile.level == 0 for receipt in written.kept))
        self.progress.advance(sum(receipt.tile.level == 0 for receipt in written.tiles))

    def flush(self) -> None:
        self.history.journal.flush()

    def warn(self, name: str, notes: Sequence[str]) -> None:
        for note in notes:
            # These are about the job's method or format, so once is enough.
            if FLUX_REMEDY in note or note.startswith(UNHELD):
                if note not in self.told:
                    self.progress.note(f"Warning: {note}")
                self.told.add(note)
                continue
            self.notes += 1
            if self.notes <= _MOST_NOTES:
                self.progress.note(f"Warning: {name}: {note}")
