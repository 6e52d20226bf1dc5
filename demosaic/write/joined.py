"""What the formats of one file share: workers encode the tiles, and finishing only joins their bytes."""

import contextlib
import functools
import itertools
import json
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.sequences import batched, fetched
from demosaic.read.faults import decoding
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX, Bytes
from demosaic.write.damage import Damage, fault_of
from demosaic.write.grid import Tile
from demosaic.write.record import FileReceipt, Record, TileReceipt, as_text, upgraded
from demosaic.write.sink import Destination, Sink, contents, in_the_way

JOINED_AT_ONCE = 1 << 24  # bytes
_RECORD = "record.json"
_TILES_IN_A_FOLDER = 1000
_MOST_COORDINATES_EMBEDDED = 1000
_PIXELS_IN_A_CALL = 1 << 26  # of frames that are files of their own


class TileStream:
    """A stored tile's bytes from first to last, which are checked as they end."""

    def __init__(self, sink: Sink, receipt: TileReceipt) -> None:
        self._sink, self.receipt = sink, receipt
        self._position, self._checksum = 0, 0

    def read(self, size: int | None = None) -> bytes:
        total = sum(self.receipt.sizes)
        stop = total if size is None else self._position + size
        data = self._sink.fetch(self.receipt.tile, self._position, stop)
        self._position, self._checksum = self._position + len(data), checksum(data, self._checksum)
        ended = self._position < stop or stop == total
        if ended and (fault := fault_of(self.receipt, self._position, lambda: self._checksum)):
            raise self._sink.discarded(self.receipt.tile, fault)
        return data


@dataclass(frozen=True, kw_only=True)
class JoinedSink(Sink):
    """Encoded tiles wait in the staging folder, or in memory if the image is brief."""

    stages_tiles = True
    holds_frames: ClassVar[bool] = True  # if not, each frame of a stack is a file of its own
    held: dict[Tile, bytes] = field(default_factory=dict, init=False, compare=False, repr=False)

    @abstractmethod
    def join(self, tiles: Mapping[Tile, TileStream]) -> Iterator[Bytes]:
        """A file from start to end, given the tiles of its frames in order."""

    @classmethod
    @abstractmethod
    def record_text(cls, location: Location, size: int) -> str | None:
        """The record that a file embeds, even if the file is cut short after it."""

    @classmethod
    @abstractmethod
    def is_whole(cls, location: Location, size: int) -> bool:
        """Whether a file has all that its own structure calls for."""

    def check(self) -> None:
        super().check()
        if max(self.info.shape) >= 1 << 31:
            raise DemosaicError(
                f"{self.name.upper()} cannot hold a side of {max(self.info.shape):,}. Write zarr."
            )
        if self._splits and self.destination.frames is None:
            raise DemosaicError(
                f"{self.title} has {self.grid.frames} frames, and a {self.name.upper()} holds one. "
                f"Give a folder and --format {self.name}."
            )

    def file(self, frame: int) -> Location:
        folder = self.destination.frames
        return (
            folder / f"{frame:06d}{self.suffixes[0]}" if self._splits and folder else self.destination.image
        )

    def embedded_record(self, frame: int) -> str:
        """For the file that starts with this frame.

        What grows with the frames is not repeated in each frame's file, nor where the format has it already.
        """
        record, image = dict(self.record), dict(self.record["image"])
        is_repeated = frame or {"times", "coordinates"} <= self.facts_held
        if is_repeated and self.grid.frames > _MOST_COORDINATES_EMBEDDED:
            for key in image.keys() & {"axes", "frame_coordinates"}:
                image[key] = [_without(axis, "coordinates") for axis in image[key]]
        if frame and "metadata" in record:
            record["metadata"] = _without(record["metadata"], "fits_extensions")
        return as_text(record | {"image": image} | ({"frame": frame} if self._splits else {}))

    @classmethod
    def record_of(cls, location: Location, size: int) -> Record | None:
        with contextlib.suppress(UnusableFile), decoding(location, cls.name):
            record = json.loads(cls.record_text(location, size) or "null")
            return record if isinstance(record, dict) else None
        return None

    @classmethod
    def records(cls, destination: Destination, trusted: bool) -> dict[Location, Record]:
        def record_at(place: Location) -> tuple[Location, Record | None]:
            details = place.info()
            if details is None or (details["type"] == "file" and not details["size"] and trusted):
                return place, None
            record = cls.record_of(place, details["size"]) if details["type"] == "file" else None
            if record is None or "settings" not in record:
                raise in_the_way(place)
            return place, upgraded(record, place)

        places = [destination.image, *cls._frame_files(destination)]
        found = dict(fetched(record_at, places, len(places) > 1 and not destination.image.is_local))
        return {place: record for place, record in found.items() if record}

    @classmethod
    def workspace(cls, destination: Destination) -> Location:
        return destination.staging

    @classmethod
    def record_under_way(cls, destination: Destination) -> Record | None:
        record = (destination.staging / _RECORD).read_json()
        return upgraded(record, destination.staging / _RECORD) if isinstance(record, dict) else None

    def damage(
        self, tiles: Sequence[TileReceipt], files: Sequence[FileReceipt], thorough: bool
    ) -> list[Damage]:
        receipts = {receipt.frame: receipt for receipt in files}

        def fault(frame: int) -> str | None:
            place, receipt = self.file(frame), receipts.get(frame)
            if (details := place.info()) is None:
                return "is missing"
            size = details["size"]
            if (receipt is None or receipt.size != size) and not self._is_whole(place, size):
                return "is cut short"
            # A whole file of another size has been edited, which is no reason for a rerun to replace it.
            return (
                fault_of(receipt, size, lambda: _checksum_of(place, size)) if thorough and receipt else None
            )

        frames = range(self.grid.frames if self._splits else 1)
        faults = fetched(fault, frames, len(frames) > 1 and not self.destination.image.is_local)
        return [Damage(self.file(frame), found) for frame, found in zip(frames, faults, strict=True) if found]

    def clear(self) -> None:
        """A single file stays until its successor takes its name."""
        destination = self.destination
        destination.staging.remove()
        for stale in [*self._frame_files(destination), *[destination.image] * self._splits]:
            stale.remove()
        self._remove_partial_frames()
        if destination.frames and not self.holds_frames and not contents(destination.frames):
            destination.frames.remove()

    def begin(self, attempt: str | None = None) -> None:
        if not self.brief:
            unfinished = {**self.record, "complete": False, "attempt": attempt}
            (self.destination.staging / _RECORD).write_json(unfinished, guard=self.guard)
            self._remove_partial_frames()

    def place(self, tile: Tile) -> Location:
        number = self.grid.number(tile)
        return self.destination.staging / f"tiles/{tile.level}.{number // _TILES_IN_A_FOLDER}/{number}"

    def store(self, tile: Tile, pieces: Sequence[Bytes]) -> None:
        if self.brief:
            self.held[tile] = b"".join(pieces)
        else:
            super().store(tile, pieces)

    def fetch(self, tile: Tile, start: int | None = None, stop: int | None = None) -> bytes:
        return self.held[tile][start:stop] if self.brief else super().fetch(tile, start, stop)

    def finishing(self, tiles: Mapping[Tile, TileReceipt]) -> Iterator[Callable[[], list[FileReceipt]]]:
        def receipts(frames: range) -> list[TileReceipt]:
            wanted = (tile for level in range(self.grid.levels) for tile in self.grid.tiles(level, frames))
            return [tiles[tile]._replace(measures={}) for tile in wanted]

        count = self.grid.frames
        files = [range(frame, frame + 1) for frame in range(count)] if self._splits else [range(count)]
        for batch in batched(files, _PIXELS_IN_A_CALL * len(files) // self.info.pixels):
            yield functools.partial(self._write_files, [receipts(frames) for frames in batch])

    @property
    def working_bytes(self) -> int:
        whole = self.info.pixels * self.info.bytes_per_pixel * (4 if self.grid.levels > 1 else 3) // 3
        return max(super().working_bytes, 3 * min(whole, JOINED_AT_ONCE)) + whole * self.brief

    @property
    def _splits(self) -> bool:
        return self.grid.frames > 1 and not self.holds_frames

    def _write_files(self, files: Sequence[Sequence[TileReceipt]]) -> list[FileReceipt]:
        return [self._write_file(tiles) for tiles in files]

    def _write_file(self, tiles: Sequence[TileReceipt]) -> FileReceipt:
        frame, size, total = tiles[0].tile.frame, 0, 0

        def pieces() -> Iterator[Bytes]:
            nonlocal size, total
            size = total = 0
            for piece in self.join({receipt.tile: TileStream(self, receipt) for receipt in tiles}):
                size, total = size + len(piece), checksum(piece, total)
                yield piece

        self.file(frame).write_pieces(pieces, sum(sum(receipt.sizes) for receipt in tiles), guard=self.guard)
        return FileReceipt(frame, size, total)

    def _is_whole(self, place: Location, size: int) -> bool:
        with contextlib.suppress(UnusableFile), decoding(place, self.name):
            return bool(size) and self.is_whole(place, size)
        return False

    def _remove_partial_frames(self) -> None:
        """Without its file, a writer that has outlived its job has nothing to rename."""
        folder = self.destination.frames
        for name in folder.names() if folder and not self.holds_frames else ():
            if folder and name.endswith(PARTIAL_SUFFIX) and name.partition(".")[0].isdigit():
                (folder / name).remove()

    @classmethod
    def _frame_files(cls, destination: Destination) -> list[Location]:
        if cls.holds_frames or (folder := destination.frames) is None:
            return []
        numbered = re.compile(rf"\d{{6,}}{re.escape(cls.suffixes[0])}")
        return [folder / name for name in folder.names() if numbered.fullmatch(name)]


def side_by_side(streams: list[TileStream], sizes: np.ndarray) -> Iterator[bytes]:
    """The runs of a row of tiles in the file's order, some rows at a time. `sizes` is (run, tile)."""
    step = max(1, JOINED_AT_ONCE // int(sizes.sum(axis=1).max()))
    for start in range(0, len(sizes), step):
        edges = np.cumsum(np.pad(sizes[start : start + step], [(1, 0), (0, 0)]), axis=0).tolist()
        parts = [memoryview(stream.read(size)) for stream, size in zip(streams, edges[-1], strict=True)]
        rows = itertools.pairwise(edges)
        yield b"".join(
            part[first:last] for row in rows for part, first, last in zip(parts, *row, strict=True)
        )


def _without(mapping: Mapping[str, Any], unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key != unwanted}


def _checksum_of(location: Location, size: int) -> int:
    total = 0
    for start in range(0, size, JOINED_AT_ONCE):
        total = checksum(location.read(start, min(size, start + JOINED_AT_ONCE)), total)
    return total
