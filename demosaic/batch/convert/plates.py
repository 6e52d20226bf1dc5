"""The images of a plate keep their places in it, if they are written as OME-Zarr."""

from collections.abc import Mapping
from dataclasses import replace

from demosaic.batch.convert.history import History
from demosaic.batch.convert.request import Job
from demosaic.inputs.discovery import Entry
from demosaic.storage.location import Location
from demosaic.write.outputs import Outputs
from demosaic.write.plate import write_plate
from demosaic.write.zarr_metadata import CURRENT

_DEPTH = 3  # of an image in its plate: row, column and field


def in_their_plates(entries: list[Entry], outputs: Outputs) -> list[Entry]:
    """Named as `plate/A/1/0`; or as `A/1/0`, if the output is a zarr and so can be the one plate itself."""
    if outputs.format != "zarr" or not any(entry.name_in_plate for entry in entries):
        return entries
    plates = {entry.name_in_plate and entry.name_in_plate.partition("/")[0] for entry in entries}
    is_root = len(plates) == 1 and outputs.root.name.lower().endswith(".zarr")
    return [
        replace(entry, name=name.partition("/")[2] if is_root else name)
        if (name := entry.name_in_plate)
        else entry
        for entry in entries
    ]


def plates_among(entries: list[Entry]) -> dict[str, Location]:
    """The source of each, by how the names of its images start."""
    return {
        _split(entry.name)[0]: entry.location.parent.parent.parent for entry in entries if "/" in entry.name
    }


def write_plates(job: Job, plates: Mapping[str, Location], history: History) -> None:
    """Each lists the images that are finished by now, in whichever part of a job array."""
    finished: dict[str, dict[str, str]] = {}
    for fate in history.latest() if plates else ():
        plate, image = _split(fate.name)
        if fate.receipt and "/" in fate.name and plate in plates:
            finished.setdefault(plate, {})[image] = fate.name
    for plate, images in finished.items():
        root = job.outputs.destination(next(iter(images.values()))).image.parent.parent.parent
        write_plate(root, plates[plate], images, job.options.ome_version or CURRENT, job.guard)


def _split(name: str) -> tuple[str, str]:
    steps = name.split("/")
    return "/".join(steps[:-_DEPTH]), "/".join(steps[-_DEPTH:])
