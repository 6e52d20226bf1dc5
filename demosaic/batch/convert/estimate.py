"""What a plan will take: time, memory and disk. A file that has not been opened is judged by its size."""

import functools
import math
import os
import shutil
from dataclasses import dataclass
from typing import Any

from demosaic.batch.convert import sizing
from demosaic.batch.convert.plan import Plan
from demosaic.batch.convert.request import Input, Job
from demosaic.batch.convert.state import share_folder
from demosaic.core.errors import DemosaicError, size_text
from demosaic.run.cluster import Needs
from demosaic.run.ledger import Ledger

_SECONDS_WORTH_A_CLUSTER = 4.0
_SECONDS_PER_FILE = 0.004
_BEST_COMPRESSION = 2.0  # that real sensor data reaches without loss
_LOSSY_COMPRESSION = 20.0


@dataclass
class Estimate:
    plan: Plan

    def pixels(self, input: Input) -> int:
        opened = self.plan.opened.get(input.name)
        return opened.sink.info.pixels if opened else math.ceil(input.entry.size * self._pixels_per_byte)

    def weight(self, input: Input) -> int:
        """The pixels that would take as long as the file."""
        return self.pixels(input) + self._weight_of_a_file

    def tiles(self, input: Input) -> int:
        opened = self.plan.opened.get(input.name)
        return (
            opened.grid.tile_count if opened else max(1, self.pixels(input) // self.plan.job.options.tile**2)
        )

    def task_size(self, slots: int) -> sizing.TaskSize:
        return sizing.task_size(self.plan.job, self._total_weight, slots)

    @functools.cached_property
    def needs(self) -> Needs:
        plan, job, opened = self.plan, self.plan.job, list(self.plan.opened.values())
        divisible = len(plan.pending) > 1 or any(one.windowed or one.grid.frames > 1 for one in opened)
        whole = "" if all(one.windowed for one in opened) else ", or store the input as tiled TIFF or zarr"
        # Only files that did open, so that one bad file is not taken for a worker's fault.
        samples = [one.input for one in (*opened[:1], *opened[-1:])]
        alike = {
            (
                one.source.info.shape,
                one.source.frames,
                one.source.dtype,
                one.source.chunks,
                one.source.format,
            ): one
            for one in opened
        }
        return Needs(
            parallel=divisible and self._seconds > _SECONDS_WORTH_A_CLUSTER,
            task_memory=max(map(sizing.task_memory, alike.values()), default=0),
            memory_remedy=f"Lower --tile{whole}.",
            readable=[entry.location for one in samples for entry in (one.entry, one.reference) if entry]
            + [entries[0].location for entries in job.masters.entries.values()],
            writable=share_folder(job.outputs.state, job.options.part),
            modules=["demosaic.batch.convert"]
            + ["dask.array"] * any(one.grid.counts() != (1, 1) for one in opened),
        )

    def describe(self, slots: int) -> dict[str, Any]:
        plan, job, size = self.plan, self.plan.job, self.task_size(slots)
        tasks, like = 0.0, self._typical_job
        for input in plan.pending:
            opened = plan.opened.get(input.name)
            if opened and self.pixels(input) > size.usual and not opened.sink.brief:
                tasks += sizing.task_count(opened, size)
            else:
                tasks += min(1, self.weight(input) / size.usual)
        return {
            "method": like.settings["method"],
            "images": len(plan.pending),
            "finished_images": plan.finished_images,
            "tiles": sum(map(self.tiles, plan.pending)),
            "tile": job.options.tile,
            "halo": like.halo,
            "tasks": math.ceil(tasks),
            "task_memory": self.needs.task_memory,
            "output_bytes": math.ceil(sum(map(self._output_bytes, plan.pending))),
            "workers": slots,
            "estimated_seconds": self._seconds / slots,
        }

    def check_disk(self) -> None:
        outputs, options = self.plan.job.outputs, self.plan.job.options
        if not (options.disk_check and outputs.root.is_local):
            return
        needed = sum(self._output_bytes(input) * self._share_to_write(input) for input in self.plan.pending)
        if (options.codec or outputs.sink_type.codecs[0]) != "none":
            needed /= _LOSSY_COMPRESSION if outputs.sink_type.usual_quality else _BEST_COMPRESSION
        folder = outputs.real_root
        while not os.path.isdir(folder.url):
            folder = folder.parent
        if needed > (free := shutil.disk_usage(folder.url).free):
            raise DemosaicError(
                f"{outputs.root} needs at least {size_text(needed)} of disk space, but "
                f"{size_text(free)} is free. Choose another --output, or save room with --no-pyramid. "
                "If the images are mostly blank and will compress well, give --no-disk-check."
            )

    @property
    def _typical_job(self) -> Job:
        """As it is for the first input, by whose pattern a preset has chosen."""
        return next((one.job for one in self.plan.opened.values()), self.plan.job)

    @functools.cached_property
    def _weight_of_a_file(self) -> int:
        return int(_SECONDS_PER_FILE / self._typical_job.seconds_per_pixel)

    @functools.cached_property
    def _pixels_per_byte(self) -> float:
        opened = self.plan.opened.values()
        size = sum(one.input.entry.size for one in opened)
        return sum(one.sink.info.pixels for one in opened) / max(1, size) if opened else 1.0

    @functools.cached_property
    def _total_weight(self) -> int:
        return sum(map(self.weight, self.plan.pending))

    @property
    def _seconds(self) -> float:
        return self._total_weight * self._typical_job.seconds_per_pixel

    def _output_bytes(self, input: Input) -> float:
        """Before compression."""
        like = self.plan.opened.get(input.name) or next(iter(self.plan.opened.values()), None)
        each = like.sink.info.bytes_per_pixel * (4 / 3 if like.grid.levels > 1 else 1) if like else 3
        return self.pixels(input) * each

    def _share_to_write(self, input: Input) -> float:
        """Less what is stored already, or takes the room of what it replaces."""
        opened = self.plan.opened.get(input.name)
        if not (opened and input.leftovers):
            return 1
        if input.resumable and not input.is_repair:
            return max(0, 1 - Ledger(opened.sink).count() / opened.grid.tile_count)
        return float(opened.sink.stages_tiles or not opened.sink.destination.image.exists())
