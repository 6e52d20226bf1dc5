"""Finds a collection's shared facts in a sample of its inputs.

The sample depends only on the list of inputs, so all parts of a job array find the same facts.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.request import Input, Job
from demosaic.batch.convert.shared_facts import SharedFacts, kind_of
from demosaic.core.errors import DemosaicError
from demosaic.core.sequences import fetched, spread
from demosaic.inputs.discovery import Entry
from demosaic.pipeline.options import GREY_WORLD_JOB
from demosaic.read import formats
from demosaic.read.grey_world import grey_world_gains, grey_world_sums
from demosaic.read.overrides import open_with_options
from demosaic.read.source import Source
from demosaic.read.survey import needs_a_guess

_MOST_OPENED, _MOST_RAWS_OPENED = 64, 12  # of each group of files. Opening a camera raw decodes it
_MOST_EXACT_SIZES = 16
_FEWEST_READ, _PIXELS_READ = 3, 1 << 27  # of each kind


def find_shared_facts(job: Job, entries: Sequence[Entry], recorded: SharedFacts) -> SharedFacts:
    """What is recorded stays, unless the job overwrites."""
    kept = SharedFacts() if job.options.overwrite else recorded
    wants_gains = job.options.white_balance == GREY_WORLD_JOB and kept.white_balance is None
    if job.options.white_level and not wants_gains:
        return recorded
    whites: dict[str, float] = {}
    sums: dict[tuple[str, ...], np.ndarray] = {}  # by channels; the first to be met are the job's
    for kind, opened in _by_kind(job, entries, wants_gains).items():
        guessed = [] if kind in kept.white_levels else [pair for pair in opened if needs_a_guess(pair[1])]
        for source in _settled(replace(job, shared=None), guessed):
            whites[kind] = max(whites.get(kind, 0), source.sensor.white_level or 0)
        # Only now that the white level is known, since clipped cells are left out.
        sharing = replace(job, shared=SharedFacts({**kept.white_levels, **whites}))
        for source in _settled(sharing, opened if wants_gains else []):
            assert source.sensor.white_level and source.sensor.pattern
            channels = source.sensor.pattern.channels
            sums[channels] = sums.get(channels, 0) + grey_world_sums(source) / source.sensor.white_level
    found = next((grey_world_gains(total, channels) for channels, total in sums.items()), None)
    gains = found if wants_gains else recorded.white_balance
    return SharedFacts({**recorded.white_levels, **whites}, gains)


def _by_kind(job: Job, entries: Sequence[Entry], with_raws: bool) -> dict[str, list[tuple[Entry, Source]]]:
    def header(entry: Entry) -> tuple[Entry, Source] | None:
        with contextlib.suppress(DemosaicError):  # it fails alone, when its turn comes
            return entry, open_with_options(entry.location, vars(job.options), entry.overrides)
        return None

    kinds = defaultdict(list)
    for group in _groups(entries):
        # A camera raw states its white level.
        is_raw = formats.by_suffix(group[0].location.name) is formats.CAMERA_RAW
        chosen = spread(group, _MOST_RAWS_OPENED * with_raws if is_raw else _MOST_OPENED)
        for pair in filter(None, fetched(header, chosen, not (is_raw or group[0].location.is_local))):
            pair[1].release()
            kinds[kind_of(pair[1])].append(pair)
    return kinds


def _groups(entries: Sequence[Entry]) -> list[list[Entry]]:
    """By suffix and size, so that a rare kind is not missed among many files of another."""
    exact = len({entry.size for entry in entries}) <= _MOST_EXACT_SIZES
    groups = defaultdict(list)
    for entry in entries:
        size = entry.size if exact else entry.size.bit_length()
        groups[formats.by_suffix(entry.location.name), size].append(entry)
    return list(groups.values())


def _settled(job: Job, opened: Sequence[tuple[Entry, Source]]) -> Iterator[Source]:
    """Some of the inputs of one kind, one at a time."""
    pixels = max((source.info.pixels for _, source in opened), default=1)
    for entry, header in spread(opened, max(_FEWEST_READ, _PIXELS_READ // pixels)):
        try:
            source = Conversion(job, Input(entry), job.masters.fitted(header), None, []).settled().source
        except DemosaicError:
            continue
        yield source
        source.release()
