"""Every cell that a sweep has finished, kept so that none is computed twice.

The folder is .sweep inside a zarr output, and NAME.sweep beside a file. `sweep.json` holds the protocol and
the state of the last run; `cells/` holds batches of results, which are only ever added. The dataset is
written from them at the end, and is absent while any cell is awaited.
"""

import functools
import os
from collections.abc import Sequence
from typing import Any

from demosaic.batch.sweep.cells import Place
from demosaic.batch.sweep.recognition import Origin, Recognition, Unrecognised, origin_of
from demosaic.batch.sweep.references import Digest
from demosaic.batch.sweep.scoreboard import FORMAT_KEY, LATER_NAMES, Scoreboard
from demosaic.core.errors import DemosaicError
from demosaic.run.claim import holder
from demosaic.run.journal import Journal
from demosaic.run.provenance import software_versions
from demosaic.storage.additions import is_whole, withdraw_dataset
from demosaic.storage.csv_dataset import schema_of
from demosaic.storage.datasets import dataset_attributes, dataset_format, read_variables
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard

VERSION, READABLE_VERSIONS = 2, (1, 2)
FOLDER = ".sweep"
START_AGAIN = "Choose another output, or pass --overwrite to discard that sweep."


class SweepLedger:
    def __init__(self, output: Location) -> None:
        if output.is_local and os.path.islink(output.url):  # so that sweeps that use two names for it meet
            output = Location(os.path.realpath(output.url))
        self.output = output
        self.is_folder = dataset_format(output) == "zarr"
        self.folder = output / FOLDER if self.is_folder else output.parent / (output.name + FOLDER)
        self.cells = Journal(self.folder / "cells")
        self._header = self.folder / "sweep.json"
        self.header: dict[str, Any] = {}
        self.unused = 0  # stored cells that the board does not ask for
        self._copies: dict[Origin, Origin] = {}

    def read_header(self) -> dict[str, Any]:
        header = self._header.read_json()
        return header if isinstance(header, dict) else {}

    @property
    def has_dataset(self) -> bool:
        return (self.output / "zarr.json" if self.is_folder else self.output).exists()

    def check_output(self, overwrite: bool) -> None:
        """Refuse an output that holds anything but a sweep of ours."""
        details = self.output.info()
        if details is not None and (details["type"] == "directory") != self.is_folder:
            wanted = "folder" if self.is_folder else "file"
            raise DemosaicError(f"{self.output} exists, and is not a {wanted}. Choose another output.")
        header = self.read_header()
        if self.is_folder:
            ours = bool(header) or not set(self.output.names()) - {FOLDER}
        else:
            # A file may have been replaced since it was ours, so it must speak for itself.
            beside = dataset_format(self.output) == "csv" and schema_of(self.output).exists()
            ours = details is None and (bool(header) or not beside)
        if not ours and not self._holds_sweep():
            raise DemosaicError(
                f"{self.output} holds something that is not a sweep, which even --overwrite leaves alone. "
                "Choose another output, or remove it yourself."
            )
        if overwrite:
            return
        if not ours and not header:
            raise DemosaicError(
                f"{self.output} is a sweep without its record {self.folder.name}. {START_AGAIN}"
            )
        if header and header.get("version") not in READABLE_VERSIONS:
            raise DemosaicError(f"{self.output} was written by another version of demosaic. {START_AGAIN}")

    def _holds_sweep(self) -> bool:
        try:
            return FORMAT_KEY in dataset_attributes(self.output)
        except DemosaicError:
            return False

    def is_abandoned(self) -> bool:
        """Whether the user deleted a finished file, and so expects a fresh start."""
        return not self.is_folder and bool(self.read_header().get("finished")) and not self.has_dataset

    def has_former_presets(self) -> bool:
        """Whether version 0.1 began this sweep, and so its presets stand for what they did then."""
        header = self.read_header()
        return (header.get("version") == 1 or "former_presets" in header) and not self.is_abandoned()

    def load(self, board: Scoreboard) -> None:
        """Fill `board` with the stored cells, refusing any made from other images or by other rules."""
        self.header = self.read_header()
        if self.cells.batches():
            self._check_protocol(board.protocol.as_attributes())
        copies = {(one[0], one[1]): (one[2], one[3]) for one in self.header.get("copies", [])}
        try:
            known = Recognition(self.cells.entries(), copies, board.entries, board.protocol)
        except Unrecognised as fault:
            raise DemosaicError(f"{fault}, in {self.output}. {START_AGAIN}") from None
        board.entries, self._copies = known.named_entries(), known.copies
        variants, patterns, noises = ({key: index for index, key in enumerate(axis)} for axis in board.keys)
        metrics = board.metric_keys
        revisions = functools.cache(
            lambda variant, noise: board.revisions([(variants[variant], noises[noise])])
        )
        for record in self.cells.entries():
            image = known.places.get((record["source"], record["fingerprint"]))
            made_by = record.get("revisions", {})  # version 1 had the first of each
            if image is None:
                self.unused += len(record["cells"])
                continue
            board.facts[image] = record["facts"]
            shared = [(metrics.index(m), at) for at, m in enumerate(record["metrics"]) if m in metrics]
            for variant, pattern, noise, *values in record["cells"]:
                if not (variant in variants and pattern in patterns and noise in noises):
                    self.unused += 1
                    continue
                is_current = all(
                    made_by.get(name, 1) == now for name, now in revisions(variant, noise).items()
                )
                if variants[variant] in board.supplied:
                    tool = board.supplied_for(image, variants[variant], patterns[pattern], noises[noise])
                    is_current &= record["results"].get(f"{variant} {pattern} {noise}") == tool.fingerprint
                if is_current:
                    cell = board.values[image, variants[variant], patterns[pattern], noises[noise]]
                    for wanted, stored in shared:
                        cell[wanted] = values[stored]

    def _check_protocol(self, wanted: dict[str, Any]) -> None:
        stored = self.header.get("protocol", {})
        changes = [
            f"{name} {stored.get(name, 'unset')} (now {wanted.get(name, 'unset')})"
            for name in {**stored, **wanted}
            if stored.get(name) != wanted.get(name)
        ]
        if changes:
            raise DemosaicError(f"{self.output} was scored with {', '.join(changes)}. {START_AGAIN}")

    def begin(self, board: Scoreboard, discard: bool, guard: Guard) -> None:
        """Start a run. With `discard`, earlier cells go; the earlier dataset goes in any case."""
        missing = int(board.missing.sum())
        software = [] if discard else self.header.get("software", [])
        if missing or not software:
            now = software_versions()
            software = [*(versions for versions in software if versions != now), now]
        if discard:
            # First, so that a kill cannot leave old cells under the new protocol.
            self.cells.folder.remove()
        self.cells.begin(guard)
        former = {"former_presets": True} if not discard and self.has_former_presets() else {}
        self.header = {
            "version": VERSION,
            "protocol": board.protocol.as_attributes(),
            "software": software,
            "copies": [[*stored, *now] for stored, now in self._copies.items()],
            "run": self.cells.run,
            "cells": board.size,
            "reused": board.size - missing,
            "failed": 0,
            "finished": False,
            **former,
        }
        self._header.write_json(self.header)
        withdraw_dataset(self.output, self.folder, self._names_written(board))

    def _names_written(self, board: Scoreboard) -> set[str]:
        """In the stored dataset. Any other is the user's."""
        if not is_whole(self.output):
            return set()
        stored = dataset_attributes(self.output)
        names = board.own_names() | set(stored.get("metrics", "").split(","))
        names -= set(() if "sets" in stored else LATER_NAMES)
        others = read_variables(self.output, names).variables
        return names | {str(name) for name, one in others.items() if "parameter" in one.attrs}

    def add(self, board: Scoreboard, image: int, places: Sequence[Place], read: Digest) -> None:
        """Note finished cells of one image."""
        entry, (variants, patterns, noises) = board.entries[image], board.keys
        cells = [
            [variants[v], patterns[p], noises[n], *board.values[image, v, p, n].tolist()]
            for v, p, n in places
        ]
        identity, fingerprint = origin_of(entry)
        source: dict[str, Any] = {
            "image": entry.name,
            "source": identity,
            "fingerprint": fingerprint,
            "read": read,
        }
        source["revisions"] = board.revisions({(v, n) for v, _, n in places})
        if board.supplied:
            source["results"] = {
                f"{variants[v]} {patterns[p]} {noises[n]}": board.supplied_for(image, v, p, n).fingerprint
                for v, p, n in places
                if v in board.supplied
            }
        facts = {"facts": board.facts[image].tolist(), "metrics": board.metric_keys}
        self.cells.add({**source, **facts, "cells": cells}, len(cells))

    def finish(self, failed: int) -> None:
        self._header.write_json({**self.header, "failed": failed, "finished": True})


def status(location: Location) -> dict[str, Any] | None:
    """How far the sweep at `location` has come, or None if there is none. It changes nothing."""
    ledger = SweepLedger(location)
    header = ledger.read_header()
    if not header:
        return None
    if header.get("version") not in READABLE_VERSIONS:
        raise DemosaicError(f"{location} was written by another version of demosaic. Use that version.")
    done = header["reused"] + ledger.cells.count(header["run"])
    running = holder(ledger.folder)
    if header["finished"] and ledger.has_dataset:
        state = "finished with failures" if header["failed"] else "complete"
    else:
        state = "running" if running else "interrupted"
    return {
        "job": "sweep",
        "state": state,
        "unit": "cells",
        "total": header["cells"],
        "done": done,
        "failed": header["failed"],
        "holder": running,
    }
