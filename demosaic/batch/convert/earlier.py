"""What an earlier run left at an image's output: finished work to keep, or something in the way."""

from collections.abc import Iterator
from typing import Any

from demosaic.batch.convert.ledger import Receipt, check_version
from demosaic.batch.convert.recipe import Item, Recipe
from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX
from demosaic.write import export, ome_zarr
from demosaic.write.preview import check_preview

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


def finished(recipe: Recipe, item: Item) -> Receipt | None:
    """The receipt of an image that needs no more work. Refuses an output that the job may not replace."""
    outputs, request = recipe.outputs, item.request(recipe)
    receipt = Receipt.read(item.name, outputs.receipt(item.name))
    if recipe.options.preview:
        check_preview(outputs.preview(item.name))
    records = {place: _record_at(outputs.format, place) for place in _places(recipe, item.name)}
    if outputs.format != "zarr":
        staging = outputs.tile_store(item.name)
        records[staging] = ome_zarr.read_record(staging)
    found = {place: record for place, record in records.items() if record}
    for place, record in found.items():
        check_version(record, place)
        if changes := list(differences(record, request)):
            if recipe.options.overwrite:
                return None
            raise DemosaicError(
                f"{place} was made differently: {'; '.join(changes)}. "
                "Repeat the earlier command, choose another output, or replace it with --overwrite."
            )
    if recipe.start_over or receipt is None or any(differences(receipt.record, request)):
        return None
    frames = receipt.record["mosaic"]["shape"][0] if outputs.format == "png" else 1
    return receipt if sum(record["complete"] for record in found.values()) >= frames else None


def differences(record: dict[str, Any], request: dict[str, Any]) -> Iterator[str]:
    for key, new in request["settings"].items():
        if (old := record["settings"].get(key)) != new:
            yield f"{key} was {old}, and is now {new}"
    for key in record["settings"].keys() - request["settings"].keys():
        yield f"{key} was {record['settings'][key]}, and is now not given"
    for role in ("source", "reference"):
        old, new = (each[role] and each[role]["path"] for each in (record, request))
        if old != new:
            yield f"its {role} was {old}, and is now {new}"
        elif record[role] != request[role]:
            yield f"its {role} {new} has changed since"


def contents(folder: Location) -> list[str]:
    """The names in a folder, less what file managers and killed writers leave there."""
    return [name for name in folder.names() if name not in _LITTER and not name.endswith(PARTIAL_SUFFIX)]


def in_the_way(place: Location) -> DemosaicError:
    return DemosaicError(
        f"{place} already holds something that this job did not write, and --overwrite never removes that. "
        "Choose another output, or move it away."
    )


def _places(recipe: Recipe, name: str) -> list[Location]:
    places = [recipe.outputs.image(name)]
    if recipe.outputs.format == "png" and recipe.outputs.is_folder:
        folder = recipe.outputs.frames_folder(name)
        places += [folder / frame for frame in contents(folder) if frame.removesuffix(".png").isdigit()]
    return places


def _record_at(format: str, place: Location) -> dict[str, Any] | None:
    record = ome_zarr.read_record(place) if format == "zarr" else export.read_record(format, place)
    if record and "settings" in record:
        return record
    details = place.info()
    if details and (details["type"] != "directory" or format != "zarr" or contents(place)):
        raise in_the_way(place)
    return None
