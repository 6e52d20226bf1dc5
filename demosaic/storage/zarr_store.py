"""A Location as a store for zarr to read, so that each of its requests is checked and retried like ours."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from demosaic.storage.location import Location

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_REQUESTS_AT_ONCE = 10  # as many as zarr makes


class ReadOnlyStore(Store):
    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, location: Location) -> None:
        super().__init__(read_only=True)
        self.location = location
        self.absent_chunks = 0  # zarr fills them in, whatever the reason for their absence
        self.denial: PermissionError | None = None  # of metadata that may just be absent
        self._threads = None if location.is_local else ThreadPoolExecutor(_REQUESTS_AT_ONCE, "demosaic-zarr")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReadOnlyStore) and other.location == self.location

    def __str__(self) -> str:
        return str(self.location)

    async def get(self, key: str, prototype: Any, byte_range: ByteRequest | None = None) -> Any:
        data = await asyncio.get_running_loop().run_in_executor(self._threads, self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Any]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.location / key).exists)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self.location / prefix if prefix else self.location).names):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError("Reading an array never lists its chunks.")

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def _read(self, key: str, part: ByteRequest | None) -> bytes | None:
        place, is_metadata = self.location / key, key.rpartition("/")[2] in _METADATA
        try:
            if part is None:
                return place.read()
            if isinstance(part, RangeByteRequest):
                return place.read(part.start, part.end)
            return place.read(part.offset) if isinstance(part, OffsetByteRequest) else place.tail(part.suffix)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            self.absent_chunks += not is_metadata
            return None
        except PermissionError as denial:
            # zarr asks for the metadata of both its formats, and a bucket that hides its listing denies
            # whatever it lacks.
            if not is_metadata or place.is_local:
                raise
            self.denial = denial
            return None
