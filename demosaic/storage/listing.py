"""Folder listings on any store, with enough of each item to tell when it has changed."""

import contextlib
import os
import posixpath
import stat
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from demosaic.core.errors import DemosaicError
from demosaic.storage.credentials import redact
from demosaic.storage.location import Location
from demosaic.storage.retries import is_transient, retrying

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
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
        if is_transient(error):  # it would strike every input, so it stops a job
            raise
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
            return _local_item(location, location.name, retrying(lambda: os.stat(location.url)))
        except (FileNotFoundError, NotADirectoryError):
            return None


def items_in(folder: Location) -> list[Listed]:
    """What the folder holds, by name."""
    with _reaching(folder), contextlib.suppress(FileNotFoundError, NotADirectoryError):
        items = retrying(lambda: _local_items(folder)) if folder.is_local else _remote_items(folder)
        return sorted(items, key=lambda one: one.name)
    return []


def files_below(folder: Location) -> list[Listed]:
    """The files at any depth of a remote folder, by path."""
    with _reaching(folder):
        fs, path = folder.resolve()
        found = retrying(lambda: fs.find(path, detail=True))
    inside = (name for name in sorted(found) if name[len(path) :].strip("/"))
    return [_remote_item(folder / name[len(path) :].strip("/"), found[name]) for name in inside]


def files_starting(folder: Location, start: str) -> list[Listed]:
    """Those in a bucket's folder whose names start so, in one request."""
    with _reaching(folder):
        fs, path = folder.resolve()
        found = retrying(lambda: fs.find(path, prefix=start, detail=True))
    inside = (name for name in found if posixpath.dirname(name) == path.rstrip("/"))
    return [_remote_item(folder / posixpath.basename(name), found[name]) for name in inside]


def zarr_marker_in(folder: Location) -> Listed | None:
    """The file that makes `folder` a zarr store. A bucket that hides its listing denies what it lacks."""
    denials = []
    for name in ZARR_MARKERS:
        try:
            if item := item_at(folder / name):
                return item
        except DemosaicError as denial:
            denials.append(denial)
    if denials:
        raise denials[0]
    return None


def input_at(location: Location) -> Listed | None:
    """Like `item_at`. A web server may answer for a zarr store's own address with a page, or any refusal."""
    if location.is_local:
        return item_at(location)
    store = Listed(location, location.name, True, 0, "")
    if location.name.lower().endswith(".zarr"):
        return store if zarr_marker_in(location) else None
    if not location.is_on_web:
        return item_at(location)
    with _reaching(location):
        try:
            info = location.info()
        except OSError as refusal:
            if not is_transient(refusal) and _has_zarr_marker(location):
                return store
            raise
    if (info is None or info.get("mimetype") == "text/html") and _has_zarr_marker(location):
        return store
    return _remote_item(location, info) if info else None


def _has_zarr_marker(folder: Location) -> bool:
    with contextlib.suppress(DemosaicError):
        return zarr_marker_in(folder) is not None
    return False


def _local_items(folder: Location) -> list[Listed]:
    items = []
    with os.scandir(folder.url) as found:
        for one in found:
            try:
                items.append(_local_item(Location(one.path), one.name, one.stat()))
            except OSError as error:
                if is_transient(error):
                    raise
                # A broken link, which fails alone when it is read.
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
    is_folder, size = info["type"] == "directory", info.get("size")
    if not is_folder and size is not None:
        location = replace(location, listed_size=int(size))
    return Listed(location, location.name, is_folder, int(size or 0), stamp)
