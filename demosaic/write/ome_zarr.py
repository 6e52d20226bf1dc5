"""OME-Zarr 0.5. A tile is one stored object: a shard of smaller chunks, each with a checksum.

Version 0.4 has neither shards nor checksums, so there a tile is one chunk.

Zarr reads a missing chunk as black. So the arrays' metadata is written last: until then no reader can open
them. That is also why `zarr_shard` encodes the chunks, in place of zarr-python's arrays.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from demosaic.core.axes import CHANNEL, DEPTH, TIME
from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write import zarr_metadata
from demosaic.write.damage import Damage
from demosaic.write.grid import Grid, Tile
from demosaic.write.ome_axes import OmeAxes
from demosaic.write.record import FileReceipt, Record, TileReceipt, upgraded
from demosaic.write.sink import Destination, Sink, contents, in_the_way
from demosaic.write.zarr_group import stored_group, write_files, write_group
from demosaic.write.zarr_metadata import (
    ARRAY_FILES,
    BLOSC_LEVELS,
    CURRENT,
    GROUP_FILES,
    OLDER,
)
from demosaic.write.zarr_shard import ShardCodec

_USUAL_CHUNK = 512  # viewers fetch whole chunks, and want them small
_LARGEST_CHUNK_BYTES = 2**31 - 2**10  # Blosc's limit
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
        return [self._shard_codec(tile.level).encode(planes)]

    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        shape = (len(self.info.channels), *self.grid.window(receipt.tile).shape)
        return self._shard_codec(receipt.tile.level).decode(data, shape)

    def finishing(self, tiles: Mapping[Tile, TileReceipt]) -> Iterator[Callable[[], list[FileReceipt]]]:
        yield self._write_metadata

    def _write_metadata(self) -> list[FileReceipt]:
        root = self.destination.image
        for level in range(self.grid.levels):
            shapes = (self.grid.level_shape(level), *self._shapes(level))
            files = zarr_metadata.array(self.info, *shapes, self.codec, self.checksums, self.version)
            write_files(root / str(level), files, self.guard)
        for name, key, data, files in zarr_metadata.coordinate_arrays(self.info, self.version):
            (root / name / key).write(data, guard=self.guard)
            write_files(root / name, files, self.guard)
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

    def _shard_codec(self, level: int) -> ShardCodec:
        return ShardCodec(*self._shapes(level), self.info.dtype, self.codec, self.checksums)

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


def _record_at(root: Location) -> Record | None:
    record = stored_group(root)[1].get("demosaic")
    return upgraded(record, root) if isinstance(record, dict) and "settings" in record else None
