"""What is recorded of finished work: an entry for each tile, then a receipt for the whole image.

A tile's entry lies inside the store that it describes, so neither outlives the other.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from demosaic.batch.convert.grid import Tile
from demosaic.batch.convert.recipe import FORMAT_VERSION, Image
from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

FOLDER = "0/.ledger"
_CONCURRENT_READS = 16


class TileEntry(NamedTuple):
    tile: Tile
    sizes: list[int]  # of the chunks that it wrote, level by level
    seconds: float = 0.0
    sums: list[float] | None = None
    clipped: int = 0
    squared_errors: list[float] | None = None

    def as_json(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "TileEntry":
        return cls(**{**stored, "tile": Tile(*stored["tile"])})


@dataclass(frozen=True)
class Receipt:
    """A finished image's record and metrics."""

    name: str
    record: dict[str, Any]
    tiles: list[TileEntry]

    def write(self, location: Location) -> None:
        tiles = [entry.as_json() for entry in self.tiles]
        location.write_json({"format_version": FORMAT_VERSION, "record": self.record, "tiles": tiles})

    @classmethod
    def read(cls, name: str, location: Location) -> "Receipt | None":
        stored = location.read_json()
        if not isinstance(stored, dict):
            return None
        check_version(stored, location)
        return cls(name, stored["record"], [TileEntry.of(entry) for entry in stored["tiles"]])


def check_version(stored: dict[str, Any], location: Location) -> None:
    if stored.get("format_version") != FORMAT_VERSION:
        raise DemosaicError(
            f"{location} has format version {stored.get('format_version')}, and this release knows version "
            f"{FORMAT_VERSION}. Upgrade dask-demosaic, or choose another output."
        )


def record_tile(image: Image, entry: TileEntry) -> None:
    (image.store.location / FOLDER / f"{'.'.join(map(str, entry.tile))}.json").write_json(entry.as_json())


def finished_tiles(image: Image) -> list[TileEntry]:
    """The entries whose chunks are all stored at their recorded sizes, which a power cut may prevent."""
    sizes = image.store.stored_sizes()
    files = [image.store.location / key for key in sizes if key.startswith(FOLDER) and key.endswith(".json")]
    with ThreadPoolExecutor(_CONCURRENT_READS) as pool:
        stored = (map if image.store.location.is_local else pool.map)(Location.read_json, files)
        return intact(image, (TileEntry.of(entry) for entry in stored if entry), sizes)


def intact(image: Image, entries: Iterable[TileEntry], sizes: dict[str, int]) -> list[TileEntry]:
    def stored_sizes(tile: Tile) -> list[int | None]:
        return [
            sizes.get(f"{k}/{image.store.levels[k].chunk_key(*tile[1:])}")
            for k in image.grid.written_by(tile)
        ]

    return [entry for entry in entries if entry.sizes == stored_sizes(entry.tile)]


def count_tiles(store: Location) -> int:
    """How many tiles of the full resolution are recorded."""
    return sum(name.startswith("0.") and name.endswith(".json") for name in (store / FOLDER).names())
