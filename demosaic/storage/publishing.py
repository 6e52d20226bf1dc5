"""Storing an object so that readers see all of it or none, and so that it outlasts a power cut.

A local file is written under a name of its own, synced and renamed, and then its folder is synced. An object
store makes an upload whole and lasting by itself.
"""

import contextlib
import errno
import os
import uuid
from collections.abc import Callable, Iterable
from typing import IO, Any

import fsspec

PARTIAL_SUFFIX = ".partial"
UPLOAD_PART_BYTES = 1 << 25
_WORTH_DROPPING, _SENT_AT_ONCE = 1 << 20, 1 << 24  # bytes
_MOST_UPLOAD_PARTS = 9000  # S3 takes 10,000

Bytes = bytes | bytearray | memoryview
Guard = Callable[[], None]  # called at the last moment, and raises if the object must not appear


def partial_name(path: str) -> str:
    """Unique, so that a task that has outlived its job cannot write into the next one's file."""
    return f"{path}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}"


def publish_locally(path: str, pieces: Iterable[Bytes], guard: Guard | None, durable: bool) -> None:
    folder, partial = os.path.dirname(path), partial_name(path)
    try:
        _make_folder(folder)
        with open(partial, "wb") as file:
            sent = 0
            for piece in pieces:
                file.write(piece)
                if file.tell() - sent > _SENT_AT_ONCE:
                    sent = file.tell()
                    _drop_from_cache(file)
            if durable:
                file.flush()
                os.fsync(file.fileno())
                _drop_from_cache(file)
        if guard:
            guard()
        os.replace(partial, path)
        if durable:
            sync_folder(folder)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        if isinstance(error, OSError) and error.errno and error.filename in (None, partial):
            error.filename = path
        raise


def upload(fs: Any, path: str, pieces: Iterable[Bytes], size: int, guard: Guard | None) -> None:
    """In one request if it is small, and otherwise part by part as the pieces come."""
    if size <= UPLOAD_PART_BYTES:
        data = b"".join(pieces)
        if guard:
            guard()
        fs.pipe_file(path, data)
        return
    part_bytes = max(UPLOAD_PART_BYTES, -(-size // _MOST_UPLOAD_PARTS))
    has_folders = type(fs).mv is not fsspec.AbstractFileSystem.mv  # and would show a file as it grows
    if has_folders:
        fs.makedirs(path.rpartition("/")[0], exist_ok=True)
    target = partial_name(path) if has_folders else path
    file = fs.open(target, "wb", block_size=part_bytes, autocommit=has_folders)
    try:
        with file:
            for piece in pieces:
                file.write(piece)
        if guard:
            guard()
        fs.mv(target, path) if has_folders else file.commit()
    except BaseException:
        with contextlib.suppress(Exception):
            fs.rm_file(target) if has_folders else file.discard()
        raise


def sync_folder(folder: str) -> None:
    """Make the names in a local folder last. Some systems cannot, and then there is nothing to do."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _drop_from_cache(file: IO[bytes]) -> None:
    """So that the next write reuses its pages. Finding fresh ones can cost more than the write itself.

    Linux also starts to store any that are not yet stored, so a long file is soon synced once it is written.
    """
    if file.tell() > _WORTH_DROPPING and hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _make_folder(folder: str) -> None:
    if os.path.isdir(folder):
        return
    parent = os.path.dirname(folder)
    if not os.path.lexists(parent):
        _make_folder(parent)
    with contextlib.suppress(FileExistsError):
        os.mkdir(folder)
    sync_folder(parent)
