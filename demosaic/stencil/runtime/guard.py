"""Guarded memory: a mode for tests, in which a routine that leaves its arrays kills the process.

Each array is copied to lie against an inaccessible page, and those that are only read are made read-only.
The gaps between the rows of a view cannot be pages, so they are filled, and checked afterwards. Nothing here
is loaded or run outside the mode, which needs POSIX.
"""

import contextlib
import ctypes
import mmap
import threading
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.lib.array_utils import byte_bounds

from demosaic.stencil.runtime.calls import CallTable

_FENCE_BYTES = 2**26  # so wide that a stride of many rows cannot step over it; it takes no memory
_FILLING = 0xFF  # NaN as a float, so that a result that uses it shows
_NO_ACCESS = 0


@contextlib.contextmanager
def guarded_memory(side: Literal["start", "end"]) -> Iterator[None]:
    """Within this, each array of each routine has an inaccessible page right at its `side`."""
    unguarded = CallTable.run
    lock = threading.Lock()  # threads share outputs, and one's copy would undo another's work

    def run(self: CallTable, supplied: Mapping[str, Any], start: int = 0, stop: int = 1) -> None:
        with lock:
            copies = {
                name: _FencedCopy(value, side, writable=name in self.written)
                for name, value in supplied.items()
                if isinstance(value, np.ndarray) and value.size
            }
            unguarded(self, {**supplied, **{name: copy.array for name, copy in copies.items()}}, start, stop)
            for name in self.written & copies.keys():
                supplied[name][...] = copies[name].array
                if not copies[name].surroundings_are_intact():
                    raise AssertionError(f"A routine wrote outside {name}.")

    CallTable.run = run  # type: ignore[method-assign]
    try:
        yield
    finally:
        CallTable.run = unguarded  # type: ignore[method-assign]


class _FencedCopy:
    """An array's values and strides, in pages of their own between two fences."""

    def __init__(self, original: np.ndarray, side: str, writable: bool) -> None:
        low, high = byte_bounds(original)
        size = -(-(high - low) // mmap.PAGESIZE) * mmap.PAGESIZE
        memory = np.frombuffer(mmap.mmap(-1, size + 2 * _FENCE_BYTES, mmap.MAP_PRIVATE), np.uint8)
        before, self._pages, after = np.split(memory, [_FENCE_BYTES, _FENCE_BYTES + size])
        self._pages[:] = _FILLING
        offset = original.ctypes.data - low + (0 if side == "start" else size - (high - low))
        self.array = np.ndarray(original.shape, original.dtype, self._pages, offset, original.strides)
        self.array[...] = original
        _protect(before, _NO_ACCESS)
        _protect(after, _NO_ACCESS)
        if not writable:
            _protect(self._pages, mmap.PROT_READ)

    def surroundings_are_intact(self) -> bool:
        """Whether every byte that is not the array's has its filling still. This erases the array."""
        self.array.view(f"u{self.array.itemsize}")[...] = int.from_bytes([_FILLING] * self.array.itemsize)
        return bool(self._pages.min() == _FILLING)


_libc = ctypes.CDLL(None, use_errno=True)


def _protect(pages: np.ndarray, access: int) -> None:
    if _libc.mprotect(ctypes.c_void_p(pages.ctypes.data), ctypes.c_size_t(pages.size), access):
        raise OSError(ctypes.get_errno(), "mprotect failed")
