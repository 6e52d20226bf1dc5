"""Telling whether a file or a zarr store is still what it was, without reading its pixels."""

import hashlib
from collections import deque

from demosaic.storage.listing import Listed, item_at, items_in
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_STORE_ITEMS = 50_000  # of a zarr store that count towards its fingerprint
_STORE_REMOTE_LISTINGS = 128


def fingerprint(item: Listed) -> tuple[int, str]:
    """Its bytes, and text that changes when its content may have."""
    size, stamp = _summarise_store(item.location) if item.is_folder else (item.size, item.stamp)
    return size, f"{size}-{stamp}"


def is_conclusive(fingerprint: str) -> bool:
    """Whether an equal fingerprint shows equal content. If not, only reading the pixels again can tell."""
    return not fingerprint.endswith("-")


def current_fingerprint(location: Location, is_store: bool) -> str | None:
    """What `fingerprint` gives now, or None if a file is gone."""
    item = Listed(location, location.name, True, 0, "") if is_store else item_at(location)
    return fingerprint(item)[1] if item else None


def glance(location: Location, is_store: bool) -> str | None:
    """Like `current_fingerprint`, in about one request. Of a store, it sees only the metadata."""
    if not is_store:
        return current_fingerprint(location, is_store)
    return next(filter(None, (current_fingerprint(location / name, False) for name in ZARR_MARKERS)), None)


def _summarise_store(store: Location) -> tuple[int, str]:
    """The bytes in a zarr store and a digest of its listing, both up to a bounded number of items.

    The walk is breadth first. Past the bound, a rewritten local chunk still shows in its folder's time,
    because zarr replaces a chunk by renaming.
    """
    digest, size, seen = hashlib.blake2b(digest_size=12), 0, 0
    folders = deque([store])
    for _ in range(_STORE_ITEMS if store.is_local else _STORE_REMOTE_LISTINGS):
        if not folders or seen > _STORE_ITEMS:
            break
        for item in items_in(folders.popleft()):
            if item.name.endswith(PARTIAL_SUFFIX) or (item.name[0] == "." and not item.name.startswith(".z")):
                continue
            digest.update(repr((item.name, item.size, item.stamp)).encode())
            size, seen = size + item.size, seen + 1
            if item.is_folder:
                folders.append(item.location)
    return size, digest.hexdigest()
