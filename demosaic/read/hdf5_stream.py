"""A file for h5py to read, which refuses a damaged heap. HDF5 itself would walk such a heap for ever."""

import io
import struct
from typing import IO, Any

from demosaic.core import limits

_HEAP = b"GCOL\x01\0\0\0"  # a global heap, which holds texts and lists of references
_HEADER = struct.Struct("<H6xQ")  # of each object in it: its number and its size


class HeapCheckingFile(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        count: int = self._file.readinto(buffer)  # type: ignore[attr-defined]
        start = bytes(memoryview(buffer)[: _HEADER.size])
        if count >= _HEADER.size and start.startswith(_HEAP):
            if (size := _HEADER.unpack(start)[1]) > limits.HEADER_BYTES:
                raise ValueError(f"a heap claims over {limits.HEADER_BYTES:,} bytes")
            end = self._file.tell()
            self._file.seek(end - count)
            _check(self._file.read(size))
            self._file.seek(end)
        return count


def _check(heap: bytes) -> None:
    at = _HEADER.size
    while at + _HEADER.size <= len(heap):
        number, size = _HEADER.unpack_from(heap, at)
        step = _HEADER.size + size + -size % 8 if number else size  # free space counts its own header
        if not 0 < step <= len(heap) - at:
            raise ValueError("a heap of its attributes is garbled")
        at += step
