"""References that are arrays in the caller's memory. Each task carries the pixels that it scores."""

import hashlib
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import Entry
from demosaic.inputs.names import safe
from demosaic.read.source import Source, plain_info
from demosaic.storage.location import Location

SCHEME = "array://"
# By fingerprint, while their owner keeps them, so that a report can show crops.
IN_MEMORY: "weakref.WeakValueDictionary[str, np.ndarray]" = weakref.WeakValueDictionary()


@dataclass(frozen=True, slots=True)
class ArrayEntry(Entry):
    pixels: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, name: str, array: Any) -> "ArrayEntry":
        """A name such as `kodak/01` puts the image in a set."""
        if {"y", "x", "channel"} == set(getattr(array, "dims", ())):
            array = array.transpose("y", "x", "channel")
        pixels = np.asarray(array)
        if pixels.ndim != 3 or pixels.shape[2] != 3 or pixels.dtype.kind not in "fiu":
            raise DemosaicError(
                f"The reference {name} is {pixels.dtype} of shape {pixels.shape}. Give (y, x, 3)"
            )
        if np.ma.is_masked(array):
            raise DemosaicError(f"The reference {name} has masked values. Fill them, or leave it out")
        facts = ascii((pixels.shape, pixels.dtype.str)).encode()
        fingerprint = hashlib.sha256(facts + pixels.tobytes()).hexdigest()[:32]
        IN_MEMORY[fingerprint] = pixels
        return cls(Location(SCHEME + name), safe(name), pixels.nbytes, fingerprint, pixels=pixels)

    def open(self) -> Source:
        info = plain_info(self.pixels.shape[0], self.pixels.shape[1], self.pixels.dtype, channels=3)
        return _Pixels(location=self.location, format="array", info=info, windowed=False, pixels=self.pixels)


@dataclass(frozen=True, kw_only=True)
class _Pixels(Source):
    pixels: np.ndarray = field(compare=False, repr=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.pixels[rows, columns]


def with_array_entries(given: Any) -> Iterator[Any]:
    """Paths as they are, and an entry for each image of an array, a stack or a mapping from names."""
    count = 0
    is_one = isinstance(given, str | Mapping) or hasattr(given, "shape") or not hasattr(given, "__iter__")
    for item in [given] if is_one else given:
        if isinstance(item, Mapping):
            yield from (ArrayEntry.of(str(name), array) for name, array in item.items())
        elif hasattr(item, "shape"):
            for image in item if len(item.shape) == 4 else [item]:
                yield ArrayEntry.of(f"array-{count}", image)
                count += 1
        else:
            yield item
