"""Folder listings on any store, with enough of each item to tell when it has changed."""

import contextlib
import hashlib
import os
import posixpath
import stat
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import PARTIAL_SUFFIX, Location, redact, retrying

_STAMP_KEYS = ("ETag", "etag", "md5Hash", "generation", "LastModified", "Last-Modified", "mtime", "created")
_STORE_ITEMS = 50_000  # of a zarr store that count towards its fingerprint
_STORE_REMOTE_LISTINGS = 128


class Item(NamedTuple):
    location: Location
    name: str
    is_folder: bool
    size: int
    stamp: str


@contextlib.contextmanager
def _reaching(location: Location) -> Iterator[None]:
    try:
        yield
    except DemosaicError:
        raise
    except Exception as error:  # each store has its own kinds
        raise DemosaicError(
            f"{location} cannot be reached: {redact(str(error))[:200] or type(error).__name__}. "
            "Check the path, and its permissions or your credentials."
        ) from None


def item_at(location: Location) -> Item | None:
    with _reaching(location):
        if not location.is_local:
            info = location.info()
            return _remote_item(location, info) if info else None
        try:
            return _local_item(location, location.name, os.stat(location.url))
        except (FileNotFoundError, NotADirectoryError):
            return None


def items_in(folder: Location) -> list[Item]:
    """What the folder holds, by name."""
    with _reaching(folder), contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return sorted(
            _local_items(folder) if folder.is_local else _remote_items(folder), key=lambda one: one.name
        )
    return []


def _local_items(folder: Location) -> list[Item]:
    items = []
    with os.scandir(folder.url) as found:
        for one in found:
            try:
                items.append(_local_item(Location(one.path), one.name, one.stat()))
            except OSError:  # a broken link, which fails alone when it is read
                items.append(Item(Location(one.path), one.name, False, 0, "broken"))
    return items


def _local_item(location: Location, name: str, status: os.stat_result) -> Item:
    is_folder = stat.S_ISDIR(status.st_mode)
    return Item(location, name, is_folder, 0 if is_folder else status.st_size, str(status.st_mtime_ns))


def _remote_items(folder: Location) -> list[Item]:
    fs, path = folder.resolve()
    found = {info["name"].rstrip("/"): info for info in retrying(lambda: fs.ls(path, detail=True))}
    found.pop(path.rstrip("/"), None)
    return [_remote_item(folder / posixpath.basename(name), info) for name, info in found.items()]


def _remote_item(location: Location, info: dict[str, Any]) -> Item:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if info.get(key)), "")
    return Item(location, location.name, info["type"] == "directory", int(info.get("size") or 0), stamp)


def summarise_store(store: Location) -> tuple[int, str]:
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
