"""Telling whether a file or a zarr store is still what it was, without reading its pixels.

A store's fingerprint starts with a digest of its first items, which is all that version 1 recorded. If the
store has more, a digest of all its items follows, or else a mark that says that they are not known.
"""

import hashlib
import os
from collections import deque
from collections.abc import Iterable, Iterator

from demosaic.core.errors import DemosaicError
from demosaic.core.sequences import fetched
from demosaic.storage.listing import Listed, files_below, item_at, items_in, zarr_marker_in
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX

_FIRST_ITEMS, _FIRST_REMOTE_LISTINGS = 50_000, 128
_BRANCHES = 64  # of a large store, listed apart so that no listing is long
_ALL, _UNKNOWN = "+all:", "+all:?"


def fingerprint(item: Listed, *, whole: bool = True) -> tuple[int, str]:
    """Its bytes, and text that changes when its content may have. Only `whole` lists all of a large store."""
    if not item.is_folder:
        return item.size, f"{item.size}-{item.stamp}"
    first = _Summary()
    is_complete = _add_first_items(first, item.location)
    start = f"{first.size}-{first.digest.hexdigest()}"
    if not first.is_telling or not (is_complete or whole):
        return first.size, start + _UNKNOWN
    if is_complete:
        return first.size, start
    everything = _Summary()
    for each in _all_files(item.location):
        everything.add(each)
    return everything.size, start + (
        _ALL + everything.digest.hexdigest() if everything.is_telling else _UNKNOWN
    )


def is_conclusive(fingerprint: str) -> bool:
    """Whether an equal fingerprint shows equal content. If not, only reading the pixels again can tell."""
    return not fingerprint.endswith(("-", _UNKNOWN))


def agrees(earlier: str, now: str) -> bool:
    """Whether nothing that the `earlier` fingerprint covers has changed."""
    return earlier in (now, now.partition(_ALL)[0])


def is_unchanged(location: Location, is_store: bool, earlier: str, *, whole: bool = True) -> bool:
    """Whether the fingerprint is what it was. Without `whole`, only a store's first items are compared."""
    item = Listed(location, location.name, True, 0, "") if is_store else item_at(location)
    whole = whole and is_conclusive(earlier)
    return item is not None and agrees(
        earlier if whole else earlier.partition(_ALL)[0], fingerprint(item, whole=whole)[1]
    )


def glance(location: Location, is_store: bool) -> str | None:
    """A file's fingerprint, or that of a store's metadata alone, in about one request."""
    item = zarr_marker_in(location) if is_store else item_at(location)
    return fingerprint(item)[1] if item else None


class _Summary:
    def __init__(self) -> None:
        self.digest, self.size, self.count = hashlib.blake2b(digest_size=12), 0, 0
        self._files = self._stamped_files = 0

    def add(self, item: Listed) -> None:
        self.digest.update(repr((item.name, item.size, item.stamp)).encode())
        self.size, self.count = self.size + item.size, self.count + 1
        self._files += not item.is_folder
        self._stamped_files += bool(item.stamp) and not item.is_folder

    @property
    def is_telling(self) -> bool:
        """A web server lists names at most."""
        return 0 < self._files == self._stamped_files


def _add_first_items(summary: _Summary, store: Location) -> bool:
    """Breadth first. Says whether they were all."""
    folders = deque([store])
    for _ in range(_FIRST_ITEMS if store.is_local else _FIRST_REMOTE_LISTINGS):
        if not folders or summary.count > _FIRST_ITEMS:
            break
        try:
            items = items_in(folders.popleft())
        except DemosaicError:
            if store.is_local or summary.is_telling:
                raise
            return False  # chunks can be read where a listing is denied
        for item in _of_the_store(items):
            summary.add(item)
            if item.is_folder:
                folders.append(item.location)
    return not folders


def _all_files(store: Location) -> Iterator[Listed]:
    """Each is named by its path in the store."""
    folders, walked = [store], set[str]()

    def is_new(folder: Location) -> bool:  # links may lead in a circle
        known = len(walked)
        walked.add(os.path.realpath(folder.url) if folder.is_local else folder.url)
        return len(walked) > known

    while folders:
        # An object store lists a whole branch in one request for each thousand files.
        listing = files_below if len(folders) >= _BRANCHES and not store.is_local else items_in
        level, folders = list(filter(is_new, folders)), []
        for items in fetched(listing, level, not store.is_local):
            for item in _of_the_store(items):
                if item.is_folder:
                    folders.append(item.location)
                else:
                    yield item._replace(name=item.location.url[len(store.url) :])


def _of_the_store(items: Iterable[Listed]) -> Iterator[Listed]:
    for item in items:
        is_hidden = item.name.startswith(".") and not item.name.startswith(".z")
        if not (is_hidden or item.name.endswith(PARTIAL_SUFFIX)):
            yield item
