"""An image's tiles on their way into a sink: storing and recording each, the pyramid, and finishing."""

import functools
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from demosaic.core.checksum import checksum
from demosaic.core.sequences import batched
from demosaic.pipeline.summaries import halved
from demosaic.run.ledger import Ledger
from demosaic.storage.location import Location
from demosaic.storage.publishing import Bytes
from demosaic.write.damage import tiles_lost
from demosaic.write.grid import Grid, Tile
from demosaic.write.preview import is_preview, preview_tiles, write_preview
from demosaic.write.record import FileReceipt, TileReceipt
from demosaic.write.sink import Sink

_PIXELS_HALVED_IN_A_TASK, _MOST_TILES_IN_A_TASK, _TILES_CHECKED_IN_A_TASK = 1 << 24, 256, 4096


class Written(NamedTuple):
    """What a task has to show for itself."""

    tiles: Sequence[TileReceipt] = ()
    kept: Sequence[TileReceipt] = ()  # found finished by an earlier run
    files: Sequence[FileReceipt] = ()


Round = Iterable[Callable[[], Written]]  # tasks that may run anywhere, in any order


class TileWriter:
    """Stores one task's tiles, and with them each coarser tile that they cover completely.

    A second thread waits for the disk while the next tile is made. `confirm` is called before a tile is
    recorded, and raises if what the tile was made from can no longer be trusted.
    """

    def __init__(
        self, sink: Sink, tiles: Collection[Tile], confirm: Callable[[], None] | None = None
    ) -> None:
        self.receipts: list[TileReceipt] = []
        self._sink, self._ledger, self._confirm = sink, Ledger(sink), confirm
        self._halves: dict[Tile, dict[Tile, np.ndarray]] = {tile: {} for tile in _covered(sink.grid, tiles)}
        self._thread = ThreadPoolExecutor(1, "demosaic-store")
        self._storing: Future[None] | None = None
        self._lap = time.perf_counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._thread.shutdown()
        if kind is None:
            self._wait()

    def write(self, tile: Tile, planes: np.ndarray, measures: dict[str, Any] | None = None) -> None:
        """`measures` gain `seconds`, the time since the last tile that had any."""
        pieces = self._sink.encode(tile, planes)
        self._wait()
        if measures is not None:
            started, self._lap = self._lap, time.perf_counter()
            measures = {**measures, "seconds": self._lap - started}
        self._storing = self._thread.submit(self._store, tile, pieces, measures or {})
        del pieces

        parent = self._sink.grid.parent(tile)
        if parent in self._halves:
            self._halves[parent][tile] = halved(planes, self._sink.info.nodata)
            if len(self._halves[parent]) == len(self._sink.grid.children(parent)):
                self.write(parent, _side_by_side(self._halves.pop(parent)))

    def _store(self, tile: Tile, pieces: Sequence[Bytes], measures: dict[str, Any]) -> None:
        self._sink.store(tile, pieces)
        if self._confirm:
            self._confirm()
        total = functools.reduce(lambda so_far, piece: checksum(piece, so_far), pieces, 0)
        receipt = TileReceipt(tile, [len(piece) for piece in pieces], total, measures)
        self._ledger.add(receipt)
        self.receipts.append(receipt)

    def _wait(self) -> None:
        if self._storing:
            self._storing.result()


@dataclass
class Writing:
    """An image that is under way, as seen by whoever hands out its tasks."""

    sink: Sink
    resumes: bool = False  # whether its ledger may hold tiles already
    tiles: dict[Tile, TileReceipt] = field(default_factory=dict)
    files: list[FileReceipt] = field(default_factory=list)

    def add(self, written: Written) -> None:
        self.tiles.update((receipt.tile, receipt) for receipt in (*written.kept, *written.tiles))
        self.files += written.files

    def later_rounds(self, preview: bool, confirm: Callable[[], None] | None = None) -> Iterator[Round]:
        """All that follows the full resolution. Add the results of a round before asking for the next."""
        sink, grid = self.sink, self.sink.grid
        for level in range(1, grid.levels):
            missing = (tile for tile in grid.tiles(level) if tile not in self.tiles)
            area = grid.window(Tile(level, 0, 0, 0)).area
            batches = batched(missing, min(_MOST_TILES_IN_A_TASK, _PIXELS_HALVED_IN_A_TASK // area))
            yield (functools.partial(_halve, sink, self._children(batch), self.resumes) for batch in batches)
        if not sink.brief:
            batches = batched(sorted(self.tiles), _TILES_CHECKED_IN_A_TASK)
            yield (functools.partial(_check, sink, self._receipts(batch)) for batch in batches)
        if confirm:
            confirm()
        if preview:
            yield [functools.partial(_preview, sink, self._receipts(preview_tiles(grid)))]
        yield (functools.partial(_finish, call) for call in sink.finishing(self.tiles))

    def _receipts(self, tiles: Iterable[Tile]) -> list[TileReceipt]:
        return [self.tiles[tile]._replace(measures={}) for tile in tiles]

    def _children(self, parents: Iterable[Tile]) -> dict[Tile, list[TileReceipt]]:
        return {parent: self._receipts(self.sink.grid.children(parent)) for parent in parents}


def start_afresh(sink: Sink) -> None:
    """Remove what an earlier image of ours left where this one goes."""
    if sink.guard:
        sink.guard()
    sink.clear()
    if is_preview(sink.destination.preview):
        sink.destination.preview.remove()


def tidy(sink: Sink) -> Written:
    """Remove the ledger and any staged tiles, once the image is known to be finished."""
    if not sink.brief:
        sink.workspace(sink.destination).remove()
    return Written()


def tidying_rounds(sink: Sink) -> Iterator[Round]:
    """`tidy` for a large image, in tasks that each list one folder of it."""
    workspace = sink.workspace(sink.destination)
    folders = (parent / name for parent in (workspace, workspace / "tiles") for name in parent.names())
    yield (functools.partial(_remove, folder) for folder in folders if folder.name != "tiles")
    yield [functools.partial(tidy, sink)]


def _remove(place: Location) -> Written:
    place.remove()
    return Written()


def _halve(sink: Sink, children: dict[Tile, list[TileReceipt]], resumes: bool) -> Written:
    """Make coarser tiles from stored ones, where no single task had all their parts."""
    kept = Ledger(sink).look_up(children) if resumes else []
    parents = sorted(children.keys() - {receipt.tile for receipt in kept})
    with TileWriter(sink, parents) as writer:
        for parent in parents:
            writer.write(
                parent,
                _side_by_side(
                    {one.tile: halved(sink.read(one), sink.info.nodata) for one in children[parent]}
                ),
            )
    return Written(writer.receipts, kept)


def _check(sink: Sink, receipts: Sequence[TileReceipt]) -> Written:
    """The last look before the image is declared whole."""
    if damage := sink.lost(receipts, tidy=True):
        raise tiles_lost(damage)
    return Written()


def _preview(sink: Sink, receipts: Sequence[TileReceipt]) -> Written:
    write_preview(sink, receipts)
    return Written()


def _finish(call: Callable[[], list[FileReceipt]]) -> Written:
    return Written(files=call())


def _covered(grid: Grid, tiles: Collection[Tile]) -> list[Tile]:
    """The tiles of all coarser levels that can be made from these alone."""
    counts = Counter(filter(None, map(grid.parent, tiles)))
    whole = [parent for parent, count in counts.items() if count == len(grid.children(parent))]
    return whole + _covered(grid, whole) if whole else []


def _side_by_side(halves: dict[Tile, np.ndarray]) -> np.ndarray:
    rows = sorted({tile.row for tile in halves})
    blocks = [[halves[tile] for tile in sorted(halves) if tile.row == row] for row in rows]
    return blocks[0][0] if len(halves) == 1 else np.block(blocks)
