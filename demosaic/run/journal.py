"""A job's finished results, kept as batches of JSON that are only ever added to a folder."""

import time
import uuid
from collections.abc import Iterator
from typing import Any

from demosaic.core.sequences import fetched
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX, Guard

_SPARE_WRITES = 20  # beyond one a second, so that only a flood of results waits to be written
_MOST_WAITING = 2000  # entries


class Journal:
    def __init__(self, folder: Location) -> None:
        self.folder = folder
        self.run = ""
        self._guard: Guard | None = None
        self._waiting: list[Any] = []
        self._counted, self._writes, self._started = 0, 0, time.monotonic()

    def batches(self) -> list[str]:
        """Their names, oldest first."""
        return [name for name in self.folder.names() if name.endswith(".json")]

    def entries(self, *, newest_first: bool = False) -> Iterator[Any]:
        step = -1 if newest_first else 1
        files = (self.folder / name for name in self.batches()[::step])
        for batch in fetched(Location.read_json, files, not self.folder.is_local):
            yield from (batch or [])[::step]  # one that is torn reads as None, and its work is done again

    def count(self, run: str) -> int:
        """How many results a run has stored. It is in the batches' names, so that a listing tells."""
        own = (name for name in self.batches() if name.startswith(run))
        return sum(int(name.removesuffix(".json").rpartition("-")[2]) for name in own)

    def begin(self, guard: Guard | None) -> None:
        """Start a run, whose batches sort after all earlier ones even if this machine's clock is behind."""
        last = max((int(name.partition("-")[0]) for name in self.batches() if name[:20].isdigit()), default=0)
        self.run = f"{max(time.time_ns(), last + 1):020}-{uuid.uuid4().hex[:8]}"
        self._guard, self._started = guard, time.monotonic()

    def remove_partials(self, run: str = "") -> None:
        """Delete what a killed `run` left half written, or by default what any did."""
        for name in self.folder.names() if self.folder.is_local else ():
            if name.startswith(run) and name.endswith(PARTIAL_SUFFIX):
                (self.folder / name).remove()

    def add(self, entry: Any, results: int = 1) -> None:
        self._waiting.append(entry)
        self._counted += results
        if len(self._waiting) >= _MOST_WAITING:
            self.flush()

    def flush_if_due(self) -> None:
        if self._writes < _SPARE_WRITES + time.monotonic() - self._started:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            batch = self.folder / f"{self.run}-{self._writes:08}-{self._counted}.json"
            batch.write_json(self._waiting, guard=self._guard)
            self._waiting, self._counted, self._writes = [], 0, self._writes + 1
