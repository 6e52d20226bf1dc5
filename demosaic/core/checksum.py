"""The one checksum of stored bytes and of pixels: CRC-32C, which zarr also uses."""

from typing import Any

import google_crc32c
import numpy as np


def checksum(data: Any, so_far: int = 0) -> int:
    """Of bytes or an array, continuing the checksum `so_far` of whatever came before."""
    if isinstance(data, np.ndarray):
        data = np.ascontiguousarray(data).reshape(-1).view(np.uint8)
    return int(google_crc32c.extend(so_far, np.frombuffer(data, np.uint8)))
