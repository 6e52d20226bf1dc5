"""An input keeps the name that its image was given, whatever inputs join it later."""

from collections.abc import Iterable
from dataclasses import replace

from demosaic.batch.convert.history import Fate
from demosaic.inputs.discovery import Entry
from demosaic.inputs.names import folded, numbered


def keep_names(entries: list[Entry], fates: Iterable[Fate]) -> None:
    """Change the names in `entries` where an earlier run gave an input another."""
    places: dict[str, int | None] = {}
    earlier: dict[int, str] = {}
    for fate in fates:
        places = places or _places(entries)
        index = places.get(fate.path or "")
        if index is not None and earlier.get(index) != entries[index].name:
            earlier[index] = entries[index].name if fate.name == entries[index].name else fate.name
    taken = {folded(name) for index, name in earlier.items() if name != entries[index].name}
    if not taken:
        return
    displaced = [
        index for index, entry in enumerate(entries) if index not in earlier and folded(entry.name) in taken
    ]
    taken.update(folded(entry.name) for entry in entries)
    for index, name in [
        *earlier.items(),
        *((index, numbered(entries[index].name, taken)) for index in displaced),
    ]:
        entries[index] = replace(entries[index], name=name)


def _places(entries: list[Entry]) -> dict[str, int | None]:
    """By path. One that is listed twice cannot be known by it."""
    places: dict[str, int | None] = {}
    for index, entry in enumerate(entries):
        places[entry.location.identity] = None if entry.location.identity in places else index
    return places
