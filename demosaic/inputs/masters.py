"""A job's dark, flat and mask of bad pixels: what they say of a light, and their pixels by window."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.corrections import FlatLevels
from demosaic.core.errors import DemosaicError
from demosaic.core.sensor import levels_by_site
from demosaic.core.sequences import batched
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry
from demosaic.inputs.master_frames import (
    ROLE_NAMES,
    FrameFacts,
    check_alike,
    check_scale,
    facts_in_common,
    find_frames,
    identity_of_frames,
    median_levels,
    open_frames,
)
from demosaic.pipeline.options import DARK, FLAT, FLAT_DARK
from demosaic.pipeline.stage import Block
from demosaic.read.lazy import as_dask
from demosaic.read.median import held_bytes, median_of
from demosaic.read.overrides import was_overruled
from demosaic.read.site_sums import SiteSum, added, pieces_of, site_sums
from demosaic.read.source import Source, in_memory
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import dask.array as da

_PIECES_IN_A_CALL = 16  # since summing one takes no longer than handing out a task
_HELD_PIXELS = 1 << 26
_SAME_EXPOSURE = 0.05  # a relative difference


@dataclass(frozen=True)
class Masters:
    """It is small and picklable. Pixels stay in their files until a window of them is read."""

    sources: Mapping[str, Source] = field(default_factory=dict)  # of one frame. The flat is less its own dark
    entries: Mapping[str, Sequence[Entry]] = field(default_factory=dict)  # the files that each of those reads
    identities: Mapping[str, dict[str, str]] = field(default_factory=dict)
    frames: Mapping[str, FrameFacts] = field(default_factory=dict)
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
        entries = {role: find_frames(role, path, options, exclude) for role, path in paths.items()}
        parts = {role: open_frames(role, found, given) for role, found in entries.items()}
        frames = {role: facts_in_common(role, sources) for role, sources in parts.items()}
        identities = {
            role: identity_of_frames(Location.of(paths[role], options), entries[role]) for role in paths
        }
        notes = [f"The {frames[role].name}: {note}" for role in parts for note in parts[role][0].notes]

        less = None
        if FLAT_DARK in parts:
            check_alike(frames[FLAT_DARK], frames[FLAT])
            check_scale(
                frames[FLAT_DARK],
                median_levels(parts[FLAT_DARK][0], (1, 1)),
                frames[FLAT].dtype,
                frames[FLAT].name,
            )
            less = median_of(parts.pop(FLAT_DARK))
            entries[FLAT] += entries.pop(FLAT_DARK)
        sources = {role: median_of(each, less if role == FLAT else None) for role, each in parts.items()}
        patterns = [given.get("pattern"), *(each[0].sensor.pattern for each in parts.values())]
        period = next((CFA(pattern).period for pattern in patterns if pattern), cls.period)
        levels = median_levels(parts[DARK][0], period) if DARK in parts else None
        return cls(sources, entries, identities, frames, period, levels, notes=tuple(notes))

    def fitted(self, light: Source) -> Source:
        """`light` with what the masters say of its levels. Refuses masters that are not its own."""
        sensor = light.sensor
        own = FrameFacts(
            str(light.location),
            light.info.shape,
            sensor.pattern,
            light.dtype,
            None,
            light.info.capture.exposure,
        )
        for master in self.frames.values():
            # An option that corrects the lights' pattern corrects the same mistake in their masters.
            check_alike(
                master._replace(pattern=None) if was_overruled(sensor, master.pattern) else master, own
            )
        if self.frames and sensor.pattern and sensor.pattern.period != self.period:
            raise DemosaicError(f"The masters do not state the pattern of {light.location}. Give --pattern.")
        light = light.noted(*self.notes)
        if FLAT in self.frames:
            black = None if FLAT_DARK in self.frames else self._black_of_flat(light)
            sensor = sensor.told(f"the {ROLE_NAMES[FLAT]}", flat_levels=FlatLevels(black))
            if not (black or FLAT_DARK in self.frames or self.frames[FLAT].dtype.kind == "f"):
                light = light.noted(
                    "No black level is known, so none is taken from the flat. Give --flat-dark."
                )
        if self.dark_levels:
            dark = self.frames[DARK]
            check_scale(dark, self.dark_levels, light.dtype, own.name)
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
    def summing(self) -> Iterator[functools.partial[list[list[SiteSum]]]]:
        """Calls that may run anywhere, whose results `summed` takes."""
        if flat := self.sources.get(FLAT):
            for pieces in batched(pieces_of(flat), _PIECES_IN_A_CALL):
                yield functools.partial(_sums_of_each, flat, pieces, self.period)

    def summed(self, results: Sequence[list[list[SiteSum]]]) -> "Masters":
        return replace(self, flat_sums=added(each for result in results for each in result) or None)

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
        looks = [(one, one.first_glance()) for one in self.files]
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


def _sums_of_each(flat: Source, pieces: Sequence[Window], period: tuple[int, int]) -> list[list[SiteSum]]:
    return [site_sums(flat, piece, period) for piece in pieces]
