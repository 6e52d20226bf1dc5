"""One input, opened: its source, the pipeline that develops it, and the sink that stores it."""

import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from demosaic.batch.convert.notes import flux_notes
from demosaic.batch.convert.request import Input, Job
from demosaic.core.axes import TIME
from demosaic.core.cfa import CHANNELS
from demosaic.core.checksum import checksum
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.orientation import UPRIGHT, swaps_axes
from demosaic.inputs.discovery import Entry
from demosaic.pipeline.development import development
from demosaic.pipeline.options import GREY_WORLD_JOB
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline
from demosaic.read.hints import ReadHints
from demosaic.read.overrides import open_with_options
from demosaic.read.readers import open_reference
from demosaic.read.simulated import SimulatedSource
from demosaic.read.source import Source, in_memory
from demosaic.read.survey import SMALL_PIXELS, settle, verified
from demosaic.run.writing import Writing, start_afresh
from demosaic.storage.downloads import KEPT_BYTES
from demosaic.storage.fingerprint import glance, is_unchanged
from demosaic.write.grid import Grid
from demosaic.write.record import Record
from demosaic.write.sink import Sink
from demosaic.write.zarr_metadata import zarr_axes

_BRIEF_SECONDS = 10.0  # more would be too much to lose


@dataclass(frozen=True)
class Conversion:
    job: Job
    input: Input
    source: Source
    reference: Source | None
    first_glances: Sequence[tuple[Entry, str | None]]  # at its files, to tell if they change while it runs
    is_settled: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "job", self.job.for_pattern(self.source.sensor.pattern))

    @classmethod
    def open(cls, job: Job, input: Input) -> "Conversion":
        """From headers alone. Refuses what cannot be converted as asked."""
        entries = {entry.location.url: entry for entry in (input.entry, input.reference) if entry}
        glances = [(one, one.first_glance()) for one in entries.values()]
        source = open_with_options(input.entry.location, vars(job.options), input.entry.overrides)
        if isinstance(source, SimulatedSource):
            reference = source.colour
        elif input.reference:
            reference = open_reference(input.reference.location, ReadHints.of(input.reference.overrides))
            reference = reference if reference.windowed else in_memory(reference)
        else:
            reference = None
        conversion = cls(job, input, job.masters.fitted(source), reference, glances)
        conversion.sink.check()
        conversion._check_reference()
        return conversion

    def settled(self) -> "Conversion":
        """With the levels and gains that only the pixels can tell."""
        options, source = self.job.options, self.source
        if not self.is_settled:
            source = verified(source)
            if self.job.shared:
                source = self.job.shared.told_to(source, options.white_balance == GREY_WORLD_JOB)
            source = settle(source, vars(options))
        # The plan settles some inputs before the workers have summed the flat.
        return replace(self, source=self.job.masters.with_flat_means(source), is_settled=True)

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        return development(self.job.options, self.source.info, self.job.threads)

    @functools.cached_property
    def sink(self) -> Sink:
        job, info = self.job, self.pipeline.output
        details = {"provenance": self._provenance, "guard": job.guard, "threads": job.threads}
        if self.kept:  # tiles that are stored already decide how the rest are
            details |= {key: self.kept["image"][key] for key in ("chunk", "checksums")}
        sink = job.outputs.sink(self.input.name, info, job.options, **details)
        quick = info.pixels <= SMALL_PIXELS and info.pixels * job.seconds_per_pixel <= _BRIEF_SECONDS
        brief = quick if sink.stages_tiles else sink.grid.tile_count == 1
        return replace(sink, brief=brief and not self.kept)

    @property
    def grid(self) -> Grid:
        return self.sink.grid

    @property
    def turn(self) -> int:
        """The Exif orientation that is applied."""
        return next((stage.code for stage in self.pipeline.stages if isinstance(stage, Orient)), UPRIGHT)

    @property
    def windowed(self) -> bool:
        return self.source.windowed and (self.reference is None or self.reference.windowed)

    @property
    def reads_by_rows(self) -> bool:
        """Whether halos above and below are so cheap to read again that one row of tiles is held."""
        return all(source.reads_by_rows for source in (self.source, *self.job.masters.sources.values()))

    @property
    def stays_on_one_worker(self) -> bool:
        """Whether its source is better downloaded once, where it is surveyed, than by several processes."""
        download, seconds = self.source.location.download, self.sink.info.pixels * self.job.seconds_per_pixel
        return download is not None and download.size <= KEPT_BYTES and seconds <= _BRIEF_SECONDS

    @functools.cached_property
    def facts(self) -> Record:
        """What is known of the mosaic, as the record has it."""
        source = self.source
        shape = [source.frames, source.height, source.width]
        facts = {
            "format": source.format,
            "shape": shape,
            "dtype": source.dtype.name,
            **source.sensor.record(),
        }
        return json.loads(json.dumps(facts))

    @property
    def description_checksum(self) -> int:
        """Of all else that the file says, such as a FITS header, which a true copy would repeat."""
        info = self.source.info
        said = [fact for name, fact in vars(info).items() if name not in ("sensor", "notes")]
        return checksum(repr(said).encode(errors="backslashreplace"))

    def has_facts_of(self, record: Record) -> bool:
        earlier = {key: value for key, value in record["mosaic"].items() if key != "origins"}
        return all(self.facts.get(key) == value for key, value in earlier.items())

    @functools.cached_property
    def kept(self) -> Record | None:
        """The record of the stored tiles that this conversion goes on from. No two revisions mix."""
        earlier, revisions = self.input.resumable, self.pipeline.revisions
        if earlier is None or not self.has_facts_of(earlier):
            return None
        # Version 1 put the frames along time, in stored order. A zarr's tiles lie where their axes say.
        image = self.pipeline.output
        is_moved = self.source.is_reordered or zarr_axes(image).length(TIME) != image.frames
        if earlier["format_version"] == 1 and is_moved:
            return None
        # Version 1 recorded none, and had only these stages.
        names = [self.job.method.name, "Balance", "Demosaic", "Colour", "Orient"]
        # These change only tiles with NaN, which are made again.
        names += ["FindMissing", "Fill", "MarkMissing"] * (self.source.info.nodata is None)
        stored = earlier.get("revisions") or dict.fromkeys(names, 1)
        return earlier if revisions.items() <= stored.items() else None

    def begin(self) -> Writing:
        """Keep the finished tiles of an equal request, or else clear the way."""
        sink = self.sink
        if self.input.leftovers and not self.kept:
            start_afresh(sink)
        sink.begin(self.input.attempt)
        return Writing(sink, resumes=bool(self.kept))

    def confirm(self, thorough: bool = False, whole: bool = False) -> None:
        """Raise if a file is no longer what was planned.

        Only a `thorough` look lists a zarr store's chunks, and only a `whole` one all those of a large store.
        """
        for entry, first in (*self.first_glances, *self.job.masters.first_glances):
            if not (
                is_unchanged(entry.location, entry.is_store, entry.fingerprint, whole=whole)
                if thorough
                else glance(entry.location, entry.is_store) == first
            ):
                raise UnusableFile(
                    f"{entry.location} was changed, moved or deleted while it was being read. "
                    "Once it is back and stays as it is, run the job again."
                )

    def release(self) -> None:
        """Drop any decoded frame, since the plan holds this description to the end."""
        self.source.release()
        if self.reference:
            self.reference.release()

    @property
    def _provenance(self) -> Record:
        software = dict(self.job.software)
        others = [*self.kept.get("earlier_software", []), self.kept["software"]] if self.kept else []
        return {
            **self.input.request(self.job),
            "mosaic": self.facts,
            "description_checksum": self.description_checksum,
            "revisions": self.pipeline.revisions,
            "notes": (*self.pipeline.output.notes, *self._flux_notes),
            "software": software,
            **(
                {"earlier_software": earlier}
                if (earlier := [one for one in others if one != software])
                else {}
            ),
        }

    @property
    def _flux_notes(self) -> list[str]:
        job, pattern = self.job, self.source.sensor.pattern
        if not (pattern and job.options.interpolates):
            return []
        return flux_notes(job.method, self.source.format, pattern.is_bayer, bool(job.options.denoise))

    def _check_reference(self) -> None:
        reference, image = self.reference, self.pipeline.output
        if reference is None:
            return
        if image.channels != tuple(CHANNELS) and not self.job.options.split:
            raise DemosaicError(
                f"The reference {reference.location} is RGB, but the image has {', '.join(image.channels)}. "
                "Give --colour-space linear-srgb or --matrix to make it RGB."
            )
        found, wanted = ((info.frames, *info.shape) for info in (reference.info, image))
        if self.job.options.simulate:  # whose reference is cut and turned as the image is
            rows, columns = self.pipeline.source_of(image.bounds).shape
            found = (found[0], columns, rows) if swaps_axes(self.turn) else (found[0], rows, columns)
        if found != wanted:
            raise DemosaicError(
                f"The reference {reference.location} has (frames, rows, columns) {found}, but the image from "
                f"{self.source.location} has {wanted}. Give the reference that belongs to it."
            )
        if reference.dtype != image.dtype and not reference.dtype.kind == image.dtype.kind == "f":
            raise DemosaicError(
                f"The reference {reference.location} is {reference.dtype}, but the image will be "
                f"{image.dtype}, so their scales may differ. Store both in one dtype, or give --dtype."
            )
