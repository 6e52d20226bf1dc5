"""OME-Zarr 0.5. A tile is one stored object: a shard of smaller chunks, each with a checksum.

Version 0.4 has neither shards nor checksums, so there a tile is one chunk.

Zarr reads a missing chunk as black. So the arrays' metadata is written last: until then no reader can open
them. That is also why chunks are encoded here, and not through zarr-python's arrays.
"""

import functools
import itertools
import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import imagecodecs
import numpy as np

from demosaic.core.axes import CHANNEL, DEPTH, TIME
from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes, Guard
from demosaic.write import zarr_metadata
from demosaic.write.grid import Grid, Tile
from demosaic.write.ome_axes import OmeAxes
from demosaic.write.record import FileReceipt, Record, TileReceipt, upgraded
from demosaic.write.sink import Damage, Destination, Sink, contents, in_the_way
from demosaic.write.zarr_metadata import (
    ARRAY_FILES,
    BLOSC_LEVELS,
    CURRENT,
    GROUP_FILES,
    METADATA,
    OLDER,
    OME_KEYS,
)

_USUAL_CHUNK = 512  # viewers fetch whole chunks, and want them small
_LARGEST_CHUNK_BYTES = 2**31 - 2**10  # Blosc's limit
_BLOSC_HEADER, _CHECKSUM_BYTES = 16, 4
_ABSENT = 2**64 - 1  # in a shard's index
_LEDGER = ".ledger"
_HOLDERS = [names[-1] for names in GROUP_FILES.values()]  # of the record


@dataclass(frozen=True, kw_only=True)
class ZarrSink(Sink):
    name, suffixes, codecs = "zarr", (".zarr",), tuple(BLOSC_LEVELS)
    has_pyramid = has_chunks = True
    holds = frozenset({"times", "coordinates", "pixel_size", "nodata"})

    version: str = CURRENT

    @classmethod
    def that_wrote(cls, destination: Destination, record: Record) -> Self:
        version = record["settings"].get("ome_version") or CURRENT
        return replace(super().that_wrote(destination, record), version=version)

    def check(self) -> None:
        super().check()
        side, (_, chunk) = self.grid.side, self._shapes(0)
        if self.chunk not in (None, side) and self.version == OLDER:
            raise DemosaicError(
                f"OME-Zarr {OLDER} has no shards, so each tile is one chunk. Give --tile in place of --chunk."
            )
        if self.chunk and side % self.chunk:
            raise DemosaicError(
                f"--chunk {self.chunk} does not divide the tile of {side}. Choose one that does."
            )
        if math.prod(chunk) * self.info.bytes_per_pixel > _LARGEST_CHUNK_BYTES:
            raise DemosaicError(
                f"A chunk of {chunk[0]}×{chunk[1]} would pass 2 GiB. Lower --tile or --chunk."
            )

    @classmethod
    def records(cls, destination: Destination, trusted: bool) -> dict[Location, Record]:
        root = destination.image
        if record := _record_at(root):
            return {root: record}
        details, names = root.info(), contents(root)
        # As a power cut may leave it.
        blank = any(name in names and not (root / name).read().strip(b"\0") for name in _HOLDERS)
        if details and (details["type"] != "directory" or (names and not (blank and trusted))):
            raise in_the_way(root)
        return {}

    @classmethod
    def workspace(cls, destination: Destination) -> Location:
        return destination.image / "0" / _LEDGER  # inside the store, so that neither outlives the other

    @classmethod
    def record_under_way(cls, destination: Destination) -> Record | None:
        record = _record_at(destination.image)
        return record if record and (not record["complete"] or cls.workspace(destination).exists()) else None

    def damage(
        self, tiles: Sequence[TileReceipt], files: Sequence[FileReceipt], thorough: bool
    ) -> list[Damage]:
        root, record = self.destination.image, _record_at(self.destination.image)
        if not (record and record["complete"]):
            return [Damage(root / GROUP_FILES[self.version][-1], "does not describe a finished image")]
        found = self.lost(tiles, thorough=thorough)
        receipted = {receipt.tile.level for receipt in tiles}
        for level in range(self.grid.levels):
            place = root / str(level) / ARRAY_FILES[self.version][0]
            if (metadata := place.read_json()) is None:
                found.append(Damage(place, "is missing or torn"))
            elif level not in receipted:
                found += self._damage_without_receipts(level, metadata, thorough)
        return found

    def clear(self, first_level: int = 0) -> None:
        root, earlier = self.destination.image, _record_at(self.destination.image)
        names = set(root.names())
        # Without a record, as after a power cut, the levels are the numbers that follow on from 0.
        levels = (
            earlier["image"]["levels"]
            if earlier
            else next(k for k in itertools.count() if str(k) not in names)
        )
        for level in range(levels, self.grid.levels):
            if str(level) in names and contents(root / str(level)):
                raise in_the_way(root / str(level))
        if earlier:
            self._mark_unfinished(earlier, levels)
        for level in range(first_level, levels):
            inside = (root / str(level)).names()
            for name in (_LEDGER, "c", *filter(str.isdigit, inside)):  # version 0.4 has numbers
                (root / str(level) / name).remove()
            if not contents(root / str(level)):
                (root / str(level)).remove()

    def begin(self, attempt: str | None = None) -> None:
        earlier = _record_at(self.destination.image)
        if earlier and earlier["format_version"] == 1:
            self.clear(first_level=1)  # its coarser levels had smaller tiles
        self._mark_unfinished({**self.record, "attempt": attempt}, self.grid.levels if earlier else 0)
        root = self.destination.image
        for name in GROUP_FILES[self.version]:
            (root / name).remove_partials()
        for level, name in itertools.product(range(self.grid.levels), ARRAY_FILES[self.version]):
            (root / str(level) / name).remove_partials()

    def place(self, tile: Tile) -> Location:
        layout = self._axes
        held = (kind for kind in (TIME, CHANNEL, DEPTH) if kind == CHANNEL or layout.members(kind))
        key = [*(layout.index(kind, tile.frame) for kind in held), tile.row, tile.column]
        folder = f"{tile.level}/c" if self.version == CURRENT else tile.level
        return self.destination.image / f"{folder}/{'/'.join(map(str, key))}"

    @functools.cached_property
    def _axes(self) -> OmeAxes:
        return zarr_metadata.zarr_axes(self.info)

    @property
    def facts_held(self) -> set[str]:
        return super().facts_held - zarr_metadata.facts_lacking(self.info)

    @property
    def layout_notes(self) -> list[str]:
        return self._axes.notes

    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        shard, chunk = self._shapes(tile.level)
        samples = np.empty((len(planes), *chunk), self.info.dtype.newbyteorder("<"))
        index = np.full((shard[0] // chunk[0], shard[1] // chunk[1], 2), _ABSENT, "<u8")
        parts = list(_chunks(planes.shape[1:], chunk))
        room = np.empty(
            len(parts) * (samples.nbytes + _BLOSC_HEADER + _CHECKSUM_BYTES) + index.nbytes + 4, "u1"
        )
        end = 0
        for place, part in parts:
            if part.shape != chunk:
                samples.fill(0)
            samples[:, : part.shape[0], : part.shape[1]] = planes[:, *part.slices]
            size = self._compress(samples, room[end:])
            index[place] = end, (size := _sealed(room[end:], size) if self.checksums else size)
            end += size
        if shard != chunk:
            room[end : end + index.nbytes] = index.reshape(-1).view(np.uint8)
            end += _sealed(room[end:], index.nbytes)
        return [room[:end].data]

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        shard, chunk = self._shapes(receipt.tile.level)
        index = np.array([[[0, len(data)]]])
        if shard != chunk:
            counts = (shard[0] // chunk[0], shard[1] // chunk[1], 2)
            index = np.frombuffer(_unsealed(data[-8 * math.prod(counts) - _CHECKSUM_BYTES :]), "<u8").reshape(
                counts
            )
        planes = np.empty((len(self.info.channels), *self.grid.window(receipt.tile).shape), self.info.dtype)
        for place, part in _chunks(planes.shape[1:], chunk):
            start, size = map(int, index[place])
            stored = _unsealed(data[start : start + size]) if self.checksums else data[start : start + size]
            raw = stored if self.codec == "none" else imagecodecs.blosc_decode(stored, numthreads=1)
            samples = np.frombuffer(raw, self.info.dtype.newbyteorder("<")).reshape(len(planes), *chunk)
            planes[:, *part.slices] = samples[:, : part.shape[0], : part.shape[1]]
        return planes

    def finishing(self, tiles: Mapping[Tile, TileReceipt]) -> Iterator[Callable[[], list[FileReceipt]]]:
        yield self._write_metadata

    def _write_metadata(self) -> list[FileReceipt]:
        root = self.destination.image
        for level in range(self.grid.levels):
            shapes = (self.grid.level_shape(level), *self._shapes(level))
            files = zarr_metadata.array(self.info, *shapes, self.codec, self.checksums, self.version)
            _write_files(root / str(level), files, self.guard)
        for name, key, data, files in zarr_metadata.coordinate_arrays(self.info, self.version):
            (root / name / key).write(data, guard=self.guard)
            _write_files(root / name, files, self.guard)
        ome = zarr_metadata.image(self.info, self.title, self.grid.levels)
        write_group(root, {"demosaic": self.record}, ome, self.version, self.guard)
        return []

    def _mark_unfinished(self, record: Record, levels: int) -> None:
        root, earlier = self.destination.image, _record_at(self.destination.image)
        was = self.that_wrote(self.destination, earlier) if earlier else None
        write_group(root, {"demosaic": {**record, "complete": False}}, {}, self.version, self.guard)
        versions = {self.version, was.version if was else self.version}
        for level, version in itertools.product(range(levels), versions):
            for name in ARRAY_FILES[version]:
                (root / str(level) / name).remove()
        for name, *_ in zarr_metadata.coordinate_arrays(was.info, was.version) if was else ():
            (root / name).remove()

    def _shapes(self, level: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Of a level's shards, and of their chunks. Neither is much larger than the level."""
        side = self.grid.side
        chunk = self.chunk or (side if side % _USUAL_CHUNK or self.version == OLDER else _USUAL_CHUNK)
        height, width = (min(length, side) for length in self.grid.level_shape(level))
        rows, columns = min(chunk, height), min(chunk, width)
        return (height + -height % rows, width + -width % columns), (rows, columns)

    def _compress(self, samples: Any, room: np.ndarray) -> int:
        if self.codec == "none":
            room[: samples.nbytes] = samples.reshape(-1).view(np.uint8)
            return samples.nbytes
        blosc = functools.partial(
            imagecodecs.blosc_encode, compressor=self.codec, shuffle="bitshuffle", numthreads=1
        )
        out: Any = room[: samples.nbytes + _BLOSC_HEADER]
        return len(blosc(samples, BLOSC_LEVELS[self.codec], typesize=samples.itemsize, out=out))

    def _damage_without_receipts(self, level: int, metadata: Any, thorough: bool) -> Iterator[Damage]:
        """For version 1's coarser levels, whose tiles are smaller, and for an image away from its job."""
        height, width = self.grid.level_shape(level)
        rows, columns = (metadata.get("chunks") or metadata["chunk_grid"]["configuration"]["chunk_shape"])[
            -2:
        ]
        stored = Grid(self.grid.frames, (math.ceil(height / rows), math.ceil(width / columns)), 1)
        listed = functools.lru_cache(1)(lambda folder: set(folder.names()))
        for tile in (each._replace(level=level) for each in stored.tiles()):
            place = self.place(tile)
            if place.name not in listed(place.parent):
                yield Damage(place, "is missing", tile)
            elif thorough and self.checksums:
                try:
                    self.decode(TileReceipt(tile, [], None, {}), place.read())
                except (ValueError, RuntimeError):
                    yield Damage(place, "fails its checksum", tile)


def write_group(
    folder: Location, ours: Mapping[str, Any], ome: Mapping[str, Any], version: str, guard: Guard | None
) -> None:
    """Attributes that others have added stay. A group of the other version is replaced."""
    stored_as, attributes = _stored_group(folder)
    theirs = {key: value for key, value in attributes.items() if key not in OME_KEYS}
    _write_files(folder, zarr_metadata.group({**theirs, **ours}, ome, version), guard)
    for name in GROUP_FILES[stored_as] if stored_as and stored_as != version else ():
        (folder / name).remove()


def _write_files(folder: Location, files: zarr_metadata.Files, guard: Guard | None) -> None:
    for name, content in files.items():
        (folder / name).write_json(content, guard=guard)


def _stored_group(root: Location) -> tuple[str | None, dict[str, Any]]:
    """Its version and its attributes."""
    if isinstance(metadata := (root / METADATA).read_json(), dict):
        return CURRENT, metadata.get("attributes", {})
    attributes = (root / GROUP_FILES[OLDER][-1]).read_json()
    return (OLDER, attributes) if isinstance(attributes, dict) else (None, {})


def _record_at(root: Location) -> Record | None:
    record = _stored_group(root)[1].get("demosaic")
    return upgraded(record, root) if isinstance(record, dict) and "settings" in record else None


def _chunks(shape: Sequence[int], chunk: tuple[int, int]) -> Iterator[tuple[tuple[int, int], Window]]:
    """The place of each chunk of a tile, and the part of the tile that it holds."""
    rows, columns = Window(0, 0, shape[0], shape[1]).edges(*chunk)
    for row, column in itertools.product(range(len(rows) - 1), range(len(columns) - 1)):
        yield (row, column), Window(rows[row], columns[column], rows[row + 1], columns[column + 1])


def _sealed(room: np.ndarray, size: int) -> int:
    """Put the checksum of the first `size` bytes after them, as zarr's crc32c codec does."""
    struct.pack_into("<I", room.data, size, checksum(room[:size]))
    return size + _CHECKSUM_BYTES


def _unsealed(data: bytes) -> bytes:
    body = data[:-_CHECKSUM_BYTES]
    if checksum(body).to_bytes(_CHECKSUM_BYTES, "little") != data[-_CHECKSUM_BYTES:]:
        raise ValueError("a chunk fails its checksum")
    return body
