"""An input keeps the name that its image was given, whatever inputs join it later."""

from collections.abc import Iterable
from dataclasses import replace

from demosaic.batch.convert.history import Fate
from demosaic.inputs.discovery import Entry
from demosaic.inputs.names import folded, numbered
from demosaic.inputs.search import IMAGE


def keep_names(entries: list[Entry], fates: Iterable[Fate]) -> None:
    """Change the names in `entries` where an earlier run gave an input another."""
    places: dict[str, int | None] = {}
    earlier: dict[int, str] = {}
    keeps_its_own = bytearray(len(entries))
    for fate in fates:
        places = places or _places(entries)
        if (index := places.get(fate.path or "")) is None or keeps_its_own[index]:
            continue
        earlier[index] = fate.name
        if fate.name == entries[index].name:
            keeps_its_own[index] = True
            del earlier[index]
    taken = set(map(folded, earlier.values()))
    if not taken:
        return
    displaced = [
        index
        for index, entry in enumerate(entries)
        if index not in earlier and not keeps_its_own[index] and folded(entry.name) in taken
    ]
    taken.update(folded(entry.name) for entry in entries)
    for index, name in [
        *earlier.items(),
        *((index, numbered(entries[index].name, taken)) for index in displaced),
    ]:
        entries[index] = replace(entries[index], name=name)


def _places(entries: list[Entry]) -> dict[str, int | None]:
    """By path. One that is listed twice, or is one image of its file, cannot be known by it."""
    places: dict[str, int | None] = {}
    for index, entry in enumerate(entries):
        is_shared = entry.location.identity in places or IMAGE in entry.overrides
        places[entry.location.identity] = None if is_shared else index
    return places
