"""What has come of each image at an output, as entries in the job's journal. The last for an image counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from demosaic.batch.convert.notes import missing_notes
from demosaic.batch.convert.request import ROLES, Input
from demosaic.pipeline.excess import excess_note, tells_of_excess
from demosaic.run.journal import Journal
from demosaic.storage.location import Location
from demosaic.write.outputs import Outputs, state_beside
from demosaic.write.record import FORMAT_VERSION, FileReceipt, Record, TileReceipt, check_version, upgraded
from demosaic.write.sink import contents

_MOST_FRAMES_NAMED = 10


@dataclass(frozen=True)
class ImageReceipt:
    """A finished image."""

    record: Record
    tiles: Sequence[TileReceipt]
    files: Sequence[FileReceipt]

    @property
    def late_notes(self) -> list[str]:
        """What only the tiles could tell, after the record was made."""
        return self._notes_of_excess + missing_notes(self.record, self.tiles)

    @property
    def _notes_of_excess(self) -> list[str]:
        beyond = [(one.tile.frame, one.measures["excess"]) for one in self.tiles if "excess" in one.measures]
        mosaic, frames = self.record["mosaic"], sorted({frame for frame, _ in beyond})
        if not beyond or (mosaic["shape"][0] == 1 and any(map(tells_of_excess, self.record["notes"]))):
            return []
        named = ", ".join(map(str, frames[:_MOST_FRAMES_NAMED])) + " and more" * (
            len(frames) > _MOST_FRAMES_NAMED
        )
        where = f" of frame{'s' * (len(frames) > 1)} {named}" if mosaic["shape"][0] > 1 else ""
        return [excess_note(max(peak for _, peak in beyond), mosaic["white_level"], where)]


@dataclass(frozen=True)
class Fate:
    """An image that is finished, that has failed, or that a job has set out to make."""

    name: str
    identities: dict[str, Any]  # of its source and reference, which a true copy may have replaced since
    attempt: str | None = None
    receipt: ImageReceipt | None = None
    failure: str | None = None

    @classmethod
    def of(cls, input: Input, receipt: ImageReceipt | None = None, failure: str | None = None) -> "Fate":
        return cls(input.name, input.identities, input.attempt, receipt, failure)

    @property
    def path(self) -> str | None:
        return self.identities["source"] and self.identities["source"]["path"]


class History:
    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs
        self.journal = Journal(outputs.state / "journal")

    def add(self, fate: Fate) -> None:
        entry = {"format_version": FORMAT_VERSION, "format": self._outputs.format, **vars(fate)}
        self.journal.add(entry | {"receipt": fate.receipt and vars(fate.receipt)})

    def latest(self) -> Iterator[Fate]:
        """Each image's fate, in no order. A million need not fit in memory together."""
        seen: set[str] = set()
        for fate in self._newest_first():
            if (name := fate.name if self._outputs.is_folder else "") not in seen:
                seen.add(name)
                yield fate

    def latest_of(self, names: Sequence[str]) -> Iterator[tuple[int, Fate | None]]:
        """The place of each name, with its image's fate if it has one, in no order."""
        places = {name: index for index, name in enumerate(names)}
        for fate in self._newest_first():
            if (name := fate.name if self._outputs.is_folder else names[0]) in places:
                yield places.pop(name), fate
            if not places:
                return
        yield from ((index, None) for index in places.values())

    def _newest_first(self) -> Iterator[Fate]:
        for entry in self.journal.entries(newest_first=True):
            check_version(entry, self.journal.folder)
            if entry["format"] == self._outputs.format:
                receipt = entry["receipt"] and _receipt(entry["receipt"], self.journal.folder)
                yield Fate(entry["name"], entry["identities"], entry["attempt"], receipt, entry["failure"])
        yield from self._of_version_1()

    def _of_version_1(self) -> Iterator[Fate]:
        """It kept a file for each failure and each receipt, and did not follow a link to a single image."""
        outputs = self._outputs
        state = outputs.state if outputs.is_folder else state_beside(outputs.root)
        for failure in filter(
            None, ((state / "failures" / name).read_json() for name in contents(state / "failures"))
        ):
            yield Fate(failure["image"], dict.fromkeys(ROLES), failure=failure["reason"])
        suffix = f".{outputs.format}.json" if outputs.is_folder else ".json"
        for place in (
            state / "receipts" / name for name in (state / "receipts").names() if name.endswith(suffix)
        ):
            if isinstance(stored := place.read_json(), dict):
                check_version(stored, place)
                receipt = _receipt(stored, place)
                identities = {role: receipt.record[role] for role in ROLES}
                yield Fate(place.name.removesuffix(suffix), identities, receipt=receipt)


def _receipt(stored: dict[str, Any], place: Location) -> ImageReceipt:
    files = [FileReceipt(*each) for each in stored.get("files", ())]
    return ImageReceipt(upgraded(stored["record"], place), [*map(TileReceipt.of, stored["tiles"])], files)
