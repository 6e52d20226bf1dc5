"""The images that a sweep scores against, as its protocol presents them."""

import functools
import posixpath
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from demosaic.batch.sweep import arrays, charts
from demosaic.batch.sweep.arrays import ArrayEntry
from demosaic.batch.sweep.options import Protocol
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.info import ImageInfo
from demosaic.core.orientation import ANTICLOCKWISE, CLOCKWISE, UPRIGHT, stored_window
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry, discover
from demosaic.inputs.names import numbered
from demosaic.pipeline.orient import Orient
from demosaic.read.readers import open_reference
from demosaic.read.source import Source
from demosaic.storage.credentials import QUERY_MARK
from demosaic.storage.fingerprint import glance
from demosaic.storage.location import Location

_PORTRAITS = {"upright": UPRIGHT, "anticlockwise": ANTICLOCKWISE, "clockwise": CLOCKWISE}


def find_references(
    given: Sequence[str | ArrayEntry], storage_options: Mapping[str, Any], exclude: Sequence[Location] = ()
) -> list[Entry]:
    """The files that `given` stands for, followed by the charts and the arrays."""
    names = [one for one in given if isinstance(one, str)]
    paths = [name for name in names if not name.startswith(charts.SCHEME)]
    found = discover(paths, storage_options, exclude=exclude) if paths else []
    for entry in found:
        if entry.overrides:
            raise DemosaicError(
                f"The list of references sets {', '.join(entry.overrides)} for {entry.location}, "
                "but a sweep has one protocol for all its images. Remove those columns."
            )
    entries = list({entry.location.identity: entry for entry in found}.values())  # a URL may be signed twice
    taken = {entry.name.lower() for entry in entries}
    urls = (name for name in names if name.startswith(charts.SCHEME))
    drawn = {entry.name: entry for entry in map(charts.chart_entry, urls)}
    entries += [replace(one, name=str(one.location)) if name in taken else one for name, one in drawn.items()]
    taken = {entry.name.lower() for entry in entries}
    held = {one.location.url: one for one in given if isinstance(one, ArrayEntry)}
    if len(held) != len(given) - len(names):
        raise DemosaicError("Two arrays among the references have the same name. Rename one.")
    return entries + [replace(one, name=numbered(one.name, taken)) for one in held.values()]


def sets_of(sources: Sequence[str]) -> list[str]:
    """Each reference's folder, with as many of its parents as tell it from the others."""

    def folder(source: str) -> tuple[str, ...]:
        if source.startswith(charts.SCHEME):
            return ("charts",)
        path = source.partition(QUERY_MARK)[0].replace("\\", "/").split("://")[-1]
        return tuple(path.split("/")[:-1]) or ("arrays",)

    folders = [folder(source) for source in sources]
    names: dict[tuple[str, ...], str] = {}
    left, depth = set(folders), 1
    while left:
        counts = Counter(one[-depth:] for one in left)
        names |= {one: "/".join(one[-depth:]) or "/" for one in left if counts[one[-depth:]] == 1}
        left, depth = left - names.keys(), depth + 1
    return [names[one] for one in folders]


def is_stored(location: Location) -> bool:
    return not location.url.startswith((charts.SCHEME, arrays.SCHEME))


class Digest(NamedTuple):
    """Of a reference's pixels. It is a sum over tiles, so that tasks which share an image can add theirs."""

    side: int
    total: int

    @classmethod
    def of(cls, side: int, parts: Iterable[int]) -> "Digest":
        return cls(side, sum(parts) % 2**64)


@dataclass(frozen=True)
class Reference:
    """A picklable description of one image, turned if the protocol says so."""

    source: Source
    peak: float
    orientation: int  # Exif's code
    noise_seed: str
    watched: tuple[bool, str | None] | None = None  # whether it is a zarr store, and a first glance at it

    @classmethod
    def open(cls, entry: Entry, protocol: Protocol) -> "Reference":
        location = entry.location
        is_chart = location.url.startswith(charts.SCHEME)
        if isinstance(entry, ArrayEntry):
            source = entry.open()
        else:
            source = charts.open_chart(location) if is_chart else open_reference(location)
        if source.frames != 1:
            raise UnusableFile(f"{location} holds {source.frames} images. Store each reference apart.")
        orientation = _PORTRAITS[protocol.portrait] if source.height > source.width else UPRIGHT
        # The stem, so that an image keeps its noise when it is moved or stored in another format.
        seed = f"{protocol.seed}/{posixpath.splitext(location.name)[0]}"
        return cls(source, 255.0 if is_chart else _peak(source, protocol), orientation, seed)

    def watching(self, entry: Entry) -> "Reference":
        """One whose `confirm` tells if the file that was found as `entry` changes."""
        if not is_stored(entry.location):
            return self
        return replace(self, watched=(entry.is_store, entry.first_glance()))

    def confirm(self) -> None:
        location = self.source.location
        if self.watched and glance(location, self.watched[0]) != self.watched[1]:
            raise UnusableFile(
                f"{location} was changed, moved or deleted while it was being read. "
                "Once it is back and stays as it is, run the sweep again."
            )

    @functools.cached_property
    def info(self) -> ImageInfo:
        stored = self.source.info
        dtype = np.dtype(np.float32) if stored.dtype == np.float16 else stored.dtype
        info = ImageInfo(
            shape=stored.shape, dtype=dtype, channels=stored.channels, sensor=Sensor(white_level=self.peak)
        )
        return Orient(self.orientation).describe(info)

    @property
    def bounds(self) -> Window:
        return self.info.bounds

    def middle(self, side: int) -> Window:
        y, x = (extent // 2 for extent in self.bounds.shape)
        return Window(y, x, y, x).grown(side // 2).within(self.bounds)

    def noise_seed_for(self, seed: int | None) -> str:
        return self.noise_seed if seed is None else f"{seed}/{self.noise_seed.partition('/')[2]}"

    def stored(self, region: Window) -> Window:
        """Where a region of the turned image lies in the file."""
        return stored_window(region, self.source.info.shape, self.orientation)

    def decoded_with(self, stored: Window) -> Window:
        """`stored`, widened along each axis on which the format can only decode everything."""
        source = self.source
        top, left, bottom, right = stored
        if not source.windowed or source.chunks[0] >= source.height:
            top, bottom = 0, source.height
        if not source.windowed or source.chunks[1] >= source.width:
            left, right = 0, source.width
        return Window(top, left, bottom, right)


class PeakNeeded(DemosaicError):
    """A reference whose white is not known. It refuses the sweep, since one setting mends it."""


def _peak(source: Source, protocol: Protocol) -> float:
    peak = protocol.peak or source.sensor.white_level or (255 if source.dtype == np.uint8 else None)
    if peak is None:
        raise PeakNeeded(
            f"{source.location} holds {source.dtype} samples, which do not say what white is. Give it with "
            "--peak (the key peak): 65535 for 16 bits, 4095 for 12 bits, or usually 1 for floats."
        )
    if source.dtype.kind == "f":
        return float(peak)
    if peak < 2:
        raise PeakNeeded(
            f"The peak is {peak:g}, but {source.location} holds {source.dtype} samples. "
            "Give their white, or sweep integer and float references apart."
        )
    # So that 8-bit references can stand beside deeper ones.
    return float(min(peak, np.iinfo(source.dtype).max))
