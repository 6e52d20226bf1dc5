"""The arrays that routines need besides their images."""

import functools
import threading

import numpy as np

_ALIGNMENT = 64
_thread = threading.local()


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """It starts on a cache line, so that whole vectors straddle none."""
    memory = np.zeros(size * dtype.itemsize + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][: size * dtype.itemsize].view(dtype)


def thread_scratch(size: int, dtype: np.dtype) -> np.ndarray:
    """This thread's scratch memory, which is kept from run to run and so holds what the last one left."""
    needed = size * dtype.itemsize
    if not hasattr(_thread, "memory") or len(_thread.memory) < needed:
        _thread.memory = aligned_zeros(needed, np.dtype(np.uint8))
    return _thread.memory[:needed].view(dtype)


@functools.lru_cache(maxsize=64)
def mirror_table(length: int, before: int, after: int) -> np.ndarray:
    """The index at each position from −before. Reflecting about the edge sample keeps the Bayer phase."""
    return np.pad(np.arange(length, dtype=np.int32), (before, after), mode="reflect")
