"""Which of a sweep's references its stored cells belong to, even after they were moved or copied."""

import posixpath
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Digest, Reference
from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import Entry
from demosaic.inputs.names import numbered
from demosaic.storage.credentials import QUERY_MARK
from demosaic.storage.fingerprint import agrees, is_conclusive

Origin = tuple[str, str]  # a file's identity and fingerprint


class Unrecognised(DemosaicError):
    """Stored cells that would pass for those of a reference, but may have been made from other pixels."""


@dataclass
class _Scored:
    """An image that has stored cells."""

    source: str
    fingerprint: str
    name: str = ""
    origins: set[Origin] = field(default_factory=set)  # that its records state
    digests: set[Digest] = field(default_factory=set)  # version 1 kept none


class Recognition:
    """`copies` gives the file that was last shown to equal each one in the records, where that is another."""

    def __init__(
        self,
        records: Iterable[dict[str, Any]],
        copies: Mapping[Origin, Origin],
        entries: Sequence[Entry],
        protocol: Protocol,
    ) -> None:
        self.copies = dict(copies)
        self.places: dict[Origin, int] = {}  # among the entries
        self._entries, self._protocol = entries, protocol
        self._names: dict[int, str] = {}
        self._digests: dict[tuple[int, int], Digest | None] = {}

        images: dict[Origin, _Scored] = {}
        for record in records:
            origin = record["source"], record["fingerprint"]
            latest = copies.get(origin, origin)
            image = images.setdefault(latest, _Scored(*latest))
            image.name = record["image"]
            image.origins.add(origin)
            image.digests.update([Digest(*record["read"])] if "read" in record else [])
        self._refuse_namesakes(self._find_moved(self._find_in_place(images.values())))

    def named_entries(self) -> list[Entry]:
        """A reference keeps the name that it was scored under, whatever others join it later."""
        taken: set[str] = set()
        names = {index: numbered(name, taken) for index, name in self._names.items()}
        return [
            replace(entry, name=names.get(index) or numbered(entry.name, taken))
            for index, entry in enumerate(self._entries)
        ]

    def _find_in_place(self, images: Iterable[_Scored]) -> list[_Scored]:
        """Returns the images whose files are not among the references."""
        places = {entry.location.identity: index for index, entry in enumerate(self._entries)}
        # Version 1 kept nothing of a URL's query, so the name must tell.
        queryless = {(str(entry.location), entry.name): index for index, entry in enumerate(self._entries)}
        absent = []
        for image in images:
            index = places.get(image.source, queryless.get((image.source, image.name)))
            if index is None:
                absent.append(image)
            elif self._is_unchanged(image, index):
                self._accept(image, index)
            else:
                raise Unrecognised(f"{self._entries[index].location} has changed since it was scored")
        return absent

    def _find_moved(self, images: list[_Scored]) -> list[_Scored]:
        """Among the other references of the same stem. Returns the images that are not found."""
        by_stem: dict[str, list[int]] = {}
        for index, entry in enumerate(self._entries):
            by_stem.setdefault(_stem(entry.location.identity), []).append(index)
        absent = []
        for image in images:
            free = [index for index in by_stem.get(_stem(image.source), []) if index not in self._names]
            free.sort(key=lambda index: self._entries[index].name != image.name)
            if (found := next((index for index in free if self._has_pixels_of(image, index)), None)) is None:
                absent.append(image)
            else:
                self._accept(image, found)
        return absent

    def _refuse_namesakes(self, absent: list[_Scored]) -> None:
        new = {entry.name: entry for index, entry in enumerate(self._entries) if index not in self._names}
        for image in absent:
            if entry := new.get(image.name):
                raise Unrecognised(
                    f"{image.name} was scored from {image.source}, not {entry.location.identity}"
                )

    def _is_unchanged(self, image: _Scored, index: int) -> bool:
        entry = self._entries[index]
        if not image.digests:
            return agrees(image.fingerprint, entry.fingerprint)
        is_same_file = (image.source, image.fingerprint) == origin_of(entry)
        return (is_same_file and is_conclusive(entry.fingerprint)) or self._has_pixels_of(image, index)

    def _has_pixels_of(self, image: _Scored, index: int) -> bool:
        return bool(image.digests) and all(self._digest(index, one.side) == one for one in image.digests)

    def _digest(self, index: int, side: int) -> Digest | None:
        if (index, side) not in self._digests:
            try:
                reader = ReferenceReader(Reference.open(self._entries[index], self._protocol), self._protocol)
                found = Digest.of(side, map(reader.digest, reader.reference.bounds.tiles(side)))
            except DemosaicError:
                found = None
            self._digests[index, side] = found
        return self._digests[index, side]

    def _accept(self, image: _Scored, index: int) -> None:
        self._names[index], now = image.name, origin_of(self._entries[index])
        for origin in image.origins:
            self.places[origin], self.copies[origin] = index, now
        self.copies.pop(now, None)


def origin_of(entry: Entry) -> Origin:
    return entry.location.identity, entry.fingerprint


def _stem(identity: str) -> str:
    return posixpath.splitext(posixpath.basename(identity.partition(QUERY_MARK)[0]))[0]
