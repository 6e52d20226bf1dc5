"""A file or folder on any fsspec store, safe to print and to send to a worker."""

import contextlib
import errno
import functools
import io
import json
import os
import posixpath
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from demosaic.core.errors import DemosaicError, import_extra
from demosaic.core.sequences import fetched
from demosaic.storage.credentials import identity_of, names_a_user, redact
from demosaic.storage.downloads import SMALL_BYTES, Download
from demosaic.storage.local_file import LocalFile
from demosaic.storage.publishing import PARTIAL_SUFFIX, Bytes, Guard, publish_locally, sync_folder, upload
from demosaic.storage.retries import retrying

_PHOTOGRAPHS = "skimage://"  # names a file that ships inside scikit-image
_NO_OPTIONS: Mapping[str, Any] = {}  # shared, since a job may hold a million locations
_S3_BUCKET = re.compile(r"arn:|[\w.-]+(/|$)", re.ASCII)


@dataclass(frozen=True, repr=False, slots=True)
class Location:
    """An absolute path or a URL. Printing it never shows credentials."""

    url: str
    storage_options: Mapping[str, Any] = field(default_factory=lambda: _NO_OPTIONS, compare=False)
    listed_size: int | None = field(default=None, compare=False)  # of a remote file, when it was found
    sidecars: tuple[tuple[str, str], ...] = field(default=(), compare=False)  # names and fingerprints
    download: Download | None = field(default=None, compare=False)  # see `as_input`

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
        path, query = self._split_query()
        return Location(posixpath.join(path, name) + query, self.storage_options)

    @property
    def identity(self) -> str:
        """Text that is safe to store, and that tells apart URLs which differ only in their queries."""
        return self.url if self.is_local else identity_of(self.url)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return os.path.basename(str(self))

    @property
    def parent(self) -> "Location":
        url, query = self._split_query()
        scheme, separator, path = url.rpartition("://")
        return Location(scheme + separator + os.path.dirname(path) + query, self.storage_options)

    @property
    def is_on_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def is_in_bucket(self) -> bool:
        return self.url.startswith(("s3://", "s3a://", "gs://", "gcs://"))

    def _split_query(self) -> tuple[str, str]:
        """A signature for a folder on the web holds for the files in it."""
        path, mark, query = self.url.partition("?") if self.is_on_web else (self.url, "", "")
        return path, mark + query

    def contains(self, other: "Location") -> bool:
        """Whether `other` is this location or lies below it, following links."""
        outer, inner = (os.path.realpath(one.url) if one.is_local else str(one) for one in (self, other))
        return (inner + "/").startswith(outer.rstrip("/") + "/")

    def resolve(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """The filesystem, and the path within it."""
        if self.is_local:
            return LocalFileSystem(), self.url
        # Other processes write here too, so a cached listing would go stale.
        options: dict[str, Any] = {"use_listings_cache": False}
        if self.url.startswith(("s3://", "s3a://")):
            options["max_concurrency"] = 1  # or s3fs asks for each object's size before it reads it
            import_extra("s3fs", "s3", f"Opening {self}")
            if names_a_user(self.url):  # s3fs would quote them back as an invalid bucket name
                raise DemosaicError(
                    f"{self} has credentials in its URL, which S3 does not take. "
                    "Put them in the AWS environment variables, or in storage_options."
                )
            if not _S3_BUCKET.match(self.url.partition("://")[2]):
                raise DemosaicError(f"{self} names no valid bucket. Write s3://BUCKET/PATH.")
        elif self.is_on_web:
            import_extra("aiohttp", "http", f"Opening {self}")
        try:
            return fsspec.core.url_to_fs(self.url, **{**options, **self.storage_options})
        except (ImportError, ValueError, TypeError) as error:
            raise DemosaicError(f"{self} cannot be opened: {redact(str(error))}") from None

    def info(self) -> dict[str, Any] | None:
        """fsspec's details (`type`, `size`, ...), or None if nothing is here."""
        fs, path = self.resolve()
        try:
            return retrying(lambda: fs.info(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self) -> bool:
        return self.info() is not None

    def names(self) -> list[str]:
        """The names in this folder; none if it is absent or a file."""
        fs, path = self.resolve()
        try:
            if self.is_local:
                return sorted(retrying(lambda: os.listdir(path)))
            found = [entry.rstrip("/") for entry in retrying(lambda: fs.ls(path, detail=False))]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(entry) for entry in found if entry != path)

    def open(self) -> IO[bytes]:
        """A seekable file for reading."""
        fs, path = self.resolve()
        return io.BufferedReader(LocalFile(path)) if self.is_local else retrying(lambda: fs.open(path, "rb"))

    def as_input(self, size: int) -> "Location":
        """This file of about `size` bytes, for reading many times over. Few bytes are downloaded twice."""
        if self.is_local:
            return self
        download = Download(size)
        if size <= SMALL_BYTES:
            if len(data := self._get(None, None)) == size:
                download.keep(data)
            else:
                download = Download(self._size())
        return replace(self, download=download)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        """Fewer bytes than were asked for only where the file ends."""
        if stop is not None and stop <= (start or 0):
            return b""
        if self.download:
            return self.download.read(start or 0, self.download.size if stop is None else stop, self._fetch)
        if self.is_local or not (start or stop):
            return self._get(start, stop)
        start, stop = start or 0, self._size() if stop is None else stop
        data = self._fetch(start, stop)
        return data if len(data) <= stop - start else data[start:stop]

    def tail(self, count: int) -> bytes:
        """The last `count` bytes."""
        data = self._get(-count, None)
        return data[-count:] if len(data) >= count else self.read(max(0, self._size() - count))

    def _get(self, start: int | None, stop: int | None) -> bytes:
        fs, path = self.resolve()
        return retrying(lambda: fs.cat_file(path, start=start, end=stop))

    def _size(self) -> int:
        if (details := self.info()) is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        return details["size"] or len(self._get(None, None))

    def _fetch(self, start: int, stop: int) -> bytes:
        """A range, or the whole file if the server ignores ranges. A server may also send only a part."""
        data = self._get(start, stop)
        if len(data) >= stop - start:
            return data
        size = self._size()
        if len(data) == size:
            return data[start:]

        def more(at: int) -> bytes:
            if not (part := self._get(at, min(stop, size))):
                raise OSError(errno.EIO, "The server sent none of the bytes that were asked for", str(self))
            return part[at:stop] if len(part) == size else part

        whole = bytearray(data)
        while start + len(whole) < min(stop, size):
            whole += retrying(functools.partial(more, start + len(whole)))
        return bytes(whole)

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

    def remove_partials(self) -> None:
        """Delete what killed writers of this local file left beside it."""
        for name in self.parent.names() if self.is_local else ():
            if name.startswith(f"{self.name}.") and name.endswith(PARTIAL_SUFFIX):
                (self.parent / name).remove()

    def remove(self) -> None:
        """Delete this file or tree, if it is there."""
        fs, path = self.resolve()
        with contextlib.suppress(FileNotFoundError):
            if self.is_local:
                retrying(lambda: fs.rm(path, recursive=True))
                retrying(lambda: sync_folder(os.path.dirname(path)))
                return
            # fsspec's own recursive `rm` would read brackets in a name as a glob.
            removals = [functools.partial(fs.rm_file, name) for name in retrying(lambda: fs.find(path))]
            list(fetched(retrying, removals, fs.async_impl))
