"""What an exporter is given, and how it goes through the pixels."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from demosaic.storage.location import retrying

_BLOCK = 1024  # the least side of what is read at once
_SPOOL_BYTES = 1 << 26  # past this, a band of the image waits on disk


@dataclass(frozen=True)
class Exportable:
    levels: Sequence[Any]  # NumPy or zarr arrays, (t, 3, y, x) or (3, y, x); each half the last, rounded up
    codec: str | None = None  # None for the format's usual one
    header: str | None = None  # the source's FITS cards
    record: dict[str, Any] = field(default_factory=dict)  # provenance to embed, as JSON
    frame: int = 0  # the one that a PNG takes
    geometry: str | None = None  # its row order and coordinates, if they still hold

    @property
    def frames(self) -> int:
        return self.levels[0].shape[0] if self.levels[0].ndim == 4 else 1

    @property
    def record_text(self) -> str:
        """Printable ASCII with no apostrophe, which all three formats can hold as it is."""
        return json.dumps(self.record).replace("'", "\\u0027").replace("\x7f", "\\u007f")


@dataclass(frozen=True)
class Target:
    file: IO[bytes]  # seekable
    scratch: str | None  # a folder with room; the system's temporary one may be in memory
    threads: int

    def spool(self) -> IO[bytes]:
        """A nameless file for putting the blocks of a band in row order."""
        return tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=self.scratch)


def spans(level: Any, axis: int, multiple: int = 1) -> list[slice]:
    """Cuts axis -2 or -1 at multiples of `multiple`, and between stored chunks where those allow it."""
    length = level.shape[axis]
    chunk = level.chunks[axis] if hasattr(level, "chunks") else 1
    step = int(np.lcm(chunk, multiple))
    if step > max(chunk, 4 * _BLOCK):
        step = -(-chunk // multiple) * multiple
    step *= -(-_BLOCK // step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def blocks(level: Any, frame: int, rows: slice, multiple: int = 1) -> Iterator[tuple[int, np.ndarray]]:
    """A band of one frame from left to right, as each block's first column and its (3, y, x) pixels."""
    for columns in spans(level, -1, multiple):
        index = (frame, slice(None), rows, columns)[-level.ndim :]
        yield columns.start, retrying(lambda: np.asarray(level[index]))  # noqa: B023 (called at once)


def scatter(file: IO[bytes], rows: np.ndarray, start: int, stride: int) -> None:
    """Write each of the contiguous `rows` at `stride` bytes from the last."""
    for index, piece in enumerate([rows] if rows[0].nbytes == stride else rows):
        file.seek(start + index * stride)
        file.write(piece.reshape(-1).view(np.uint8).data)
