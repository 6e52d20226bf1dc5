"""The dark, the flat and the mask of bad pixels: finding their frames, and holding a light against them."""

import functools
import hashlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.corrections import FlatLevels
from demosaic.core.errors import DemosaicError
from demosaic.core.missing import with_nan
from demosaic.core.sensor import levels_by_site
from demosaic.core.sequences import fetched
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry, discover
from demosaic.pipeline.options import BAD_PIXELS, DARK, FLAT, FLAT_DARK
from demosaic.pipeline.stage import Block
from demosaic.read.hints import ReadHints
from demosaic.read.lazy import as_dask
from demosaic.read.median import held_bytes, median_of
from demosaic.read.readers import open_source
from demosaic.read.site_sums import SiteSum, added, pieces_of, site_sums
from demosaic.read.source import Source, in_memory
from demosaic.read.survey import was_overruled
from demosaic.storage.fingerprint import glance, is_conclusive
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import dask.array as da

_NAMES = {DARK: "dark", FLAT: "flat", FLAT_DARK: "flat's dark", BAD_PIXELS: "mask of bad pixels"}
_SAMPLE_SIDE, _HELD_PIXELS = 512, 1 << 26
_SAME_EXPOSURE = 0.05  # a relative difference


class _Frames(NamedTuple):
    """What a master's files have in common."""

    name: str  # in words, with the first file's path
    shape: tuple[int, int]
    pattern: str | None
    dtype: np.dtype
    black_level: tuple[float, ...] | None
    seconds: float | None  # of exposure


@dataclass(frozen=True)
class Masters:
    """It is small and picklable. Pixels stay in their files until a window of them is read."""

    sources: Mapping[str, Source] = field(default_factory=dict)  # of one frame. The flat is less its own dark
    entries: Mapping[str, Sequence[Entry]] = field(default_factory=dict)  # the files that each of those reads
    identities: Mapping[str, dict[str, str]] = field(default_factory=dict)
    frames: Mapping[str, _Frames] = field(default_factory=dict)
    period: tuple[int, int] = (2, 2)
    dark_levels: tuple[float, ...] | None = None
    flat_sums: tuple[SiteSum, ...] | None = None  # once the whole flat has been read
    notes: tuple[str, ...] = ()
    first_glances: Sequence[tuple[Entry, str | None]] = ()

    @classmethod
    def open(
        cls, paths: Mapping[str, str], given: Mapping[str, Any], exclude: Sequence[Location] = ()
    ) -> "Masters":
        """From headers, and the middle of one dark. `given` holds the options of reading, by name."""
        if not paths:
            return cls()
        options = given.get("storage_options")
        entries = {role: _discover(role, path, options, exclude) for role, path in paths.items()}
        parts = {role: _open(role, found, given) for role, found in entries.items()}
        frames = {role: _in_common(role, sources) for role, sources in parts.items()}
        identities = {role: _identity(Location.of(paths[role], options), entries[role]) for role in paths}
        notes = [f"The {frames[role].name}: {note}" for role in parts for note in parts[role][0].notes]

        less = None
        if FLAT_DARK in parts:
            _check_alike(frames[FLAT_DARK], frames[FLAT])
            _check_scale(
                frames[FLAT_DARK], _levels(parts[FLAT_DARK][0], (1, 1)), frames[FLAT].dtype, frames[FLAT].name
            )
            less = median_of(parts.pop(FLAT_DARK))
            entries[FLAT] += entries.pop(FLAT_DARK)
        sources = {role: median_of(each, less if role == FLAT else None) for role, each in parts.items()}
        patterns = [given.get("pattern"), *(each[0].sensor.pattern for each in parts.values())]
        period = next((CFA(pattern).period for pattern in patterns if pattern), cls.period)
        levels = _levels(parts[DARK][0], period) if DARK in parts else None
        return cls(sources, entries, identities, frames, period, levels, notes=tuple(notes))

    def fitted(self, light: Source) -> Source:
        """`light` with what the masters say of its levels. Refuses masters that are not its own."""
        sensor = light.sensor
        own = _Frames(
            str(light.location),
            light.info.shape,
            sensor.pattern,
            light.dtype,
            None,
            light.info.capture.exposure,
        )
        for master in self.frames.values():
            # An option that corrects the lights' pattern corrects the same mistake in their masters.
            _check_alike(
                master._replace(pattern=None) if was_overruled(sensor, master.pattern) else master, own
            )
        if self.frames and sensor.pattern and sensor.pattern.period != self.period:
            raise DemosaicError(f"The masters do not state the pattern of {light.location}. Give --pattern.")
        light = light.noted(*self.notes)
        if FLAT in self.frames:
            black = None if FLAT_DARK in self.frames else self._black_of_flat(light)
            sensor = sensor.told(f"the {_NAMES[FLAT]}", flat_levels=FlatLevels(black))
            if not (black or FLAT_DARK in self.frames or self.frames[FLAT].dtype.kind == "f"):
                light = light.noted(
                    "No black level is known, so none is taken from the flat. Give --flat-dark."
                )
        if self.dark_levels:
            dark = self.frames[DARK]
            _check_scale(dark, self.dark_levels, light.dtype, own.name)
            sensor = replace(sensor, black_offsets=None).told("the dark", black_level=self.dark_levels)
            if dark.seconds and own.seconds and abs(dark.seconds / own.seconds - 1) > _SAME_EXPOSURE:
                light = light.noted(
                    f"It was exposed for {own.seconds:g} s, and the dark for {dark.seconds:g} s. "
                    "The dark is not scaled to fit."
                )
        return light.with_sensor(sensor)

    def with_flat_means(self, light: Source) -> Source:
        """A fitted light with the rest of its flat's levels, if the flat has been summed."""
        levels = light.sensor.flat_levels
        if not (levels and self.flat_sums) or levels.means:
            return light
        flat, black = self.frames[FLAT], levels.black or (0.0,) * len(self.flat_sums)
        if flat.dtype.kind == "f" and max(site.mean for site in self.flat_sums) <= min(black) > 0:
            light = light.noted(
                "The flat lies below the black level, so it is taken to be free of it already."
            )
            black = (0.0,) * len(black)
        means = tuple(site.mean - level for site, level in zip(self.flat_sums, black, strict=True))
        if not all(mean > 0 for mean in means):
            raise DemosaicError(
                f"The {flat.name} has no light above its dark or black level in some colour. "
                "Check --flat, --flat-dark and --black-level."
            )
        has_gaps = any(site.least <= level for site, level in zip(self.flat_sums, black, strict=True))
        return light.with_sensor(replace(light.sensor, flat_levels=FlatLevels(black, means, has_gaps)))

    @property
    def summing(self) -> Iterator[functools.partial[list[SiteSum]]]:
        """Calls that may run anywhere, whose results `summed` takes."""
        for piece in pieces_of(self.sources[FLAT]) if FLAT in self.sources else ():
            yield functools.partial(site_sums, self.sources[FLAT], piece, self.period)

    def summed(self, results: Sequence[list[SiteSum]]) -> "Masters":
        return replace(self, flat_sums=added(results) or None)

    def blocks(self, window: Window) -> dict[str, Block]:
        return {
            role: Block(one.read(0, *window.slices), window, one.info) for role, one in self.sources.items()
        }

    def arrays(self, window: Window, least: tuple[int, int], name: str) -> dict[str, "da.Array"]:
        """Lazily, as `as_dask` gives a light, but (y, x)."""
        return {
            role: as_dask(source, range(1), window, least, f"{role}-{name}")[0]
            for role, source in self.sources.items()
        }

    @functools.cached_property
    def at_hand(self) -> "Masters":
        """For one process that reads them over and over: summed here, and with small ones kept in memory."""
        sources = {
            role: in_memory(source) if not source.windowed or source.info.pixels <= _HELD_PIXELS else source
            for role, source in self.sources.items()
        }
        held = replace(self, sources=sources)
        return held.summed([call() for call in held.summing])

    @property
    def files(self) -> list[Entry]:
        return [entry for entries in self.entries.values() for entry in entries]

    def watched(self) -> "Masters":
        """Its files are about to be read for as long as a job runs, and must not change meanwhile."""
        looks = [(one, glance(one.location, True) if one.is_store else one.fingerprint) for one in self.files]
        return replace(self, first_glances=looks)

    @property
    def bytes_per_pixel(self) -> int:
        return sum(source.dtype.itemsize for source in self.sources.values())

    @property
    def working_bytes(self) -> int:
        """The most memory that combining or summing a piece takes."""
        return max(
            (3 * pieces_of(one)[0].area * 4 + 2 * held_bytes(one) for one in self.sources.values()), default=0
        )

    def _black_of_flat(self, light: Source) -> tuple[float, ...] | None:
        is_given = light.sensor.origins.get("black_level") in ("the option", "its row of the list")
        flat = self.frames[FLAT]
        if is_given or not flat.black_level:
            return light.sensor.black_level
        period = CFA(flat.pattern).period if flat.pattern else self.period
        return levels_by_site(np.resize(flat.black_level, period), self.period)


def _discover(
    role: str, path: str, options: Mapping[str, Any] | None, exclude: Sequence[Location]
) -> list[Entry]:
    try:
        return discover([path], options, exclude=exclude)
    except DemosaicError as error:
        raise DemosaicError(f"--{role.replace('_', '-')}: {error}") from None


def _open(role: str, entries: Sequence[Entry], given: Mapping[str, Any]) -> list[Source]:
    def opened(entry: Entry) -> Source:
        return open_source(entry.location, ReadHints.of({**given, **entry.overrides}).for_size(entry.size))

    try:
        sources = list(fetched(opened, entries, not entries[0].location.is_local))
    except DemosaicError as error:  # unlike a light, it cannot fail alone
        raise DemosaicError(f"--{role.replace('_', '-')}: {error}") from None
    if role == BAD_PIXELS and (count := sum(source.frames for source in sources)) > 1:
        raise DemosaicError(f"The mask {sources[0].location} has {count} frames. Give --bad-pixels one.")
    return sources


def _in_common(role: str, sources: Sequence[Source]) -> _Frames:
    first, *others = (
        _Frames(
            f"{_NAMES[role]} {one.location}",
            one.info.shape,
            one.sensor.pattern,
            one.dtype,
            one.sensor.black_level,
            one.info.capture.exposure,
        )
        for one in sources
    )
    for other in others:
        _check_alike(other, first)
        if other.dtype != first.dtype:
            raise DemosaicError(
                f"The {other.name} is {other.dtype}, but the {first.name} is {first.dtype}, so their scales "
                "may differ. Give frames of one kind."
            )
        first = first._replace(pattern=first.pattern or other.pattern)
    return first


def _check_alike(master: _Frames, other: _Frames) -> None:
    remedy = "Give masters from the same sensor, with the same binning, region and row order."
    if master.shape != other.shape:
        (height, width), (rows, columns) = master.shape, other.shape
        raise DemosaicError(
            f"The {master.name} is {width}×{height}, but {other.name} is {columns}×{rows}. {remedy}"
        )
    if master.pattern and other.pattern and master.pattern != other.pattern:
        raise DemosaicError(
            f"The {master.name} has the pattern {master.pattern}, but {other.name} has {other.pattern}. "
            + remedy
        )


def _check_scale(dark: _Frames, levels: Sequence[float], dtype: np.dtype, name: str) -> None:
    """Stacking programs often store a master from 0 to 1. Subtracting that from counts would do nothing."""
    is_unit = dark.dtype.kind == "f" and dtype.kind != "f" and min(levels) > 0 and max(levels) < 0.5
    other_depth = "f" not in (dark.dtype.kind, dtype.kind) and (dark.dtype.itemsize == 1) != (
        dtype.itemsize == 1
    )
    if is_unit or other_depth:
        raise DemosaicError(
            f"The {dark.name} is {dark.dtype} near {max(levels):.3g}, but {name} holds counts in {dtype}, so "
            "their scales seem to differ. Store the dark in the same units, or give its raw frames."
        )


def _levels(source: Source, period: tuple[int, int]) -> tuple[float, ...]:
    """The median at each site, in the middle of the first frame."""
    (down, across), half = period, _SAMPLE_SIDE // 2
    middle = (
        Window(0, 0, 0, 0).moved(source.height // 2, source.width // 2).grown(half).within(source.info.bounds)
    )
    pixels = with_nan(source.read(0, *middle.slices), source.info.nodata)
    sites = (
        pixels[(y - middle.top) % down :: down, (x - middle.left) % across :: across]
        for y, x in np.ndindex(period)
    )
    with warnings.catch_warnings(action="ignore"):  # of a site with no sample
        return tuple(float(np.nan_to_num(np.nanmedian(site))) for site in sites)


def _identity(location: Location, entries: Sequence[Entry]) -> dict[str, str]:
    """Like an input's, for any number of files."""
    listed = repr([(entry.location.identity, entry.fingerprint, entry.overrides) for entry in entries])
    digest = hashlib.blake2b(listed.encode(errors="backslashreplace"), digest_size=12).hexdigest()
    doubt = "" if all(is_conclusive(entry.fingerprint) for entry in entries) else "-"
    return {"path": location.identity, "fingerprint": f"{len(entries)}-{digest}{doubt}"}
