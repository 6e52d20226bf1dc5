"""Telling a copy of an input from a changed one, by reading again what its stored tiles were made from."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.request import Input, Job
from demosaic.batch.convert.windows import reference_tile
from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block
from demosaic.pipeline.witness import checksum_of
from demosaic.write.record import Record, TileReceipt

_PIXELS_READ_AT_ONCE = 1 << 25


def can_be_compared(record: Record) -> bool:
    return "description_checksum" in record  # version 1 kept no checksums of what it read


def is_same_content(job: Job, input: Input, record: Record, receipts: Iterable[TileReceipt]) -> bool:
    """Whether the files as they are now would give these tiles of the image that `record` describes."""
    try:
        conversion = Conversion.open(replace(job, masters=job.masters.at_hand), input).settled()
        if (
            not conversion.has_facts_of(record)
            or conversion.description_checksum != record["description_checksum"]
        ):
            return False
        count = _PIXELS_READ_AT_ONCE // conversion.grid.side**2
        rows = itertools.groupby(receipts, lambda one: (*one.tile[:3], one.tile.column // max(1, count)))
        return all(_are_unchanged(conversion, list(row)) for _, row in rows)
    except DemosaicError:
        return False


def _are_unchanged(conversion: Conversion, receipts: list[TileReceipt]) -> bool:
    pipeline, frame = conversion.pipeline, receipts[0].tile.frame
    windows = [pipeline.needs(conversion.grid.window(receipt.tile)) for receipt in receipts]
    held = Window.around(windows)
    masters = conversion.job.masters.blocks(held)
    block = Block(conversion.source.read(frame, *held.slices), held, pipeline.input, masters=masters)
    for receipt, window in zip(receipts, windows, strict=True):
        read = checksum_of(block, window)
        if conversion.reference:
            read = checksum(reference_tile(conversion, receipt.tile), read)
        if read != receipt.measures.get("read"):
            return False
    return True
