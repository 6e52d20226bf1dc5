"""Making a job's masters ready, once and on the workers: combining their frames, and summing the flat.

A master of one frame that can be read by window is used where it lies. Any other is stored in the job's state
as plain pieces, which an interrupted job keeps and a finished one removes.
"""

import functools
import hashlib
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.batch.convert.plan import Plan
from demosaic.batch.convert.request import Job
from demosaic.batch.convert.state import share_folder
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.inputs.masters import Masters
from demosaic.pipeline.options import FLAT
from demosaic.read.median import MedianSource, median_of
from demosaic.read.rows import dense_rows
from demosaic.read.site_sums import pieces_of
from demosaic.read.source import Source, fields_of
from demosaic.run.runner import Runner
from demosaic.run.tasks import run_tasks
from demosaic.storage.fingerprint import is_conclusive, is_unchanged
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard

Call = Callable[[], Any]


def folder_of_masters(job: Job) -> Location:
    return share_folder(job.outputs.state, job.options.part) / "masters"


def prepared_masters(job: Job, plan: Plan, runner: Runner) -> Masters:
    masters = job.masters
    sources, entries = dict(masters.sources), dict(masters.entries)
    if not sources:
        return masters
    folder = _folder_for(job)
    for role, source in masters.sources.items():
        assert isinstance(source, MedianSource)
        if source.is_plain:
            continue
        # A flat's means are of all of it, but a crop needs no more of a dark than it reads.
        region = source.info.bounds if role == FLAT else _region_read(plan) or source.info.bounds
        sources[role] = _combined(source, region, folder / role, job.guard, runner)
        for entry in entries.pop(role):
            if not is_unchanged(entry.location, entry.is_store, entry.fingerprint, whole=True):
                raise DemosaicError(f"{entry.location} changed while it was being read. Run the job again.")
    masters = replace(masters, sources=sources, entries=entries).watched()
    masters = masters.summed(_results(runner, masters.summing))
    for first in itertools.islice(plan.opened.values(), 1):
        masters.with_flat_means(first.source)  # a flat with no light refuses the job, and not each input
    return masters


def _folder_for(job: Job) -> Location:
    """It is named for all that its pieces depend on. Those of other masters are removed."""
    identities, parent = job.masters.identities, folder_of_masters(job)
    certain = all(is_conclusive(one["fingerprint"]) for one in identities.values())
    said = repr((identities, job.settings, job.software, certain or uuid.uuid4()))
    name = hashlib.blake2b(said.encode(errors="backslashreplace"), digest_size=8).hexdigest()
    for other in set(parent.names()) - {name}:
        (parent / other).remove()
    return parent / name


def _region_read(plan: Plan) -> Window | None:
    if len(plan.opened) < len(plan.pending):
        return None
    return Window.around(one.pipeline.needs(one.pipeline.output.bounds) for one in plan.opened.values())


def _combined(
    source: MedianSource, region: Window, folder: Location, guard: Guard | None, runner: Runner
) -> Source:
    unpacked, unpacking = _unpacked(source, folder / "frames", guard)
    stored = _InPieces(
        **fields_of(source, location=folder, windowed=True, chunks=(1, 1)), pieces=pieces_of(unpacked)
    )
    present = set(folder.names())
    if lacking := [one for one in stored.pieces if one.within(region).area and _name(one) not in present]:
        _results(runner, unpacking)
        _results(
            runner, (functools.partial(_store, unpacked, one, folder / _name(one), guard) for one in lacking)
        )
        (folder / "frames").remove()
    return stored


def _unpacked(source: MedianSource, folder: Location, guard: Guard | None) -> tuple[MedianSource, list[Call]]:
    """`source` from plain copies of the files that decode only whole, and the calls that make those.

    Otherwise each camera raw would be decoded again for each piece.
    """
    less, calls = _unpacked(source.less, folder / "less", guard) if source.less else (None, [])
    parts = list(source.parts)
    for index, part in enumerate(parts):
        if not part.windowed:
            calls.append(functools.partial(_store, part, part.info.bounds, folder / str(index), guard))
            parts[index] = dense_rows(folder / str(index), "master", part.info, _stored_dtype(part), 0)
    return median_of(parts, less), calls


def _store(source: Source, window: Window, place: Location, guard: Guard | None) -> None:
    def frames() -> Iterator[Any]:
        for frame in range(source.frames):
            yield (
                np.ascontiguousarray(source.read(frame, *window.slices), _stored_dtype(source))
                .reshape(-1)
                .view("u1")
                .data
            )

    place.write_pieces(frames, source.frames * window.area * source.dtype.itemsize, guard=guard)


@dataclass(frozen=True, kw_only=True)
class _InPieces(Source):
    pieces: Sequence[Window]

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        window = Window(rows.start, columns.start, rows.stop, columns.stop)
        pixels = np.empty(window.shape, self.dtype)
        for piece in self.pieces:
            if (part := piece.within(window)).area:
                info = replace(self.info, shape=piece.shape)
                stored = dense_rows(self.location / _name(piece), "master", info, _stored_dtype(self), 0)
                pixels[part.slices_in(window)] = stored.read(0, *part.slices_in(piece))
        return pixels


def _name(piece: Window) -> str:
    return "-".join(map(str, piece))


def _stored_dtype(source: Source) -> np.dtype:
    return source.dtype.newbyteorder("<")


def _results(runner: Runner, calls: Iterable[Call]) -> list[Any]:
    def refuse(_: Call, error: BaseException) -> None:
        raise DemosaicError(f"A master cannot be used: {error or type(error).__name__}") from error

    return [result for _, result in run_tasks(runner, calls, refuse)]
