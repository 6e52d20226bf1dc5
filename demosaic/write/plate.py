"""The groups that make a plate of OME-Zarr images. Each image is an output of its own, below them."""

from collections.abc import Collection, Mapping
from typing import Any

from demosaic.core.sequences import fetched
from demosaic.read.ome_zarr import ome_attributes
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write.zarr_group import write_group


def write_plate(
    root: Location, source: Location, images: Collection[str], version: str, guard: Guard | None
) -> None:
    """The layout of the plate at `source`, with only those `images` that are finished, such as `A/1/0`."""
    wells = {image.rpartition("/")[0] for image in images}

    def write_well(path: str) -> None:
        well = _unversioned(ome_attributes(source / path).get("well", {}))
        well["images"] = [one for one in well.get("images", ()) if f"{path}/{one['path']}" in images]
        write_group(root / path, {}, {"well": well}, version, guard)

    list(fetched(write_well, sorted(wells), not root.is_local))
    for row in sorted({path.partition("/")[0] for path in wells}):
        write_group(root / row, {}, {}, version, guard)
    plate = _unversioned(ome_attributes(source).get("plate", {}))
    plate["wells"] = [_with_indices(plate, well) for well in plate.get("wells", ()) if well["path"] in wells]
    write_group(root, {}, {"plate": plate}, version, guard)


def _unversioned(described: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in described.items() if key != "version"}


def _with_indices(plate: Mapping[str, Any], well: Mapping[str, Any]) -> dict[str, Any]:
    """Versions before 0.4 did without them."""
    indices: dict[str, int] = {}
    for kind, name in zip(("row", "column"), well["path"].split("/"), strict=True):
        names = [one.get("name") for one in plate.get(f"{kind}s", ())]
        indices |= {f"{kind}Index": names.index(name)} if name in names else {}
    return {**indices, **well}
