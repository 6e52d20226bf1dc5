"""Where images, their metrics and the state of their job go."""

import functools
import os
from dataclasses import dataclass
from typing import Any

from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.storage.location import Location
from demosaic.write.formats import SINKS, format_named
from demosaic.write.options import WritingOptions
from demosaic.write.sink import Destination, Sink
from demosaic.write.zarr_metadata import OLDER

STATE = ".demosaic"


@dataclass(frozen=True)
class Outputs:
    root: Location
    format: str
    is_folder: bool  # else `root` is the one image

    @classmethod
    def of(cls, root: Location, format: str | None, several: bool) -> "Outputs":
        named = format_named(root.name)
        if named and format not in (None, named):
            raise DemosaicError(f"{root} is named as {named}, but the format is {format}. Make them agree.")
        if named and named != "zarr" and several:
            raise DemosaicError(
                f"{root} is one file, but there are several inputs. Give a folder and --format {named}."
            )
        return cls(root, format or named or "zarr", is_folder=not named or several)

    @property
    def sink_type(self) -> type[Sink]:
        return SINKS[self.format]

    @functools.cached_property
    def real_root(self) -> Location:
        """With a last symbolic link followed, so that jobs that reach one image by two names meet."""
        is_link = self.root.is_local and not self.is_folder and os.path.islink(self.root.url)
        return Location(os.path.realpath(self.root.url)) if is_link else self.root

    @property
    def state(self) -> Location:
        """Holds the job's claim and journal, and tiles that wait to be joined."""
        return self.root / STATE if self.is_folder else state_beside(self.real_root)

    @property
    def folder(self) -> Location:
        """The folder that holds the images."""
        return self.root if self.is_folder else self.real_root.parent

    @property
    def metrics(self) -> Location:
        if self.is_folder:
            return self.root / "metrics.zarr"
        return self.root.parent / f"{self.root.name.removesuffix('.zarr')}.metrics.zarr"

    def key(self, name: str) -> str:
        """What an image is known by in the job's state."""
        return f"{name}.{self.format}" if self.is_folder else "image"

    def destination(self, name: str) -> Destination:
        root, staging = self.root, self.state / "staging" / self.key(name)
        if not self.is_folder:
            return Destination(self.real_root, None, staging, root.parent / f"{root.name}.preview.png")
        if "/" in name:  # an image of a plate, as `plate/A/1/0`, or as `A/1/0` if the plate is the root
            path = name if name.count("/") == 2 else name.replace("/", ".zarr/", 1)
            return Destination(root / path, None, staging, root / f"{name.replace('/', '_')}.preview.png")
        # The dataset's name is taken; no other image can have a name that starts with a dot or ends with one.
        stem = f"{name}." if name.lower() == "metrics" and self.format == "zarr" else name
        image = root / f"{stem}{self.sink_type.suffixes[0]}"
        return Destination(image, root / f"{name}.frames", staging, root / f"{name}.preview.png")

    def sink(self, name: str, info: ImageInfo, options: WritingOptions, **details: Any) -> Sink:
        kind = self.sink_type
        chosen = {
            "codec": options.codec or kind.codecs[0],
            "chunk": options.chunk,
            "quality": options.quality,
            "title": name,
            **details,
        }
        if options.ome_version and self.format != "zarr":
            raise DemosaicError(
                f"--ome-version is for OME-Zarr, and the format is {self.format}. Leave it out."
            )
        if options.ome_version == OLDER:
            chosen |= {"version": OLDER, "checksums": False}
        grid = kind.grid_for(info, options.tile, options.pyramid)
        return kind(destination=self.destination(name), info=info, grid=grid, **chosen)


def state_beside(image: Location) -> Location:
    return image.parent / f".{image.name}{STATE}"
