"""The image that a method runs on: its geometry, its precision, and the threads that share it."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from demosaic.core.machine import usable_cores

_LEAST_PIXELS_PER_THREAD = 2**16


@dataclass(frozen=True)
class Canvas:
    shape: tuple[int, int]
    origin: tuple[int, int]  # where pixel (0, 0) lies on the RGGB grid
    precision: np.dtype
    threads: int = 1
    corner: tuple[int, int] = (0, 0)  # of the part that is wanted of the finished image

    def share(self, pieces: int, work: Callable[[int, int], None]) -> None:
        """Divide `work(start, stop)` on the pieces of the image among the threads."""
        count = max(1, min(self.threads, pieces, self.shape[0] * self.shape[1] // _LEAST_PIXELS_PER_THREAD))
        edges = [pieces * k // count for k in range(count + 1)]
        others = [_pool(os.getpid()).submit(work, edges[k], edges[k + 1]) for k in range(1, count)]
        try:
            work(0, edges[1])
        finally:
            wait(others)  # they write to memory that the caller may free
        for other in others:
            other.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="demosaic")
