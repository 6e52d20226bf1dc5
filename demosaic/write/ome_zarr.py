"""OME-Zarr 0.5. A tile is one stored object: a shard of smaller chunks, each with a checksum.

Zarr reads a missing chunk as black. So the arrays' metadata is written last: until then no reader can open
them. That is also why chunks are encoded here, and not through zarr-python's arrays.
"""

import functools
import itertools
import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write import zarr_metadata
from demosaic.write.grid import Grid, Tile
from demosaic.write.ome import ome_axes
from demosaic.write.record import FileReceipt, Record, TileReceipt, upgraded
from demosaic.write.sink import Damage, Destination, Sink, contents, in_the_way
from demosaic.write.zarr_metadata import BLOSC_LEVELS, METADATA

_USUAL_CHUNK = 512  # viewers fetch whole chunks, and want them small
_LARGEST_CHUNK_BYTES = 2**31 - 2**10  # Blosc's limit
_BLOSC_HEADER, _CHECKSUM_BYTES = 16, 4
_ABSENT = 2**64 - 1  # in a shard's index
_LEDGER = ".ledger"


@dataclass(frozen=True, kw_only=True)
class ZarrSink(Sink):
    name, suffixes, codecs = "zarr", (".zarr",), tuple(BLOSC_LEVELS)
    has_pyramid = has_chunks = True
    holds = frozenset({"times", "coordinates", "pixel_size", "nodata"})

    def check(self) -> None:
        super().check()
        side, (_, chunk) = self.grid.side, self._shapes(0)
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
        blank = METADATA in names and not (root / METADATA).read().strip(b"\0")  # as a power cut may leave it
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
            return [Damage(root / METADATA, "does not describe a finished image")]
        found = self.lost(tiles, thorough=thorough)
        receipted = {receipt.tile.level for receipt in tiles}
        for level in range(self.grid.levels):
            metadata = (root / str(level) / METADATA).read_json()
            if metadata is None:
                found.append(Damage(root / str(level) / METADATA, "is missing or torn"))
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
            for name in (_LEDGER, "c"):
                (root / str(level) / name).remove()
            if not contents(root / str(level)):
                (root / str(level)).remove()

    def begin(self, attempt: str | None = None) -> None:
        earlier = _record_at(self.destination.image)
        if earlier and earlier["format_version"] == 1:
            self.clear(first_level=1)  # its coarser levels had smaller tiles
        self._mark_unfinished({**self.record, "attempt": attempt}, self.grid.levels if earlier else 0)
        root = self.destination.image
        for folder in (root, *(root / str(level) for level in range(self.grid.levels))):
            (folder / METADATA).remove_partials()

    def place(self, tile: Tile) -> Location:
        axes = ome_axes(self.info)
        at = dict(
            zip(axes, np.unravel_index(tile.frame, [axis.length for axis in axes.values()]), strict=True)
        )
        key = [*([at["t"]] if "t" in at else []), 0, *([at["z"]] if "z" in at else []), tile.row, tile.column]
        return self.destination.image / f"{tile.level}/c/{'/'.join(map(str, key))}"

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
        for level in range(self.grid.levels):
            shape, (shard, chunk) = self.grid.level_shape(level), self._shapes(level)
            array = zarr_metadata.array(self.info, shape, shard, chunk, self.codec, self.checksums)
            (self.destination.image / str(level) / METADATA).write_json(array, guard=self.guard)
        self._write_root(
            ome=zarr_metadata.image(self.info, self.title, self.grid.levels), demosaic=self.record
        )
        return []

    def _mark_unfinished(self, record: Record, levels: int) -> None:
        self._write_root(demosaic={**record, "complete": False})
        for level in range(levels):
            (self.destination.image / str(level) / METADATA).remove()

    def _write_root(self, **ours: Any) -> None:
        """Attributes that others have added stay."""
        theirs = {key: value for key, value in _attributes(self.destination.image).items() if key != "ome"}
        group = {"zarr_format": 3, "node_type": "group", "attributes": theirs | ours}
        (self.destination.image / METADATA).write_json(group, guard=self.guard)

    def _shapes(self, level: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Of a level's shards, and of their chunks. Neither is much larger than the level."""
        side = self.grid.side
        chunk = self.chunk or (side if side % _USUAL_CHUNK else _USUAL_CHUNK)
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
        rows, columns = metadata["chunk_grid"]["configuration"]["chunk_shape"][-2:]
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


def _attributes(root: Location) -> dict[str, Any]:
    metadata = (root / METADATA).read_json()
    return metadata.get("attributes", {}) if isinstance(metadata, dict) else {}


def _record_at(root: Location) -> Record | None:
    record = _attributes(root).get("demosaic")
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
