"""One mosaic, as the kernels see it."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

_LEAST_ROWS_PER_THREAD = 64


@dataclass(frozen=True)
class Frame:
    pixels: np.ndarray  # uint8, uint16, float32 or float64, with contiguous rows
    origin: tuple[int, int]  # where pixel (0, 0) lies on the RGGB grid
    threads: int = 1

    @property
    def precision(self) -> np.dtype:
        return np.result_type(self.pixels.dtype, np.float32)

    @property
    def cells(self) -> tuple[int, int]:
        """The rows and columns of 2×2 cells that cover the mosaic."""
        (height, width), (top, left) = self.pixels.shape, self.origin
        return (top + height + 1) // 2, (left + width + 1) // 2

    def in_bands(self, rows: int, work: Callable[[int, int], None]) -> None:
        """Share `work(start, stop)` on `rows` rows among the threads."""
        count = max(1, min(self.threads, rows // _LEAST_ROWS_PER_THREAD))
        edges = [rows * k // count for k in range(count + 1)]
        others = [_pool(os.getpid()).submit(work, edges[k], edges[k + 1]) for k in range(1, count)]
        work(0, edges[1])
        for band in others:
            band.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="demosaic")
