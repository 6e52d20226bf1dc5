"""A job's inputs as entries, each with a name of its own and a fingerprint, without reading any image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.core.errors import UnusableFile
from demosaic.core.sequences import fetched
from demosaic.inputs.names import folded, numbered, safe, stem_of, unique_names
from demosaic.inputs.search import IMAGE, Search
from demosaic.read.ome_zarr import images_below, ome_attributes
from demosaic.read.readers import images_in
from demosaic.read.source import Part
from demosaic.storage.fingerprint import fingerprint, glance
from demosaic.storage.listing import Listed
from demosaic.storage.location import Location


@dataclass(frozen=True, slots=True)
class Entry:
    """One input file."""

    location: Location
    name: str  # unique in the job, even ignoring case, and safe as a file name
    size: int  # bytes
    fingerprint: str  # changes when the content may have
    overrides: Mapping[str, Any] = field(default_factory=dict)  # from its row of a list
    is_store: bool = False  # a zarr, and not one file
    name_in_plate: str | None = None  # such as plate/A/1/0, for the image of a plate

    @property
    def source(self) -> str:
        """What names it, without credentials."""
        return self.location.identity + (f"[{self.overrides[IMAGE]}]" if IMAGE in self.overrides else "")

    def first_glance(self) -> str | None:
        """What a later `glance` must equal. A file's is its fingerprint, and so costs no request."""
        return glance(self.location, True) if self.is_store else self.fingerprint


def discover(
    inputs: Sequence[str],
    storage_options: Mapping[str, Any] | None = None,
    *,
    exclude: Sequence[Location] = (),
    quick: bool = False,
) -> list[Entry]:
    """The files that `inputs` name, each once, in the order given and then by name.

    A folder is searched to any depth for files that are named like images, or start like them. Folders and
    globs pass over hidden files, sidecars and whatever lies at or below `exclude`; a file that is named
    outright is always taken. If `quick`, a large zarr store is not listed to its end, and its fingerprint
    is not conclusive.
    """
    search = Search(exclude)
    found: dict[Any, Listed] = {}
    rows: dict[Any, Mapping[str, Any]] = {}
    for text in inputs:
        for item, overrides in search.expand(Location.of(text, storage_options), storage_options):
            key = (item.location.url, repr(overrides)) if overrides else item.location.url
            found.setdefault(key, item._replace(name=""))  # there may be a million, so each byte counts
            rows |= {key: overrides} if overrides else {}
    entries, no_row = [], dict[str, Any]()
    paths = [_path_for_naming(item.location, rows.get(key, no_row)) for key, item in found.items()]
    names = unique_names(paths)
    del paths
    has_groups = False
    for name in reversed(names):
        key, item = found.popitem()
        row = rows.get(key, no_row)
        if item.is_folder and (images := _images_of_store(item, name, row, quick)):
            entries += images[::-1]
            has_groups = True
            continue
        facts = fingerprint(item, whole=not quick)
        entries.append(Entry(item.location, name, *facts, row, item.is_folder))
    if not has_groups:
        return entries[::-1]
    taken: set[str] = set()
    return [replace(entry, name=numbered(entry.name, taken)) for entry in reversed(entries)]


def _images_of_store(item: Listed, name: str, row: Mapping[str, Any], quick: bool) -> list[Entry]:
    """Those of a plate, a well or a series, each of which is a store. None for a plain image or array."""
    try:
        ome = ome_attributes(item.location)
        paths = images_below(item.location, ome)
    except UnusableFile:  # it fails later, alone
        return []

    def entry(path: str) -> Entry:
        image = Listed(item.location / path, "", True, 0, "")
        facts, place = fingerprint(image, whole=not quick), f"{name}/{path}"
        return Entry(image.location, safe(place), *facts, row, True, place if "plate" in ome else None)

    return list(fetched(entry, paths, not item.location.is_local))


def split_into_images(entries: list[Entry]) -> list[Entry]:
    """With an entry for each image of a file that holds several, named after the file and the image."""

    def parts_of(entry: Entry) -> list[Part]:
        return (
            []
            if IMAGE in entry.overrides or entry.name_in_plate
            else images_in(entry.location, entry.is_store)
        )

    is_remote = not all(entry.location.is_local for entry in entries)
    several = {index: parts for index, parts in enumerate(fetched(parts_of, entries, is_remote)) if parts}
    if not several:
        return entries
    taken = {folded(entry.name) for entry in entries}
    split = []
    for index, entry in enumerate(entries):
        split += [
            replace(
                entry,
                name=numbered(safe(f"{entry.name}_{label}"), taken),
                size=entry.size // len(several[index]),
                overrides={**entry.overrides, IMAGE: key},
            )
            for key, label in several.get(index, ())
        ] or [entry]
    return split


def _path_for_naming(location: Location, overrides: Mapping[str, Any]) -> str:
    if IMAGE not in overrides:
        return str(location)
    end = len(str(location)) - len(location.name) + len(stem_of(location.name))
    return f"{str(location)[:end]}_{overrides[IMAGE]}{str(location)[end:]}"
