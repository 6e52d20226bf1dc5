"""What PNG and JPEG share: one frame of grey or RGB, with its place on Earth in files beside it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from demosaic.core.cfa import CHANNELS
from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location
from demosaic.write.damage import Damage
from demosaic.write.geo import sidecar_beside, sidecars_hold, sidecars_of
from demosaic.write.joined import JoinedSink
from demosaic.write.record import FileReceipt, TileReceipt
from demosaic.write.sink import in_the_way


@dataclass(frozen=True, kw_only=True)
class PictureSink(JoinedSink):
    """A sidecar is written before its picture, whose record then claims it."""

    holds_frames = False

    @property
    def facts_held(self) -> set[str]:
        return super().facts_held - ({"geo"} if self.info.geo and not sidecars_hold(self.info.geo) else set())

    def check(self) -> None:
        super().check()
        if len(self.info.channels) != 1 and self.info.channels != tuple(CHANNELS):
            raise DemosaicError(
                f"{self.name.upper()} holds grey or R, G and B, and the channels are "
                f"{', '.join(self.info.channels)}. Ask for another --format."
            )
        for kind, data in self._sidecars.items():
            place = sidecar_beside(self.file(0), kind)
            if place.exists() and kind not in self._claimed_by(self.file(0)) and place.read() != data:
                raise in_the_way(place)

    def damage(
        self, tiles: Sequence[TileReceipt], files: Sequence[FileReceipt], thorough: bool
    ) -> list[Damage]:
        kinds = self.provenance.get("image", {}).get("sidecars", ())
        places = (
            sidecar_beside(self.file(frame), kind) for kind in kinds for frame in range(self.grid.frames)
        )
        lost = [Damage(place, "is missing") for place in places if not place.exists()]
        return super().damage(tiles, files, thorough) + lost

    def clear(self) -> None:
        for files in filter(None, ([self.destination.image], self._frame_files(self.destination))):
            for kind in self._claimed_by(files[0]):
                for file in files:
                    sidecar_beside(file, kind).remove()
        super().clear()

    @property
    def _storage(self) -> dict[str, Any]:
        return {"sidecars": list(self._sidecars)} if self._sidecars else {}

    @functools.cached_property
    def _sidecars(self) -> dict[str, bytes]:
        return sidecars_of(self.info.geo)

    def _claimed_by(self, file: Location) -> list[str]:
        details = file.info()
        record = self.record_of(file, details["size"]) if details and details["type"] == "file" else None
        return (record or {}).get("image", {}).get("sidecars", [])

    def _write_file(self, tiles: Sequence[TileReceipt]) -> FileReceipt:
        for kind, data in self._sidecars.items():
            sidecar_beside(self.file(tiles[0].tile.frame), kind).write(data, guard=self.guard)
        return super()._write_file(tiles)
