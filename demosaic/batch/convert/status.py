"""A convert job's progress and health, as seen from its store alone. Nothing is changed."""

from dataclasses import dataclass, field
from typing import Any

from demosaic.batch.convert import state
from demosaic.batch.convert.earlier import damage_of
from demosaic.batch.convert.history import Fate, History, ImageReceipt
from demosaic.core.errors import DemosaicError
from demosaic.core.sequences import fetched
from demosaic.run.claim import holder
from demosaic.run.ledger import Ledger
from demosaic.storage.location import Location
from demosaic.write.formats import format_named
from demosaic.write.outputs import Outputs, state_beside
from demosaic.write.record import Record

_MOST_FAULTS_OF_AN_IMAGE = 20


@dataclass
class _Census:
    outputs: Outputs
    verify: bool
    done: int = 0
    unverified: int = 0  # finished images that have no checksums
    tiles: dict[str, dict[str, int]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    damage: dict[str, list[str]] = field(default_factory=dict)

    def count_finished(self, name: str, receipt: ImageReceipt, faults: list[str]) -> None:
        if faults:
            more = len(faults) - _MOST_FAULTS_OF_AN_IMAGE
            self.damage[name] = faults[:_MOST_FAULTS_OF_AN_IMAGE] + [f"and {more:,} more"] * (more > 0)
        else:
            self.done += 1
            self.unverified += self.verify and not self._has_checksums(receipt)

    def _has_checksums(self, receipt: ImageReceipt) -> bool:
        if self.outputs.sink_type.stages_tiles:
            return bool(receipt.files)
        image = receipt.record["image"]
        levels = {one.tile.level for one in receipt.tiles if one.checksum is not None}
        return image["checksums"] or len(levels) == image["levels"]  # a receipt covers whole levels

    def faults(self, name: str, receipt: ImageReceipt) -> list[str]:
        outputs = self.outputs
        return [
            str(one) for one in damage_of(outputs.sink_type, outputs.destination(name), receipt, self.verify)
        ]

    def count_unfinished(self, name: str) -> None:
        kind, destination = self.outputs.sink_type, self.outputs.destination(name)
        if record := kind.record_under_way(destination):
            sink = kind.that_wrote(destination, record)
            self.tiles[name] = {"done": Ledger(sink).count(), "total": sink.grid.tile_count}

    def status(
        self, settings: dict[str, Any], total: int, finished: bool, running: str | None
    ) -> dict[str, Any]:
        if running:
            summary = "running"
        elif not finished or self.done + len(self.failures) + len(self.damage) < total:
            summary = "interrupted"
        else:
            summary = "damaged" if self.damage else "finished with failures" if self.failures else "complete"
        return {
            "job": "convert",
            "state": summary,
            "holder": running,
            "method": settings.get("method"),
            "unit": "images",
            "total": total,
            "done": self.done,
            "failed": len(self.failures),
            "tiles": self.tiles,
            "failures": self.failures,
            "damage": self.damage,
            **({"unverified": self.unverified} if self.verify else {}),
        }


def status(root: Location, verify: bool = False) -> dict[str, Any] | None:
    """Of the convert job that writes `root`, if any. It checks sizes, and with `verify` checksums."""
    for is_folder in (True, False):
        folder = Outputs(root, "zarr", is_folder).state
        for place in (folder,) if is_folder else (folder, state_beside(root)):  # the second is version 1's
            if jobs := list(state.job_files(place).values()):
                last = max(jobs, key=lambda job: job.get("run", ""))
                return _of_job(
                    _Census(Outputs(root, last["settings"]["format"], is_folder), verify), jobs, last
                )
    return _of_lone_image(_Census(Outputs(root, format_named(root.name) or "zarr", is_folder=False), verify))


def _of_job(census: _Census, jobs: list[state.JobFile], last: state.JobFile) -> dict[str, Any]:
    outputs = census.outputs
    unfinished = {name for job in jobs for name in job["images"]}

    def examined(fate: Fate) -> tuple[str, Fate, list[str]]:
        name = fate.name if outputs.is_folder else last["images"][0]
        return name, fate, census.faults(name, fate.receipt) if fate.receipt else []

    fates = (fate for fate in History(outputs).latest() if fate.name in unfinished or not outputs.is_folder)
    for name, fate, faults in fetched(examined, fates, not outputs.root.is_local):
        if fate.receipt:
            census.count_finished(name, fate.receipt, faults)
            unfinished.discard(name)
        elif fate.failure:
            census.failures[name] = fate.failure
    present = {*outputs.folder.names(), *(outputs.state / "staging").names()}
    for name in sorted(unfinished):
        destination = outputs.destination(name)
        if {destination.image.name, destination.staging.name} & present or "/" in name:  # in a plate
            census.count_unfinished(name)

    holders = (holder(state.share_folder(outputs.state, share)) for share in state.shares(outputs.state))
    total, finished = last.get("total", len(last["images"])), all(job["finished"] for job in jobs)
    return census.status(last["settings"], total, finished, next(filter(None, holders), None))


def _of_lone_image(census: _Census) -> dict[str, Any] | None:
    """One that was moved away from its job, or that `write_image` wrote."""
    outputs, name = census.outputs, census.outputs.root.name
    try:
        records: list[Record] = list(
            outputs.sink_type.records(outputs.destination(name), trusted=False).values()
        )
    except DemosaicError:
        return None
    if not records:
        return None
    if records[0]["complete"]:
        receipt = ImageReceipt(
            {**records[0], "settings": {**records[0]["settings"], "preview": False}}, [], []
        )
        census.count_finished(name, receipt, census.faults(name, receipt))
    else:
        census.count_unfinished(name)
    return census.status(records[0]["settings"], 1, records[0]["complete"], None)
