"""Finds the sidecars of inputs as the inputs are found, so that those without any cost nothing more."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from demosaic.core.errors import DemosaicError
from demosaic.read import formats
from demosaic.read.metadata import WITH_METADATA, WITH_WORLD_FILES
from demosaic.read.sidecars import LIKE_A_SIDECAR, geo_names, world_names, xmp_names
from demosaic.storage.fingerprint import fingerprint
from demosaic.storage.listing import Listed, files_starting, item_at
from demosaic.storage.location import Location

_NAMED_BEFORE_LISTING = 8  # in one local folder, which may be too large to list for a few files' sake
_FOLDERS_REMEMBERED = 1024


def sidecars_among(items: Iterable[Listed]) -> dict[str, Listed]:
    return {one.name: one for one in items if not one.is_folder and LIKE_A_SIDECAR.search(one.name)}


def accompanied(image: Listed, sidecars: Mapping[str, Listed]) -> Listed:
    """With those of a folder's sidecars that are its own."""
    if image.is_folder or not sidecars:
        return image
    names = _names_for(image.location.name)
    own = tuple((name, fingerprint(sidecars[name])[1]) for name in names if name in sidecars)
    return image._replace(location=replace(image.location, sidecars=own)) if own else image


def sidecars_read(image: Location) -> dict[str, str]:
    """The fingerprints of those that decide what its output holds, by their suffixes."""
    read, stem = geo_names(image.name) if image.sidecars else (), image.name.rpartition(".")[0]
    return {name.removeprefix(stem): stamp for name, stamp in image.sidecars if name in read}


class NamedFiles:
    """Files that are named outright, whose folders no search has listed."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._listed: dict[str, frozenset[str]] = {}
        self._may_list = True

    def in_bucket(self, location: Location) -> Listed | None:
        """One request finds both the file and its sidecars. None if that fails, and the file may exist."""
        if not (self._may_list and location.is_in_bucket and formats.by_suffix(location.name)):
            return None
        if not _names_for(location.name) or "*" in location.url or "?" in location.url:
            return None
        try:
            items = files_starting(location.parent, location.name.rpartition(".")[0] + ".")
        except DemosaicError:  # a bucket may hide its listing
            self._may_list = False
            return None
        image = next((one for one in items if one.name == location.name), None)
        return image and accompanied(image, sidecars_among(items))

    def accompanied(self, image: Listed) -> Listed:
        location, name = image.location, image.location.name
        if image.is_folder or location.is_on_web or not _takes(name, WITH_WORLD_FILES):
            return image
        names, folder = geo_names(name), location.parent
        if location.is_local:
            listed = self._names_in(folder.url)
            names = names if listed is None else [one for one in names if one in listed]
        elif formats.by_suffix(name) is formats.HEADERLESS or not _found(folder, world_names(name)[:1]):
            return image  # each look is a request
        return accompanied(image, _found(folder, names))

    def _names_in(self, folder: str) -> frozenset[str] | None:
        """Of a local folder's sidecars, once that is cheaper than looking for each."""
        if folder not in self._counts and len(self._counts) >= _FOLDERS_REMEMBERED:
            self._counts.clear()
            self._listed.clear()
        self._counts[folder] += 1
        if self._counts[folder] == _NAMED_BEFORE_LISTING:
            with contextlib.suppress(OSError), os.scandir(folder) as found:
                self._listed[folder] = frozenset(filter(LIKE_A_SIDECAR.search, (one.name for one in found)))
        return self._listed.get(folder)


def _found(folder: Location, names: Iterable[str]) -> dict[str, Listed]:
    items = []
    for name in names:
        with contextlib.suppress(DemosaicError):  # a bucket that hides its listing denies what it lacks
            items.append(item_at(folder / name))
    return sidecars_among(filter(None, items))


def _names_for(image: str) -> list[str]:
    geo = geo_names(image) if _takes(image, WITH_WORLD_FILES) else []
    return geo + (xmp_names(image) if _takes(image, WITH_METADATA) else [])


def _takes(image: str, kinds: tuple[str, ...]) -> bool:
    """Whether the file may be of one of these formats, for all that its name says."""
    format = formats.by_suffix(image)
    return format is None or format is formats.HEADERLESS or format.name in kinds
