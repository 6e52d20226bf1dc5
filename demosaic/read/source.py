"""What every reader is given, and what it provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.info import Axis, ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.read.hints import ReadHints
from demosaic.storage.location import Location

_CHANNEL_NAMES = {1: (), 2: ("grey", "alpha"), 3: tuple(CHANNELS), 4: (*CHANNELS, "alpha")}


class Probe(NamedTuple):
    """A file that has been recognised, for its reader to describe."""

    location: Location
    size: int
    head: bytes  # its first bytes
    hints: ReadHints
    colour: bool  # whether full-colour images are expected, and not mosaics


class Part(NamedTuple):
    """One of several images in a file."""

    key: str  # `file[key]` names it, and its reader finds the key in `hints.image`
    label: str  # ends the name of its output


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """An `ImageInfo`, and a way to read a window. It is small and picklable: no open file, and no pixels.

    A reader subclasses it, and opens the file in `read`, wherever that runs.
    """

    location: Location
    format: str
    info: ImageInfo
    windowed: bool = True  # False if any read decodes a whole frame: the caller then reads each frame once
    chunks: tuple[int, int] = (1, 1)  # the rows and columns that are decoded together
    chunk_frames: int = 1  # and the frames
    reads_by_rows: bool = False  # whether some rows of a chunk cost little more than their share of it
    is_reordered: bool = False  # whether its frames come in another order than they are stored in

    @abstractmethod
    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        """A window of one frame: (y, x) for a mosaic, and otherwise (y, x, channel).

        The slices have a start and a stop inside the frame, and no step.
        """

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        """That window of several frames. A format whose chunks span frames reads them together."""
        windows = [self.read(frame, rows, columns) for frame in frames]
        return windows[0][np.newaxis] if len(windows) == 1 else np.stack(windows)

    def read_frame(self, frame: int = 0) -> np.ndarray:
        return self.read(frame, *self.info.bounds.slices)

    def release(self) -> None:  # noqa: B027 (most sources keep nothing)
        """Drop any pixels that were kept for the next read."""

    def noted(self, *notes: str) -> Self:
        return replace(self, info=self.info.noted(*notes))

    def with_sensor(self, sensor: Sensor) -> Self:
        return replace(self, info=replace(self.info, sensor=sensor))

    @property
    def frames(self) -> int:
        return self.info.frames

    @property
    def height(self) -> int:
        return self.info.shape[0]

    @property
    def width(self) -> int:
        return self.info.shape[1]

    @property
    def channels(self) -> int:
        return max(1, len(self.info.channels))

    @property
    def dtype(self) -> np.dtype:
        return self.info.dtype

    @property
    def sensor(self) -> Sensor:
        return self.info.sensor

    @property
    def notes(self) -> tuple[str, ...]:
        return self.info.notes


def plain_info(
    height: int, width: int, dtype: np.dtype | str, *, frames: int = 1, channels: int = 1, **facts: Any
) -> ImageInfo:
    """For a file that only counts its frames and channels. Such frames are taken to lie along time."""
    return ImageInfo(
        shape=(height, width),
        dtype=np.dtype(np.dtype(dtype).name),
        axes=frame_axes(frames),
        channels=_CHANNEL_NAMES.get(channels, tuple(map(str, range(channels)))),
        **facts,
    )


def frame_axes(frames: int) -> tuple[Axis, ...]:
    return () if frames == 1 else (Axis("t", frames),)


def fields_of(source: Source, **changes: Any) -> dict[str, Any]:
    """What `source` has in common with every other, for a source that wraps it."""
    return {one.name: getattr(source, one.name) for one in fields(Source)} | changes


@dataclass(frozen=True, kw_only=True)
class _InMemory(Source):
    inner: Source
    kept: dict[range, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        for frames, pixels in list(self.kept.items()):
            if frame in frames:
                return pixels[frame - frames.start, rows, columns]
        self.kept.clear()
        first = frame - frame % self.chunk_frames
        frames = range(first, min(first + self.chunk_frames, self.frames))
        pixels = self.kept[frames] = self.inner.read_frames(frames, *self.info.bounds.slices)
        return pixels[frame - first, rows, columns]

    def release(self) -> None:
        self.kept.clear()
        self.inner.release()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "kept": {}}


def in_memory(source: Source) -> Source:
    """`source`, reading whole frames and keeping the last. Its windows are views: do not write to them.

    Copies made by `dataclasses.replace` share the frames; a pickled copy leaves them behind.
    """
    return source if isinstance(source, _InMemory) else _InMemory(**fields_of(source), inner=source)


def channel_axis(shape: Sequence[int], colour: bool) -> int | None:
    """Which axis of an unlabelled array holds channels. `colour` says that one is expected."""
    if len(shape) < 3:
        return None
    if shape[-1] in (1, 3) or (shape[-1] == 4 and min(shape[-3:-1]) > 4):
        return len(shape) - 1
    return len(shape) - 3 if colour and shape[-3] == 3 else None
