"""What an earlier run left at an image's output: work to keep, resume or repair, or something in the way."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from demosaic.batch.convert.copies import can_be_compared, is_same_content
from demosaic.batch.convert.history import Fate, ImageReceipt
from demosaic.batch.convert.request import Input, Job, changed_files, changed_settings
from demosaic.core.errors import DemosaicError
from demosaic.core.sequences import batched
from demosaic.run.ledger import Ledger
from demosaic.storage.fingerprint import is_conclusive
from demosaic.storage.location import Location
from demosaic.write.damage import Damage
from demosaic.write.preview import check_preview
from demosaic.write.record import Record, TileReceipt
from demosaic.write.sink import Destination, Sink

_TILES_LOOKED_UP_AT_ONCE = 1024


class EarlierWork(NamedTuple):
    pending: Input | None  # None if the image needs no more work
    sound_tiles: Sequence[TileReceipt] = ()  # of a damaged image
    damage: Sequence[Damage] = ()


class _MadeDifferently(DemosaicError):
    def __init__(self, place: Location, changes: Iterable[str]) -> None:
        super().__init__(
            f"{place} was made differently: {'; '.join(changes)}. "
            "Repeat the earlier command, choose another output, or replace it with --overwrite."
        )


def examine(job: Job, input: Input, fate: Fate | None, start_over: bool) -> EarlierWork:
    """Refuses an output that the job may not replace."""
    kind, destination = job.outputs.sink_type, job.outputs.destination(input.name)
    if job.options.preview:
        check_preview(destination.preview)
    records = kind.records(destination, trusted=fate is not None or job.options.overwrite)
    afresh = EarlierWork(replace(input, leftovers=True))
    if start_over:
        return afresh
    try:
        return _what_is_left(job, afresh.pending or input, fate, records) or afresh
    except _MadeDifferently as refusal:
        if job.options.overwrite:
            return afresh
        raise DemosaicError(str(refusal)) from None


def damage_of(
    kind: type[Sink], destination: Destination, receipt: ImageReceipt, thorough: bool
) -> list[Damage]:
    sink = kind.that_wrote(destination, receipt.record)
    damage = sink.damage(receipt.tiles, receipt.files, thorough)
    if receipt.record["settings"].get("preview") and not destination.preview.exists():
        damage.append(Damage(destination.preview, "is missing"))
    return damage


def _what_is_left(
    job: Job, input: Input, fate: Fate | None, records: dict[Location, Record]
) -> EarlierWork | None:
    kind, destination = job.outputs.sink_type, job.outputs.destination(input.name)
    under_way = kind.record_under_way(destination)
    for place, record in [
        *records.items(),
        *([(kind.workspace(destination), under_way)] if under_way else []),
    ]:
        request = _request_for(job, input, record)
        if changes := list(changed_settings(record["settings"], request["settings"])):
            raise _MadeDifferently(place, changes + list(changed_files(record, request)))

    if fate and fate.receipt and _exists(destination) and _vouches(job, input, fate, records):
        receipt = fate.receipt
        full = sorted(one for one in receipt.tiles if one.tile.level == 0)
        _check_files(job, input, {**receipt.record, **fate.identities}, full)
        if not (damage := damage_of(kind, destination, receipt, thorough=False)):
            return EarlierWork(None)
        if kind.stages_tiles:
            return EarlierWork(input, damage=damage)
        lost = {each.tile for each in damage}
        sound = [one for one in receipt.tiles if one.tile not in lost]
        return EarlierWork(replace(input, resumable=receipt.record, is_repair=True), sound, damage)

    if under_way and (
        input.attempt is None or under_way.get("attempt") == input.attempt or under_way["complete"]
    ):
        _check_files(job, input, under_way, _recorded_tiles(kind.that_wrote(destination, under_way)))
        return EarlierWork(replace(input, resumable=under_way))

    # With a fate but no receipt, an earlier job had already been allowed to replace these.
    for place, record in records.items() if fate is None or fate.receipt else ():
        if changes := list(changed_files(record, input.identities)):
            raise _MadeDifferently(place, changes)
    return None


def _request_for(job: Job, input: Input, record: Record) -> Record:
    """What the job asks of a mosaic with the record's pattern. The input has not been opened yet."""
    with contextlib.suppress(DemosaicError):  # a method that does not fit is not the record's either
        job = job.for_pattern(record.get("mosaic", {}).get("pattern"))
    return input.request(job)


def _exists(destination: Destination) -> bool:
    return destination.image.exists() or bool(destination.frames and destination.frames.exists())


def _vouches(job: Job, input: Input, fate: Fate, records: dict[Location, Record]) -> bool:
    """Whether the fate's receipt is for this request, and for the files that are there now."""
    assert fate.receipt
    made = fate.receipt.record
    request = _request_for(job, input, made)
    return not any(changed_settings(made["settings"], request["settings"])) and all(
        not any(changed_files(record, made)) or not any(changed_files(record, fate.identities))
        for record in records.values()
    )


def _check_files(job: Job, input: Input, record: Record, tiles: Iterable[TileReceipt]) -> None:
    """Raise unless the source and the reference are those that `tiles` were made from, or true copies."""
    changes = list(changed_files(record, input.identities))
    doubtful = [
        now["path"]
        for role, now in input.identities.items()
        if now and not (now == record.get(role) and is_conclusive(now["fingerprint"]))
    ]
    if (changes or doubtful) and can_be_compared(record):
        if is_same_content(job, input, record, tiles):
            return
        changes = changes or [f"{doubtful[0]} has changed since"]
    if changes:
        raise _MadeDifferently(job.outputs.destination(input.name).image, changes)


def _recorded_tiles(sink: Sink) -> Iterator[TileReceipt]:
    for tiles in batched(sink.grid.tiles(), _TILES_LOOKED_UP_AT_ONCE):
        yield from Ledger(sink).look_up(tiles)
