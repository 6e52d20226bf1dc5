"""What every reader provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from demosaic.core.cfa import Sensor
from demosaic.storage.location import Location


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """A small, picklable description of a file's images. It holds no open file and no pixels.

    A reader subclasses it, and opens the file in `read`, wherever that runs.
    """

    location: Location
    format: str
    frames: int
    height: int
    width: int
    dtype: np.dtype  # in native byte order
    channels: int = 1  # 3 for a full-colour reference
    sensor: Sensor = Sensor()  # noqa: RUF009 (immutable)
    windowed: bool = True  # False if any read decodes a whole frame: the caller then reads each frame once
    chunks: tuple[int, int] = (1, 1)  # the rows and columns that are decoded together
    header: str | None = None  # FITS cards, for a FITS output to keep
    notes: tuple[str, ...] = ()  # assumptions and doubts that the user should hear of

    @abstractmethod
    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        """A window of one frame: (y, x) for a mosaic, (y, x, 3) for a reference.

        The slices have a start and a stop inside the frame, and no step.
        """

    def read_frame(self, frame: int = 0) -> np.ndarray:
        return self.read(frame, slice(0, self.height), slice(0, self.width))

    def release(self) -> None:  # noqa: B027 (most sources keep nothing)
        """Drop any pixels that were kept for the next read."""


def fields_of(source: Source, **changes: Any) -> dict[str, Any]:
    """What `source` has in common with every other, for a source that wraps it."""
    return {one.name: getattr(source, one.name) for one in fields(Source)} | changes


@dataclass(frozen=True, kw_only=True)
class _InMemory(Source):
    inner: Source
    kept: dict[int, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        pixels = self.kept.get(frame)
        if pixels is None:
            self.kept.clear()
            pixels = self.kept[frame] = self.inner.read_frame(frame)
        return pixels[rows, columns]

    def release(self) -> None:
        self.kept.clear()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "kept": {}}


def in_memory(source: Source) -> Source:
    """`source`, reading whole frames and keeping the last. Its windows are views: do not write to them.

    Copies made by `dataclasses.replace` share the frame; a pickled copy leaves it behind.
    """
    return source if isinstance(source, _InMemory) else _InMemory(**fields_of(source), inner=source)
