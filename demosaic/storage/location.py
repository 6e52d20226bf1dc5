"""A file or folder on any fsspec store, safe to print and to send to a worker."""

import contextlib
import errno
import functools
import json
import os
import posixpath
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import IO, Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from demosaic.core.errors import DemosaicError, import_extra
from demosaic.storage.publishing import Bytes, Guard, publish_locally, sync_folder, upload

T = TypeVar("T")

_PHOTOGRAPHS = "skimage://"  # names a file that ships inside scikit-image
RETRY_DELAYS = (0.25, 1.0, 3.0, 8.0)  # seconds
_TRANSIENT_ERRNOS = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTUNREACH}
_TRANSIENT_ERRNOS.add(getattr(errno, "EREMOTEIO", errno.EIO))  # s3fs's number for an internal server error
_TRANSIENT_STATUSES = (429, 500, 502, 503, 504)
# The network libraries' own classes, named so that none of them has to be imported.
_TRANSIENT_NAMES = re.compile("Timeout|Connect|Payload|IncompleteRead|HTTPClientError|ResponseParserError")
_PARALLEL_REMOVALS = 16
_S3_BUCKET = re.compile(r"arn:|[\w.-]+(/|$)", re.ASCII)
# A password may hold a slash, but digits before one are a port.
_URL_USER = re.compile(r"(?<=://)(?:[^/\s]*|[^/\s:]+:(?!\d*/)[^\s@]*)@")
_URL_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*=[^\s'\"]*")


def redact(text: str) -> str:
    """`text` without the passwords and signed queries of any URL in it."""
    return _URL_QUERY.sub(r"\1", _URL_USER.sub("", text))


def is_transient(error: BaseException) -> bool:
    """Whether the same storage call may succeed a little later."""
    if any(_TRANSIENT_NAMES.search(kind.__name__) for kind in type(error).__mro__):
        return True
    # fsspec's HTTP filesystem reports any failed request as a missing file, with the real fault as its cause.
    if isinstance(error, FileNotFoundError) and error.__cause__ is not None:
        return is_transient(error.__cause__)
    if any(getattr(error, name, None) in _TRANSIENT_STATUSES for name in ("status", "code")):
        return True
    return isinstance(error, OSError) and error.errno in _TRANSIENT_ERRNOS


def retrying(call: Callable[[], T]) -> T:
    """Make a storage call, backing off and repeating it while it fails transiently."""
    for delay in RETRY_DELAYS:
        try:
            return call()
        except Exception as error:
            if not is_transient(error):
                raise
        time.sleep(delay)
    return call()


@dataclass(frozen=True, repr=False, slots=True)
class Location:
    """An absolute path or a URL. Printing it never shows credentials."""

    url: str
    storage_options: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, path: "str | os.PathLike[str]", storage_options: Mapping[str, Any] | None = None
    ) -> "Location":
        url = os.fspath(path).removeprefix("file://")
        if url.startswith(_PHOTOGRAPHS):
            import skimage

            url = os.path.join(skimage.__path__[0], "data", url.removeprefix(_PHOTOGRAPHS))
        if "://" in url:
            return cls(url.rstrip("/"), dict(storage_options or {}))
        try:
            os.fsencode(url)
        except UnicodeEncodeError:
            raise DemosaicError(
                f"The path {url!a} cannot be spelled in this locale's {sys.getfilesystemencoding()}. "
                "Set PYTHONUTF8=1, or use a UTF-8 locale."
            ) from None
        # Absolute, because workers have other working directories.
        return cls(os.path.abspath(os.path.expanduser(url)))

    def __str__(self) -> str:
        return self.url if self.is_local else redact(self.url)

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Location":
        return replace(self, url=posixpath.join(self.url, name))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return os.path.basename(str(self))

    @property
    def parent(self) -> "Location":
        scheme, separator, path = self.url.rpartition("://")
        return replace(self, url=scheme + separator + os.path.dirname(path))

    def contains(self, other: "Location") -> bool:
        """Whether `other` is this location or lies below it, following links."""
        outer, inner = (os.path.realpath(one.url) if one.is_local else str(one) for one in (self, other))
        return (inner + "/").startswith(outer.rstrip("/") + "/")

    def resolve(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """The filesystem, and the path within it."""
        if self.is_local:
            return LocalFileSystem(), self.url
        if self.url.startswith(("s3://", "s3a://")):
            import_extra("s3fs", "s3", f"Opening {self}")
            if _URL_USER.search(self.url):  # s3fs would quote them back as an invalid bucket name
                raise DemosaicError(
                    f"{self} has credentials in its URL, which S3 does not take. "
                    "Put them in the AWS environment variables, or in storage_options."
                )
            if not _S3_BUCKET.match(self.url.partition("://")[2]):
                raise DemosaicError(f"{self} names no valid bucket. Write s3://BUCKET/PATH.")
        try:
            # Other processes write here too, so a cached listing would go stale.
            return fsspec.core.url_to_fs(self.url, **{"use_listings_cache": False, **self.storage_options})
        except (ImportError, ValueError, TypeError) as error:
            raise DemosaicError(f"{self} cannot be opened: {redact(str(error))}") from None

    def info(self) -> dict[str, Any] | None:
        """fsspec's details (`type`, `size`, ...), or None if nothing is here."""
        fs, path = self.resolve()
        try:
            return retrying(lambda: fs.info(path))
        except (FileNotFoundError, NotADirectoryError) as error:
            if is_transient(error):
                raise
            return None

    def exists(self) -> bool:
        return self.info() is not None

    def names(self) -> list[str]:
        """The names in this folder; none if it is absent or a file."""
        fs, path = self.resolve()
        try:
            if self.is_local:
                return sorted(os.listdir(path))
            found = [entry.rstrip("/") for entry in retrying(lambda: fs.ls(path, detail=False))]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(entry) for entry in found if entry != path)

    def open(self) -> IO[bytes]:
        """A seekable file for reading."""
        fs, path = self.resolve()
        return open(path, "rb") if self.is_local else retrying(lambda: fs.open(path, "rb"))

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        fs, path = self.resolve()
        return retrying(lambda: fs.cat_file(path, start=start, end=stop))

    def read_json(self) -> Any:
        """The stored value, or None if it is absent or torn."""
        try:
            return json.loads(self.read())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, json.JSONDecodeError, UnicodeError):
            return None

    def write(self, data: Bytes, *, guard: Guard | None = None, durable: bool = True) -> None:
        """Store `data` so that a reader sees all of it or none, unless `guard` raises at the last moment."""
        self.write_pieces(lambda: [data], len(data), guard=guard, durable=durable)

    def write_pieces(
        self,
        pieces: Callable[[], Iterable[Bytes]],
        size: int,
        *,
        guard: Guard | None = None,
        durable: bool = True,
    ) -> None:
        """Like `write`, for about `size` bytes that need not fit in memory. A retry asks for them again."""
        if self.is_local:
            retrying(lambda: publish_locally(self.url, pieces(), guard, durable))
        else:
            fs, path = self.resolve()
            retrying(lambda: upload(fs, path, pieces(), size, guard))

    def write_json(self, value: Any, *, guard: Guard | None = None, durable: bool = True) -> None:
        self.write(json.dumps(value).encode(), guard=guard, durable=durable)

    def remove(self) -> None:
        """Delete this file or tree, if it is there."""
        fs, path = self.resolve()
        with contextlib.suppress(FileNotFoundError):
            if self.is_local:
                retrying(lambda: fs.rm(path, recursive=True))
                sync_folder(os.path.dirname(path))
                return
            # fsspec's own recursive `rm` would read brackets in a name as a glob.
            removals = [functools.partial(fs.rm_file, name) for name in retrying(lambda: fs.find(path))]
            with ThreadPoolExecutor(_PARALLEL_REMOVALS if fs.async_impl else 1) as pool:
                list(pool.map(retrying, removals))
