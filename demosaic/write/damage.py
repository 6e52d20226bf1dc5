"""How stored bytes differ from their receipts, and the words for it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from demosaic.core.errors import JobStopped
from demosaic.storage.location import Location
from demosaic.write.grid import Tile
from demosaic.write.record import FileReceipt, TileReceipt


class Damage(NamedTuple):
    location: Location
    fault: str  # worded to follow the location
    tile: Tile | None = None  # if nothing else is spoilt

    def __str__(self) -> str:
        return f"{self.location} {self.fault}"


def fault_of(
    receipt: TileReceipt | FileReceipt, size: int | None, read: Callable[[], int] | None
) -> str | None:
    """How an object of `size` differs from its receipt. `read` gives its checksum, if that is to be tried."""
    recorded = receipt.size if isinstance(receipt, FileReceipt) else sum(receipt.sizes)
    if size != recorded:
        return "is missing" if size is None else f"has {size:,} bytes in place of {recorded:,}"
    return (
        "fails its checksum" if read and receipt.checksum is not None and read() != receipt.checksum else None
    )


def tiles_lost(damage: Sequence[Damage]) -> JobStopped:
    others = f", and so are {len(damage) - 1} more" if len(damage) > 1 else ""
    return JobStopped(
        f"A finished tile is lost ({damage[0]}){others}. Check that every worker sees the same storage; "
        "the same command then writes them again."
    )
