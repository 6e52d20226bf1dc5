"""A job's own files in the store: what it is doing, and its hold on the output."""

import contextlib
import hashlib
import random
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from demosaic.batch.convert.options import Share
from demosaic.batch.convert.request import Job
from demosaic.core.errors import DemosaicError
from demosaic.run.claim import Claim, claim, holder
from demosaic.storage.datasets import dataset_attributes, dataset_format, is_torn
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX
from demosaic.write.outputs import STATE, Outputs
from demosaic.write.record import FORMAT_VERSION, check_version
from demosaic.write.sink import contents, in_the_way

JOB_ATTRIBUTE = "demosaic_job"
_PARTIAL = re.compile(rf"(.+?)(\.[0-9a-f]{{8}})?{re.escape(PARTIAL_SUFFIX)}")
_LONGEST_WAIT_FOR_METRICS = 3600.0  # seconds

JobFile = dict[str, Any]


def check_output(job: Job, inputs: Iterable[Location]) -> None:
    """Refuse a folder or dataset that is someone else's."""
    outputs, metrics = job.outputs, job.metrics
    if outputs.is_folder:
        details, names = outputs.root.info(), contents(outputs.root)
        if (details and details["type"] != "directory") or (names and STATE not in names):
            raise in_the_way(outputs.root)
    for location in inputs:
        if location.url.startswith(f"{outputs.root.url}/"):
            raise DemosaicError(
                f"The input {location} lies inside the output {outputs.root}. Choose another output."
            )
    if metrics.contains(outputs.root) or (not outputs.is_folder and outputs.root.contains(metrics)):
        raise DemosaicError(
            f"The metrics {metrics} and the output {outputs.root} overlap. Name another place for one."
        )
    dataset_format(metrics)
    details = metrics.info()
    if details and (details["type"] != "directory" or contents(metrics)) and not _is_our_dataset(job):
        raise in_the_way(metrics)


def _is_our_dataset(job: Job) -> bool:
    with contextlib.suppress(DemosaicError):
        if dataset_attributes(job.metrics).get(JOB_ATTRIBUTE) == "convert":
            return True
    # Half written, or torn by a power cut.
    earlier = [each for each in job_files(job.outputs.state).values() if each["metrics"] == str(job.metrics)]
    if is_torn(job.metrics):
        return bool(earlier) or job.options.overwrite
    return any(not each["finished"] for each in earlier)


def share_folder(state: Location, share: Share | None) -> Location:
    """Holds the claim and the job file of a whole job, or of one part of an array."""
    return state if share is None else state / "parts" / f"{share.number}-of-{share.of}"


def shares(state: Location) -> list[Share | None]:
    """Each whole job or part that may have run here."""
    found = (re.fullmatch(r"(\d+)-of-(\d+)", name) for name in (state / "parts").names())
    return [None, *(Share(int(match[1]), int(match[2])) for match in found if match)]


def job_file(state: Location, share: Share | None) -> JobFile | None:
    place = share_folder(state, share) / "job.json"
    if isinstance(stored := place.read_json(), dict):
        check_version(stored, place)
        return stored
    return None


def job_outline(state: Location, share: Share | None) -> JobFile | None:
    """The job file, with a digest in place of its images' names."""
    stored = job_file(state, share)
    return stored and {**stored, "images": digest_of(stored["images"])}


def digest_of(names: Iterable[str]) -> bytes:
    return hashlib.sha256("/".join(names).encode()).digest()


def job_files(state: Location) -> dict[Share | None, JobFile]:
    return {share: stored for share in shares(state) if (stored := job_file(state, share))}


@contextlib.contextmanager
def hold(state: Location, share: Share | None) -> Iterator[Claim]:
    """Parts of one array run side by side. Any other two jobs may want the same image, and may not."""
    with claim(share_folder(state, share)) as held:
        for other in _rivals(state, share):
            if holder(share_folder(state, other)):
                with claim(
                    share_folder(state, other)
                ):  # refuses, or waits until that job is known to be dead
                    pass
        yield held


@contextlib.contextmanager
def turn_at_metrics(job: Job) -> Iterator[None]:
    """The parts of an array share one dataset, so each waits until no other is writing it."""
    deadline = time.monotonic() + _LONGEST_WAIT_FOR_METRICS
    with contextlib.ExitStack() as stack:
        while job.options.part:
            try:
                stack.enter_context(claim(job.outputs.state / "parts" / "metrics"))
                break
            except DemosaicError:
                assert job.guard
                job.guard()
                if time.monotonic() > deadline:
                    raise
                time.sleep(random.uniform(0.1, 1))
        yield


def write_job_file(job: Job, names: Sequence[str], total: int, run: str) -> None:
    state, share = job.outputs.state, job.options.part
    stored = {
        "format_version": FORMAT_VERSION,
        "run": run,
        "finished": False,
        "overwrite": job.options.overwrite,
        "settings": job.settings,
        "metrics": str(job.metrics),
        "images": names,
        "total": total,  # in all parts
    }
    (share_folder(state, share) / "job.json").remove_partials()
    (share_folder(state, share) / "job.json").write_json(stored, guard=job.guard)
    for other in _rivals(state, share):
        (share_folder(state, other) / "job.json").remove()


def mark_finished(job: Job) -> None:
    place = share_folder(job.outputs.state, job.options.part) / "job.json"
    place.write_json({**place.read_json(), "finished": True}, guard=job.guard)


def remove_litter(outputs: Outputs, names: Iterable[str]) -> None:
    """What killed writers left of these images.

    A writer that has outlived its job then has no file to rename, even if it has just checked its claim.
    """
    staged = [name for name in (outputs.state / "staging").names() if _is_staging_of_version_1(outputs, name)]
    for name in staged:
        (outputs.state / "staging" / name).remove()
    partial = [match for name in outputs.folder.names() if (match := _PARTIAL.fullmatch(name))]
    destinations = map(outputs.destination, names if partial else ())
    ours = {place.name for each in destinations for place in (each.image, each.preview)}
    for match in (match for match in partial if match[1] in ours):
        (outputs.folder / match[0]).remove()


def _is_staging_of_version_1(outputs: Outputs, name: str) -> bool:
    return (
        name.endswith(f".{outputs.format}.zarr" if outputs.is_folder else "image.zarr")
        and outputs.sink_type.stages_tiles
    )


def _rivals(state: Location, share: Share | None) -> list[Share | None]:
    return [other for other in shares(state) if (other and other.of) != (share and share.of)]
