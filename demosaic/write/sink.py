"""A sink: one image's way into one format. It begins, stores tiles from any worker, and finishes."""

import functools
import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from demosaic.core.capture import Capture
from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError, JobStopped, unknown
from demosaic.core.info import Axis, ImageInfo, PixelSize
from demosaic.core.sequences import fetched
from demosaic.core.times import Clock
from demosaic.storage.listing import items_in
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX, Bytes, Guard
from demosaic.write import keeping
from demosaic.write.damage import Damage, fault_of, tiles_lost
from demosaic.write.grid import Grid, Tile, pyramid_levels
from demosaic.write.record import FORMAT_VERSION, FileReceipt, Record, TileReceipt

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


class Destination(NamedTuple):
    image: Location
    frames: Location | None  # a folder for the frames of a stack, in a format that holds only one
    staging: Location  # a folder for tiles that wait to be joined
    preview: Location


@dataclass(frozen=True, kw_only=True)
class Sink(ABC):
    """It is small and picklable, and knows which files are its own: it never deletes any other."""

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]]
    codecs: ClassVar[tuple[str, ...]]  # the usual one first
    dtypes: ClassVar[tuple[str, ...] | None] = None  # if it cannot hold them all
    has_pyramid: ClassVar[bool] = False
    has_chunks: ClassVar[bool] = False  # whether a user may choose how a tile is divided
    stages_tiles: ClassVar[bool] = False  # whether tiles wait apart from the image until it is finished
    tile_multiple: ClassVar[int] = 2
    usual_quality: ClassVar[int | None] = None  # if its compression is lossy
    holds: ClassVar[frozenset[str]] = frozenset()  # the facts in `keeping.FACTS` that it has a place for

    destination: Destination
    info: ImageInfo
    grid: Grid
    codec: str
    chunk: int | None = None
    quality: int | None = None
    checksums: bool = True
    title: str = ""
    provenance: Mapping[str, Any] = field(default_factory=dict)  # the record, but for what the sink adds
    brief: bool = False  # one process makes the whole image in moments, so there is nothing to resume
    guard: Guard | None = None  # raises once this writer may no longer store anything
    threads: int = 1

    @classmethod
    def check_options(
        cls, codec: str | None, dtype: Any = None, chunk: int | None = None, quality: int | None = None
    ) -> None:
        if quality is not None and cls.usual_quality is None:
            raise DemosaicError(
                f"--quality is for JPEG, and the format {cls.name} is lossless. Leave it out."
            )
        if codec is not None and codec not in cls.codecs:
            raise unknown(f"{cls.name} codec", codec, cls.codecs)
        if dtype is not None and cls.dtypes and np.dtype(dtype).name not in cls.dtypes:
            raise DemosaicError(
                f"{cls.name.upper()} cannot hold {np.dtype(dtype).name} samples. Ask for one of "
                f"{', '.join(cls.dtypes)} with --dtype, or for another --format."
            )
        if chunk is not None and not cls.has_chunks:
            raise DemosaicError(
                f"--chunk divides the tiles of a zarr, and the format is {cls.name}. Leave it out."
            )

    @classmethod
    def grid_for(cls, info: ImageInfo, tile: int, pyramid: bool) -> Grid:
        side = tile if max(info.shape) <= tile else tile + -tile % cls.tile_multiple
        return Grid(
            info.frames, info.shape, side, pyramid_levels(info.shape) if pyramid and cls.has_pyramid else 1
        )

    @classmethod
    def that_wrote(cls, destination: Destination, record: Record) -> Self:
        """Enough of the sink behind an upgraded record to find and check what it stored."""
        image = record["image"]
        axes, frame_coordinates = (
            tuple(
                Axis(**axis | {"coordinates": tuple(axis.get("coordinates", ())) or None})
                for axis in image.get(key, ())
            )
            for key in ("axes", "frame_coordinates")
        )
        shape = (image["shape"][0], image["shape"][1])
        info = ImageInfo(
            shape=shape,
            dtype=np.dtype(image["dtype"]),
            axes=axes,
            frame_coordinates=frame_coordinates,
            channels=tuple(image["channels"]),
            pixel_size=PixelSize(**image["pixel_size"]) if "pixel_size" in image else None,
            capture=Capture(**image.get("capture", {})),
        )
        return cls(
            destination=destination,
            info=info,
            grid=Grid(info.frames, shape, image["tile"], image["levels"]),
            codec=record["settings"].get("codec") or cls.codecs[0],
            chunk=image["chunk"],
            checksums=image["checksums"],
            provenance=record,
        )

    def check(self) -> None:
        """Refuse an image that the format cannot hold."""
        self.check_options(self.codec, self.info.dtype)

    def file(self, frame: int) -> Location:
        """Where a frame of the finished image is found."""
        return self.destination.image

    @property
    def facts_held(self) -> set[str]:
        """Of `holds`, less any of which this image has more than the format can take."""
        return set(self.holds)

    @functools.cached_property
    def clock(self) -> Clock:
        return Clock(self.info)

    @property
    def layout_notes(self) -> list[str]:
        """Of axes that it can only store as others."""
        return []

    @functools.cached_property
    def record(self) -> Record:
        info, grid = self.info, self.grid
        image = {
            "shape": info.shape,
            "dtype": info.dtype.name,
            "axes": _recorded(info.axes),
            **({"frame_coordinates": _recorded(info.frame_coordinates)} if info.frame_coordinates else {}),
            "channels": info.channels,
            "white_level": info.sensor.white_level,
            "colour_space": info.colour_space,
            **({} if info.nodata is None or info.dtype.kind == "f" else {"nodata": info.nodata}),
            **({"pixel_size": info.pixel_size._asdict()} if info.pixel_size else {}),
            **({"capture": info.capture.stated} if info.capture.stated else {}),
            "tiles": grid.tile_count,
            "tile": grid.side,
            "levels": grid.levels,
            "chunk": self.chunk,
            "checksums": self.checksums,
            **self._storage,
        }
        record = {"format_version": FORMAT_VERSION, "complete": True, **self.provenance, "image": image}
        if unheld := keeping.unheld(info, self.facts_held):
            record["notes"] = [*record.get("notes", ()), keeping.note_of(unheld, self.name)]
            record["metadata"] = keeping.recorded(unheld)
        if self.layout_notes:
            record["notes"] = [*record.get("notes", ()), *self.layout_notes]
        return json.loads(json.dumps(record, default=str))

    @property
    def _storage(self) -> dict[str, Any]:
        """What else the record says of how the image is stored."""
        return {}

    # What is there already.

    @classmethod
    @abstractmethod
    def records(cls, destination: Destination, trusted: bool) -> dict[Location, Record]:
        """The upgraded record of each file of ours at `destination`. Refuses anyone else's.

        `trusted` says that a file there with nothing in it is ours to replace.
        """

    @classmethod
    @abstractmethod
    def workspace(cls, destination: Destination) -> Location:
        """A folder that exists only while the image is unfinished. The ledger lies in it."""

    @classmethod
    @abstractmethod
    def record_under_way(cls, destination: Destination) -> Record | None:
        """The upgraded record of the tiles that wait there to be finished."""

    @abstractmethod
    def damage(
        self, tiles: Sequence[TileReceipt], files: Sequence[FileReceipt], thorough: bool
    ) -> list[Damage]:
        """What is wrong with the finished image, by sizes or, if `thorough`, by reading it all."""

    # Writing.

    @abstractmethod
    def clear(self) -> None:
        """Remove what an earlier image of ours left that this one could be mixed up with."""

    @abstractmethod
    def begin(self, attempt: str | None = None) -> None:
        """Mark the image as unfinished. Its record names the `attempt` until it is finished."""

    @abstractmethod
    def place(self, tile: Tile) -> Location:
        """Where a tile is stored."""

    @abstractmethod
    def encode(self, tile: Tile, planes: np.ndarray) -> list[Bytes]:
        """The pieces of the object that holds a tile's (channel, y, x) pixels."""

    @abstractmethod
    def decode(self, receipt: TileReceipt, data: bytes) -> np.ndarray:
        """The reverse of `encode`, for coarser levels and previews."""

    @abstractmethod
    def finishing(self, tiles: Mapping[Tile, TileReceipt]) -> Iterator[Callable[[], list[FileReceipt]]]:
        """The calls that make the image appear, once all its tiles are stored. They may run anywhere."""

    def store(self, tile: Tile, pieces: Sequence[Bytes]) -> None:
        self.place(tile).write_pieces(lambda: pieces, sum(map(len, pieces)), guard=self.guard)

    def fetch(self, tile: Tile, start: int | None = None, stop: int | None = None) -> bytes:
        try:
            return self.place(tile).read(start, stop)
        except FileNotFoundError:
            raise tiles_lost([Damage(self.place(tile), "is missing")]) from None

    def read(self, receipt: TileReceipt) -> np.ndarray:
        data = self.fetch(receipt.tile)
        if fault := fault_of(receipt, len(data), lambda: checksum(data)):
            raise self.discarded(receipt.tile, fault)
        return self.decode(receipt, data)

    def discarded(self, tile: Tile, fault: str) -> JobStopped:
        """Remove a spoilt tile, since its size alone might pass it as sound on the next run."""
        self.place(tile).remove()
        return tiles_lost([Damage(self.place(tile), fault)])

    def lost(
        self, receipts: Iterable[TileReceipt], *, thorough: bool = False, tidy: bool = False
    ) -> list[Damage]:
        """The tiles that are not as their receipts say. With `tidy`, what killed writers left is removed."""

        def in_folder(group: tuple[Location, list[TileReceipt]]) -> list[Damage]:
            sizes = {item.name: item.size for item in items_in(group[0])}
            for name in (name for name in sizes if tidy and name.endswith(PARTIAL_SUFFIX)):
                (group[0] / name).remove()
            found = []
            for receipt in group[1]:
                place = self.place(receipt.tile)
                read = (lambda: checksum(place.read())) if thorough else None  # noqa: B023 (called at once)
                if fault := fault_of(receipt, sizes.get(place.name), read):
                    found.append(Damage(place, fault, receipt.tile))
            return found

        by_folder = itertools.groupby(sorted(receipts), lambda receipt: self.place(receipt.tile).parent)
        groups = ((folder, list(group)) for folder, group in by_folder)
        return [
            each
            for found in fetched(in_folder, groups, not self.destination.image.is_local)
            for each in found
        ]

    @property
    def working_bytes(self) -> int:
        """The memory that storing takes, besides the tile in hand: two encoded tiles, and a little more."""
        return int(2.25 * self.grid.window(Tile(0, 0, 0, 0)).area * self.info.bytes_per_pixel)


def _recorded(axes: Sequence[Axis]) -> list[dict[str, Any]]:
    return [{key: value for key, value in axis._asdict().items() if value} for axis in axes]


def contents(folder: Location) -> list[str]:
    """The names in a folder, less what file managers and killed writers leave there."""
    return [name for name in folder.names() if name not in _LITTER and not name.endswith(PARTIAL_SUFFIX)]


def in_the_way(place: Location) -> DemosaicError:
    return DemosaicError(
        f"{place} already holds something that this job did not write, and --overwrite never removes that. "
        "Choose another output, or move it away."
    )
