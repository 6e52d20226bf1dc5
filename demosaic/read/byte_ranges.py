"""Reading a local or a remote file by position."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any, Self

import numpy as np

from demosaic.core.sequences import fetched
from demosaic.read.faults import truncated
from demosaic.storage.downloads import Download
from demosaic.storage.local_file import LocalFile
from demosaic.storage.location import Location

Read = Callable[[int, int], bytes]  # from a start and a size; it gives less where the file ends
_REMOTE_BUFFER = 1 << 16


class Ranges:
    """Reads a file by position. A local file is opened once, and never mapped: mapped pages count as used."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._file = LocalFile(location.url) if location.is_local else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def fill(self, buffer: np.ndarray, start: int) -> None:
        """Fill a one-dimensional array of bytes from position `start`."""
        done = 0
        if self._file is None:
            data = self.location.read(start, start + len(buffer))
            done = len(data)
            buffer[:done] = np.frombuffer(data, np.uint8)
        else:
            while done < len(buffer) and (count := self._file.read_at(buffer[done:], start + done)):
                done += count
        if done < len(buffer):
            raise truncated(self.location, start + done, start + len(buffer))

    def fill_apart(self, rows: np.ndarray, starts: Sequence[int]) -> None:
        """Fill each row from its own position, fetching nothing that lies between."""
        exact = self if self._file else Ranges(replace(self.location, download=None))
        list(fetched(lambda pair: exact.fill(*pair), zip(rows, starts, strict=True), not self._file))

    def read(self, start: int, size: int) -> np.ndarray:
        buffer = np.empty(size, np.uint8)
        self.fill(buffer, start)
        return buffer


class _RemoteFile(io.RawIOBase):
    def __init__(self, location: Location) -> None:
        if location.download is None:
            if (info := location.info()) is None:
                raise FileNotFoundError
            location = replace(location, download=Download(int(info["size"])))
        assert location.download
        self._ranges, self._size, self._position = Ranges(location), location.download.size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        part = np.frombuffer(buffer, np.uint8)[: max(0, self._size - self._position)]
        if len(part):
            self._ranges.fill(part, self._position)
        self._position += len(part)
        return len(part)


def open_file(location: Location) -> IO[bytes]:
    """A seekable file for a parser. fsspec's own fetches many megabytes at each seek, with no retry."""
    return location.open() if location.is_local else io.BufferedReader(_RemoteFile(location), _REMOTE_BUFFER)


@contextlib.contextmanager
def byte_reader(location: Location) -> Iterator[Read]:
    """For a parser that jumps about."""
    with open_file(location) as file:
        end = file.seek(0, os.SEEK_END)

        def read(start: int, size: int) -> bytes:
            return file.read(min(size, end - file.seek(start))) if 0 <= start < end else b""

        yield read
