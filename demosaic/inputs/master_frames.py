"""Finding and opening the frames of a dark, a flat or a mask, and checking that they belong together."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.missing import with_nan
from demosaic.core.sequences import fetched
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry, discover
from demosaic.pipeline.options import BAD_PIXELS, DARK, FLAT, FLAT_DARK
from demosaic.read.hints import ReadHints
from demosaic.read.readers import open_source
from demosaic.read.source import Source
from demosaic.storage.fingerprint import is_conclusive
from demosaic.storage.location import Location

ROLE_NAMES = {DARK: "dark", FLAT: "flat", FLAT_DARK: "flat's dark", BAD_PIXELS: "mask of bad pixels"}
_SAMPLE_SIDE = 512


class FrameFacts(NamedTuple):
    """What a master's files have in common."""

    name: str  # in words, with the first file's path
    shape: tuple[int, int]
    pattern: str | None
    dtype: np.dtype
    black_level: tuple[float, ...] | None
    seconds: float | None  # of exposure


def find_frames(
    role: str, path: str, options: Mapping[str, Any] | None, exclude: Sequence[Location]
) -> list[Entry]:
    try:
        return discover([path], options, exclude=exclude)
    except DemosaicError as error:
        raise DemosaicError(f"--{role.replace('_', '-')}: {error}") from None


def open_frames(role: str, entries: Sequence[Entry], given: Mapping[str, Any]) -> list[Source]:
    def opened(entry: Entry) -> Source:
        return open_source(entry.location, ReadHints.of({**given, **entry.overrides}).for_size(entry.size))

    try:
        sources = list(fetched(opened, entries, not entries[0].location.is_local))
    except DemosaicError as error:  # unlike a light, it cannot fail alone
        raise DemosaicError(f"--{role.replace('_', '-')}: {error}") from None
    if role == BAD_PIXELS and (count := sum(source.frames for source in sources)) > 1:
        raise DemosaicError(f"The mask {sources[0].location} has {count} frames. Give --bad-pixels one.")
    return sources


def facts_in_common(role: str, sources: Sequence[Source]) -> FrameFacts:
    first, *others = (
        FrameFacts(
            f"{ROLE_NAMES[role]} {one.location}",
            one.info.shape,
            one.sensor.pattern,
            one.dtype,
            one.sensor.black_level,
            one.info.capture.exposure,
        )
        for one in sources
    )
    for other in others:
        check_alike(other, first)
        if other.dtype != first.dtype:
            raise DemosaicError(
                f"The {other.name} is {other.dtype}, but the {first.name} is {first.dtype}, so their scales "
                "may differ. Give frames of one kind."
            )
        first = first._replace(pattern=first.pattern or other.pattern)
    return first


def check_alike(master: FrameFacts, other: FrameFacts) -> None:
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


def check_scale(dark: FrameFacts, levels: Sequence[float], dtype: np.dtype, name: str) -> None:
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


def median_levels(source: Source, period: tuple[int, int]) -> tuple[float, ...]:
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


def identity_of_frames(location: Location, entries: Sequence[Entry]) -> dict[str, str]:
    """Like an input's, for any number of files."""
    listed = repr([(entry.location.identity, entry.fingerprint, entry.overrides) for entry in entries])
    digest = hashlib.blake2b(listed.encode(errors="backslashreplace"), digest_size=12).hexdigest()
    doubt = "" if all(is_conclusive(entry.fingerprint) for entry in entries) else "-"
    return {"path": location.identity, "fingerprint": f"{len(entries)}-{digest}{doubt}"}
