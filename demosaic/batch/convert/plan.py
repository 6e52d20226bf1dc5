"""Everything that is found out, and refused, before any worker starts or anything is written."""

import contextlib
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.batch.convert import state
from demosaic.batch.convert.collection_survey import find_shared_facts
from demosaic.batch.convert.conversion import Conversion
from demosaic.batch.convert.earlier import EarlierWork, examine
from demosaic.batch.convert.history import Fate, History
from demosaic.batch.convert.naming import keep_names
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plates import in_their_plates
from demosaic.batch.convert.request import Input, Job, changed_settings
from demosaic.batch.convert.shared_facts import SharedFacts
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.sequences import fetched
from demosaic.inputs.discovery import Entry, discover, split_into_images
from demosaic.inputs.masters import Masters
from demosaic.methods.method import method_for_any
from demosaic.methods.registry import former_preset
from demosaic.read.formats import CAMERA_RAW, by_suffix
from demosaic.read.overrides import open_with_options
from demosaic.run.provenance import software_versions
from demosaic.run.stopping import before_work
from demosaic.storage.datasets import DATASET_SUFFIXES
from demosaic.storage.downloads import SMALL_BYTES
from demosaic.storage.location import Location
from demosaic.storage.suffixes import check_suffix
from demosaic.write.formats import written_suffixes
from demosaic.write.outputs import Outputs

# Beyond these, the workers open the files of a large collection.
_MOST_OPENED, _MOST_OPENING_SECONDS = 1000, 2.0
_MOST_FETCHED = 4  # of small remote files, which a worker would download again
_MOST_DECODED = 2  # of camera raws, which cannot be opened without that


@dataclass
class Plan:
    job: Job
    entries: list[Entry]  # of all parts
    names: list[str]  # of this part's images
    job_file: state.JobFile | None  # its outline, as it was found
    pending: list[Input] = field(default_factory=list)
    opened: dict[str, Conversion] = field(default_factory=dict)  # some of those
    damaged: dict[str, EarlierWork] = field(default_factory=dict)  # likewise
    finished_images: int = 0
    finished_tiles: int = 0
    copied: list[Input] = field(default_factory=list)  # finished, and now read from another file
    untidy: list[str] = field(default_factory=list)  # finished, with the ledger still there

    def release(self) -> None:
        """Drop all that is held for each input, to make room for the dataset."""
        self.entries, self.names, self.pending, self.copied, self.opened = [], [], [], [], {}


@before_work()
def make_plan(options: ConvertOptions) -> Plan:
    method = method_for_any(options.method, options.params, bool(options.denoise))
    root = Location.of(options.output, options.storage_options)
    check_suffix(options.output, written_suffixes(), options.storage_options)
    if options.metrics_output:
        check_suffix(options.metrics_output, DATASET_SUFFIXES, options.storage_options)
    entries, several = _discover(options, root)
    outputs = Outputs.of(root, options.format, several)
    if outputs.is_folder and not (options.reference or options.simulate):  # a reference is of a whole file
        entries = split_into_images(entries)
    entries = in_their_plates(entries, outputs)
    outputs.sink_type.check_options(options.codec, options.dtype, options.chunk, options.quality)
    if len(dtypes := outputs.sink_type.dtypes or ()) == 1:
        options = options.model_copy(update={"dtype": dtypes[0]})
    if options.part and not outputs.is_folder:
        raise DemosaicError(f"--part shares out a collection, but {root} is one image. Give a folder.")
    if former := _former_method(options, outputs):
        options = options.model_copy(update={"method": former})
        method = method_for_any(former, options.params)
    masters = Masters.open(options.masters, _with_lights_pattern(options, entries[0]), exclude=[root])
    job = Job(
        options.model_copy(update={"inputs": []}), outputs, method, software_versions(), masters=masters
    )
    state.check_output(job, (entry.location for entry in (*entries, *masters.files)))

    job_file, history = state.job_outline(outputs.state, options.part), History(outputs)
    references = _references(options, entries)
    if outputs.is_folder:
        keep_names(entries, history.latest())
        job = replace(job, shared=SharedFacts.recorded(outputs.state))
    own = slice(options.part.number - 1, None, options.part.of) if options.part else slice(None)
    inputs = [Input(*pair, masters.identities) for pair in zip(entries[own], references[own], strict=True)]
    plan = Plan(job, entries, [input.name for input in inputs], job_file)
    _find_earlier_work(plan, inputs, history)
    if job.shared and plan.pending:
        plan.job = replace(job, shared=find_shared_facts(job, entries, job.shared))
    _open_some(plan)
    return plan


def _discover(options: ConvertOptions, root: Location) -> tuple[list[Entry], bool]:
    """The inputs, and whether they are a collection."""
    given = [Location.of(text, options.storage_options) for text in options.inputs]
    for location in given:
        if location.contains(root):
            raise DemosaicError(f"The output {root} lies inside the input {location}. Choose one outside it.")
    metrics = [Location.of(options.metrics_output, options.storage_options)] if options.metrics_output else []
    entries = discover(options.inputs, options.storage_options, exclude=[root, *metrics])
    return entries, len(entries) > 1 or (
        root.name.lower().endswith(".zarr") and entries[0].location not in given
    )


def _former_method(options: ConvertOptions, outputs: Outputs) -> str | None:
    """What a preset that has moved stood for, if this output was begun with that."""
    former = former_preset(options.method)
    if former is options.method or options.overwrite or options.denoise:
        return None
    begun = (stored["settings"].get("method") for stored in state.job_files(outputs.state).values())
    return former if former in begun else None


def _with_lights_pattern(options: ConvertOptions, first: Entry) -> dict[str, Any]:
    """Masters seldom state a pattern, so they are measured by that of the first input."""
    given = vars(options)
    if options.masters and not options.pattern:
        with contextlib.suppress(DemosaicError):  # it fails alone, when its turn comes
            return given | {
                "pattern": open_with_options(first.location, given, first.overrides).sensor.pattern
            }
    return given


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


def _find_earlier_work(plan: Plan, inputs: list[Input], history: History) -> None:
    """Sort the inputs into finished and pending, looking only at outputs that a listing shows to exist."""
    job, outputs, last = plan.job, plan.job.outputs, plan.job_file
    # Repeating an interrupted --overwrite resumes it, as repeating any command does.
    repeats = (
        last and last["overwrite"] and not last["finished"] and last["images"] == state.digest_of(plan.names)
    )
    resumes = (
        last
        and repeats
        and last["format_version"] > 1
        and not any(changed_settings(last["settings"], job.settings))
    )
    attempt = uuid.uuid4().hex if job.options.overwrite and not resumes else None
    # Hashes take less room than a million names, and a false match only costs a look.
    present = {hash(name.lower()) for name in outputs.root.names()} if outputs.is_folder else None
    staged = set((outputs.state / "staging").names())

    def finding(case: tuple[int, Fate | None]) -> tuple[int, Fate | None, EarlierWork]:
        index, fate = case
        input, destination = inputs[index], outputs.destination(inputs[index].name)
        if attempt or fate:
            input = replace(input, attempt=attempt or (fate.attempt if fate else None))
        places = (destination.image, destination.frames, destination.preview)
        exists = present is None or any(hash(place.name.lower()) in present for place in places if place)
        if exists or "/" in input.name or destination.staging.name in staged:  # a plate's images lie deeper
            return index, fate, examine(job, input, fate, start_over=bool(attempt))
        return index, fate, EarlierWork(input)

    pending: list[Input | None] = [None] * len(inputs)
    for index, fate, found in fetched(finding, history.latest_of(plan.names), not outputs.root.is_local):
        input, pending[index] = inputs[index], found.pending
        if found.damage:
            plan.damaged[input.name] = found
        elif found.pending is None and fate and fate.receipt:
            plan.finished_images += 1
            plan.finished_tiles += fate.receipt.record["image"]["tiles"]
            if fate.identities != input.identities:
                plan.copied.append(input)
            if outputs.sink_type.workspace(outputs.destination(input.name)).exists():
                plan.untidy.append(input.name)
    plan.pending = [input for input in pending if input]


def _open_some(plan: Plan) -> None:
    """An input that cannot be converted fails later, alone. The job is refused only if all seem to."""
    deadline = time.monotonic() + _MOST_OPENING_SECONDS
    faults: list[DemosaicError] = []
    for input in plan.pending[:_MOST_OPENED]:
        if plan.opened and time.monotonic() > deadline:
            break
        is_fetched_whole = not input.entry.location.is_local and input.entry.size <= SMALL_BYTES
        if is_fetched_whole and len(plan.opened) >= _MOST_FETCHED:
            continue
        if len(plan.opened) >= _MOST_DECODED and by_suffix(input.entry.location.name) is CAMERA_RAW:
            continue
        try:
            conversion = Conversion.open(plan.job, input)
            is_surveyed_later = plan.opened or (conversion.stays_on_one_worker and not is_fetched_whole)
            plan.opened[input.name] = conversion if is_surveyed_later else conversion.settled()
        except DemosaicError as fault:
            faults.append(fault)
    if plan.opened or plan.finished_images or not faults:
        return
    # A wrong option strikes every file, so it is the likelier cause.
    cause = next((fault for fault in faults if not isinstance(fault, UnusableFile)), faults[0])
    if len(faults) == len(plan.entries) or not isinstance(cause, UnusableFile):
        others = f" None of the {len(faults)} inputs that were tried can be used." if len(faults) > 1 else ""
        raise type(cause)(f"{cause}{others}")
