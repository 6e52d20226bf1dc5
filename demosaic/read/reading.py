"""What the readers share: byte ranges, the wording of faults, and memory of recent work."""

import contextlib
import errno
import io
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any, Generic, Self, TypeVar

import numpy as np

from demosaic.core import limits
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.sequences import fetched
from demosaic.storage.credentials import redact
from demosaic.storage.downloads import Download
from demosaic.storage.local_file import LocalFile
from demosaic.storage.location import Location
from demosaic.storage.retries import is_transient

T = TypeVar("T")
Read = Callable[[int, int], bytes]  # from a start and a size; it gives less where the file ends

_REMOTE_BUFFER = 1 << 16
_NO_DECODER = ("UnknownCodecError", "DelayedImportError")  # as zarr, numcodecs and imagecodecs say so


@contextlib.contextmanager
def decoding(location: Location, format: str) -> Iterator[None]:
    """Word whatever a decoder raises as a fault of the file, but let the storage's own faults through."""
    try:
        yield
    except (DemosaicError, MemoryError):
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise UnusableFile(f"{location} does not exist. Check the path.") from None
    except PermissionError:
        raise UnusableFile(
            f"{location} may not be read. Check its permissions or your credentials."
        ) from None
    except Exception as error:  # on damaged input, decoders raise every kind there is
        if is_transient(error):
            raise
        reason = redact(str(error))[:200] or type(error).__name__
        if _is_of_storage(error):
            raise UnusableFile(f"{location} cannot be read: {reason}. Check its storage.") from error
        if type(error).__name__ in _NO_DECODER:
            raise unsupported(
                location, format, f"a compression that has no decoder here ({reason})"
            ) from error
        raise damaged(location, format, reason) from error


def _is_of_storage(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno not in (None, errno.EINVAL, errno.EOVERFLOW)  # those come of seeking to nonsense
    return type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp", "google", "azure"))


def damaged(location: Location, format: str, reason: str) -> UnusableFile:
    return UnusableFile(
        f"{location} is damaged or is not valid {format}: {reason.rstrip('.')}. Copy or export it again."
    )


def unsupported(
    location: Location, format: str, compression: str, remedy: str = "Save it again without compression."
) -> UnusableFile:
    """For a file that may well be sound."""
    return UnusableFile(f"{location} is {format} with {compression}, which is not read. {remedy}")


def truncated(location: Location, size: int, needed: int) -> UnusableFile:
    return UnusableFile(
        f"{location} is truncated: it has {size:,} bytes, and its pixels need {needed:,}. Copy it again."
    )


def not_bayer(location: Location, what: str) -> UnusableFile:
    return UnusableFile(
        f"{location} is {what}, not a Bayer mosaic or another that repeats a block of filters. Only those "
        "can be demosaicked; leave this file out."
    )


def check_decodable(location: Location, pixels: int, unit: str) -> None:
    """Refuse a `unit` that can only be decoded whole and is too large for that."""
    if pixels > limits.DECODED_PIXELS:
        raise UnusableFile(
            f"{location} has a {unit} of {pixels:,} pixels that can only be decoded whole; the limit is "
            f"{limits.DECODED_PIXELS:,}. Store it as tiled TIFF, chunked zarr or uncompressed FITS."
        )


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


def new_token() -> str:
    """Names one opening of a file, so that what is remembered of it is not used once it has changed."""
    return uuid.uuid4().hex


class Recent(threading.local, Generic[T]):
    """A thread's last few parsed or decoded files, by token."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: dict[str, T] = {}

    def take(self, token: str) -> T | None:
        return self._kept.pop(token, None)

    def get(self, token: str, make: Callable[[], T]) -> T:
        value = self.take(token)
        while len(self._kept) >= self._size:
            del self._kept[next(iter(self._kept))]
        self._kept[token] = value = make() if value is None else value
        return value


def channel_axis(shape: Sequence[int], colour: bool) -> int | None:
    """Which axis of an unlabelled array holds channels. `colour` says that one is expected."""
    if len(shape) < 3:
        return None
    if shape[-1] in (1, 3) or (shape[-1] == 4 and min(shape[-3:-1]) > 4):
        return len(shape) - 1
    return len(shape) - 3 if colour and shape[-3] == 3 else None


def cell_levels(levels: Any) -> tuple[float, ...] | None:
    """A level for each site, or None. One number is given as a 2×2 cell's, until the pattern is settled."""
    try:
        values = np.asarray(levels, np.float64).ravel()
    except (TypeError, ValueError):
        return None
    if not values.size or not np.isfinite(values).all():
        return None
    return tuple(np.resize(values, 4 if values.size == 1 else values.size).tolist())
