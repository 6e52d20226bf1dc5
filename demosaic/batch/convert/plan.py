"""Everything that is found out, and refused, before any worker starts or anything is written."""

import functools
import math
import os
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.batch.convert import earlier, sizing
from demosaic.batch.convert.ledger import Receipt, count_tiles
from demosaic.batch.convert.opening import open_image, settled
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.outputs import Outputs
from demosaic.batch.convert.recipe import Image, Item, Recipe
from demosaic.batch.convert.state import check_output, metrics_location, read_job
from demosaic.core.errors import DemosaicError, UnusableFile, size_text, unknown
from demosaic.inputs.discovery import Entry, discover
from demosaic.methods import get_method
from demosaic.run.cluster import Needs
from demosaic.run.provenance import software_versions
from demosaic.run.stopping import before_work
from demosaic.storage.location import Location
from demosaic.write import export, ome_zarr

# Beyond these, the workers open the files of a large collection, and one that they refuse fails alone.
_MOST_OPENED, _MOST_OPENING_SECONDS = 1000, 2.0
_SECONDS_WORTH_A_CLUSTER = 4.0
_SECONDS_PER_FILE = 0.004
_BEST_COMPRESSION = 2.0  # that real sensor data reaches without loss


@dataclass
class Plan:
    recipe: Recipe
    items: list[Item]
    earlier_job: dict[str, Any] | None = None
    receipts: dict[str, Receipt] = field(default_factory=dict)  # of the images that are finished already
    opened: dict[str, Image] = field(default_factory=dict)

    @functools.cached_property
    def pending(self) -> list[Item]:
        return [
            replace(item, image=self.opened.get(item.name))
            for item in self.items
            if item.name not in self.receipts
        ]

    @functools.cached_property
    def _pixels_per_byte(self) -> float:
        known = [item for item in self.pending if item.image]
        pixels = sum(image.grid.pixels for image in self.opened.values())
        return pixels / max(1, sum(item.entry.size for item in known)) if known else 1.0

    def pixels(self, item: Item) -> int:
        """Judged by its size, if the file has not been opened."""
        return item.image.grid.pixels if item.image else math.ceil(item.entry.size * self._pixels_per_byte)

    def weight(self, item: Item) -> int:
        """The pixels that would take as long as the file."""
        return self.pixels(item) + int(_SECONDS_PER_FILE / self.recipe.seconds_per_pixel)

    def tiles(self, item: Item) -> int:
        return (
            item.image.grid.tile_count
            if item.image
            else max(1, self.pixels(item) // self.recipe.options.tile**2)
        )

    @functools.cached_property
    def total_weight(self) -> int:
        return sum(map(self.weight, self.pending))

    @property
    def seconds_of_work(self) -> float:
        return self.total_weight * self.recipe.seconds_per_pixel

    @functools.cached_property
    def output_bytes(self) -> int:
        """Before compression."""
        return math.ceil(sum(self.pixels(item) * self._bytes_per_pixel(item) for item in self.pending))

    def _bytes_per_pixel(self, item: Item) -> float:
        image = item.image or next(iter(self.opened.values()), None)
        return 3 * image.dtype.itemsize * (4 / 3 if image.grid.pyramid else 1) if image else 3

    def needs(self) -> Needs:
        images = list(self.opened.values())
        divisible = len(self.pending) > 1 or any(image.windowed or image.grid.frames > 1 for image in images)
        samples = [*self.pending[:1], *self.pending[-1:]]
        whole = (
            "" if all(image.windowed for image in images) else ", or store the input as tiled TIFF or zarr"
        )
        return Needs(
            parallel=divisible and self.seconds_of_work > _SECONDS_WORTH_A_CLUSTER,
            task_memory=max(map(sizing.task_memory, images), default=0),
            memory_remedy=f"Lower --tile{whole}.",
            readable=[entry.location for item in samples for entry in (item.entry, item.reference) if entry],
            writable=self.recipe.outputs.state,
        )

    def check_disk(self) -> None:
        outputs, options = self.recipe.outputs, self.recipe.options
        if not (options.disk_check and outputs.root.is_local):
            return
        needed = float(self.output_bytes)
        for item in (item for item in self.pending if item.image and item.image.grid.tile_count > 1):
            done = count_tiles(outputs.tile_store(item.name)) / self.tiles(item)
            if outputs.format == "zarr" and ome_zarr.read_record(outputs.image(item.name)) and not done:
                done = float(options.overwrite)  # its room is reused
            needed -= min(done, 1) * self.pixels(item) * self._bytes_per_pixel(item)
        if options.codec != "none" and outputs.format != "fits":
            needed /= _BEST_COMPRESSION
        folder = outputs.root
        while not os.path.isdir(folder.url):
            folder = folder.parent
        if needed > (free := shutil.disk_usage(folder.url).free):
            raise DemosaicError(
                f"{outputs.root} needs at least {size_text(needed)} of disk space, but "
                f"{size_text(free)} is free. Choose another --output, or save room with --no-pyramid. "
                "If the images are mostly blank and will compress well, give --no-disk-check."
            )


@before_work()
def make_plan(options: ConvertOptions) -> Plan:
    method = get_method(options.method, **options.params)
    root = Location.of(options.output, options.storage_options)
    given = [Location.of(text, options.storage_options) for text in options.inputs]
    for location in given:
        if location.contains(root):
            raise DemosaicError(f"The output {root} lies inside the input {location}. Choose one outside it.")
    entries = discover(options.inputs, options.storage_options, exclude=[root])
    several = len(entries) > 1 or (root.name.lower().endswith(".zarr") and entries[0].location not in given)
    outputs = Outputs.of(options, several)
    _check_codec(outputs.format, options)
    recipe = Recipe(options.model_copy(update={"inputs": []}), outputs, method, software_versions())
    items = [Item(*pair) for pair in zip(entries, _references(options, entries), strict=True)]
    check_output(recipe, [entry.location for entry in entries], metrics_location(recipe))
    job = read_job(outputs.state)
    # Repeating an interrupted --overwrite resumes it, as repeating any command does.
    resumes = bool(job and job["overwrite"] and not job["finished"])
    plan = Plan(replace(recipe, start_over=options.overwrite and not resumes), items, job)
    find_finished(plan)
    _open_some(plan)
    return plan


def find_finished(plan: Plan) -> None:
    """Look only at outputs that exist, which one listing tells."""
    outputs = plan.recipe.outputs
    present = {name.lower() for name in outputs.root.names()} if outputs.is_folder else None
    staged = set((outputs.state / "staging").names())
    for item in plan.items:
        places = (outputs.image(item.name), outputs.frames_folder(item.name), outputs.preview(item.name))
        exists = present is None or any(place.name.lower() in present for place in places)
        looked_for = exists or outputs.tile_store(item.name).name in staged
        if looked_for and (receipt := earlier.finished(plan.recipe, item)):
            plan.receipts[item.name] = receipt


def _check_codec(format: str, options: ConvertOptions) -> None:
    if format != "zarr":
        export.check(format, options.dtype, options.codec)
    elif options.codec not in (None, *ome_zarr.CODECS):
        raise unknown("zarr codec", options.codec, ome_zarr.CODECS)


def _references(options: ConvertOptions, entries: Sequence[Entry]) -> Sequence[Entry | None]:
    if options.simulate:
        return entries
    found = discover([options.reference], options.storage_options) if options.reference else []
    by_name = {entry.name.casefold(): entry for entry in found}

    def reference_of(entry: Entry) -> Entry | None:
        if listed := entry.overrides.get("reference"):
            return discover([listed], options.storage_options)[0]
        if len(found) == len(entries) == 1:
            return found[0]
        if found and entry.name.casefold() not in by_name:
            raise DemosaicError(
                f"{Location.of(str(options.reference))} has no reference named {entry.name!r}. "
                "Name each reference as its input, or pair them in the `reference` column of a CSV list."
            )
        return by_name.get(entry.name.casefold())

    return [reference_of(entry) for entry in entries]


def _open_some(plan: Plan) -> None:
    """Wrong options refuse the job, and so does having no usable file. One bad file fails later, alone."""
    waiting = [item for item in plan.items if item.name not in plan.receipts]
    deadline = time.monotonic() + _MOST_OPENING_SECONDS
    faults: list[UnusableFile] = []
    for item in waiting[:_MOST_OPENED]:
        if plan.opened and time.monotonic() > deadline:
            break
        try:
            image = open_image(plan.recipe, item)
            plan.opened[item.name] = image if plan.opened else settled(image)
        except UnusableFile as fault:
            faults.append(fault)
    if len(faults) == len(plan.items):
        others = f" None of the {len(faults)} inputs can be used." if len(faults) > 1 else ""
        raise UnusableFile(f"{faults[0]}{others}")
