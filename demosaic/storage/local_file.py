"""Reading a local file, which may lie on NFS."""

import io
import os
from collections.abc import Callable
from typing import Any, TypeVar

from demosaic.storage.retries import retrying

T = TypeVar("T")


class LocalFile(io.FileIO):
    """A failed read is repeated on the file opened anew, since a stale NFS handle never recovers."""

    def __init__(self, path: str) -> None:
        retrying(lambda: io.FileIO.__init__(self, path, "rb"))

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = self.read_at(buffer, start)
        self.seek(start + count)
        return count

    def readall(self) -> bytes:
        start = self.tell()

        def from_start() -> bytes:
            self.seek(start)
            return io.FileIO.readall(self)

        return self._reopening(from_start)

    def read_at(self, buffer: Any, start: int) -> int:
        """Fill as much of `buffer` as one system call does. It may move the file's position."""

        def read() -> int:
            if hasattr(os, "preadv"):  # half the system calls
                return os.preadv(self.fileno(), [buffer], start)
            self.seek(start)
            return io.FileIO.readinto(self, buffer) or 0

        return self._reopening(read)

    def _reopening(self, read: Callable[[], T]) -> T:
        has_failed = False

        def attempt() -> T:
            nonlocal has_failed
            if has_failed:
                with io.FileIO(self.name) as fresh:
                    os.dup2(fresh.fileno(), self.fileno(), inheritable=False)
            has_failed = True
            return read()

        return retrying(attempt)
