"""The receipts of an unfinished image's tiles, each written once its tile is safely stored."""

from collections.abc import Iterable

from demosaic.core.sequences import fetched
from demosaic.storage.location import Location
from demosaic.write.grid import Tile
from demosaic.write.record import TileReceipt
from demosaic.write.sink import Sink

_RECEIPTS_IN_A_FOLDER = 1000


class Ledger:
    def __init__(self, sink: Sink) -> None:
        self._sink, self._folder = sink, sink.workspace(sink.destination)

    def add(self, receipt: TileReceipt) -> None:
        if not self._sink.brief:
            self._entry(receipt.tile).write_json(receipt, guard=self._sink.guard)

    def look_up(self, tiles: Iterable[Tile]) -> list[TileReceipt]:
        """The receipts of those of `tiles` that are finished, and still stored at their recorded sizes."""
        found = [receipt for receipt in fetched(self._read, tiles, not self._folder.is_local) if receipt]
        lost = {damage.tile for damage in self._sink.lost(found)}
        return [receipt for receipt in found if receipt.tile not in lost]

    def count(self) -> int:
        """How many tiles of the full resolution are recorded."""
        names = [name for name in self._folder.names() if name.startswith("0.")]
        names += [
            name for folder in names if folder.count(".") == 1 for name in (self._folder / folder).names()
        ]
        return sum(name.endswith(".json") for name in names)

    def _entry(self, tile: Tile) -> Location:
        number = self._sink.grid.number(tile)
        return self._folder / f"{tile.level}.{number // _RECEIPTS_IN_A_FOLDER}/{number}.json"

    def _read(self, tile: Tile) -> TileReceipt | None:
        stored = self._entry(tile).read_json()
        if stored is None and tile.level == 0 and not self._sink.checksums:  # it was begun by version 1
            stored = (self._folder / f"{'.'.join(map(str, tile))}.json").read_json()
        return TileReceipt.of(stored) if stored else None
