"""Folder listings on any store, with enough of each item to tell when it has changed."""

import contextlib
import os
import posixpath
import stat
from collections.abc import Iterator
from typing import Any, NamedTuple

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location, redact, retrying

_STAMP_KEYS = ("ETag", "etag", "md5Hash", "generation", "LastModified", "Last-Modified", "mtime", "created")


class Listed(NamedTuple):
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


def item_at(location: Location) -> Listed | None:
    with _reaching(location):
        if not location.is_local:
            info = location.info()
            return _remote_item(location, info) if info else None
        try:
            return _local_item(location, location.name, os.stat(location.url))
        except (FileNotFoundError, NotADirectoryError):
            return None


def items_in(folder: Location) -> list[Listed]:
    """What the folder holds, by name."""
    with _reaching(folder), contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return sorted(
            _local_items(folder) if folder.is_local else _remote_items(folder), key=lambda one: one.name
        )
    return []


def _local_items(folder: Location) -> list[Listed]:
    items = []
    with os.scandir(folder.url) as found:
        for one in found:
            try:
                items.append(_local_item(Location(one.path), one.name, one.stat()))
            except OSError:  # a broken link, which fails alone when it is read
                items.append(Listed(Location(one.path), one.name, False, 0, "broken"))
    return items


def _local_item(location: Location, name: str, status: os.stat_result) -> Listed:
    is_folder = stat.S_ISDIR(status.st_mode)
    return Listed(location, name, is_folder, 0 if is_folder else status.st_size, str(status.st_mtime_ns))


def _remote_items(folder: Location) -> list[Listed]:
    fs, path = folder.resolve()
    found = {info["name"].rstrip("/"): info for info in retrying(lambda: fs.ls(path, detail=True))}
    found.pop(path.rstrip("/"), None)
    return [_remote_item(folder / posixpath.basename(name), info) for name, info in found.items()]


def _remote_item(location: Location, info: dict[str, Any]) -> Listed:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if info.get(key)), "")
    return Listed(location, location.name, info["type"] == "directory", int(info.get("size") or 0), stamp)
