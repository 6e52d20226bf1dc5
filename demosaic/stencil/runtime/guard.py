"""Guarded memory: a mode for tests, in which a routine that leaves its arrays kills the process.

Each array is copied to lie against an inaccessible page, and those that are only read are made read-only.
The gaps between the rows of a view cannot be pages, so they are filled, and checked afterwards. Nothing here
is loaded or run outside the mode, which needs POSIX.
"""

import contextlib
import ctypes
import functools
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
                name: _FencedCopy(name, value, side, writable=name in self.written)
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

    def __init__(self, name: str, original: np.ndarray, side: str, writable: bool) -> None:
        low, high = byte_bounds(original)
        pages = _fenced_pages(name, -(-(high - low) // mmap.PAGESIZE))
        start = 0 if side == "start" else len(pages) - (high - low)
        offset = start + original.ctypes.data - low
        self.array = np.ndarray(original.shape, original.dtype, pages, offset, original.strides)
        self._has_gaps = original.nbytes < high - low
        self._surroundings = [pages] if self._has_gaps else [pages[:start], pages[start + high - low :]]
        _protect(pages, mmap.PROT_READ | mmap.PROT_WRITE)
        for part in self._surroundings:
            part[:] = _FILLING
        self.array[...] = original
        if not writable:
            _protect(pages, mmap.PROT_READ)

    def surroundings_are_intact(self) -> bool:
        """Whether every byte that is not the array's has its filling still. This may erase the array."""
        if self._has_gaps:
            self.array[..., np.newaxis].view(np.uint8)[...] = _FILLING
        return all((part == _FILLING).all() for part in self._surroundings)


@functools.lru_cache(maxsize=64)
def _fenced_pages(name: str, count: int) -> np.ndarray:
    """They are kept for the next array of this name, since fresh pages take longer than the routines do."""
    size = count * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + 2 * _FENCE_BYTES, mmap.MAP_PRIVATE), np.uint8)
    _protect(memory, _NO_ACCESS)
    return memory[_FENCE_BYTES:][:size]


_libc = ctypes.CDLL(None, use_errno=True)


def _protect(pages: np.ndarray, access: int) -> None:
    if _libc.mprotect(ctypes.c_void_p(pages.ctypes.data), ctypes.c_size_t(pages.size), access):
        raise OSError(ctypes.get_errno(), "mprotect failed")
