"""What OME-Zarr's metadata says, in versions 0.1 to 0.5: an image's axes and scale, and a plate's images."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import CHANNEL, STAGE_X, STAGE_Y, TIME, counted
from demosaic.core.errors import UnusableFile, first_few
from demosaic.core.info import ImageInfo, PixelSize
from demosaic.core.sequences import fetched
from demosaic.core.units import conversion
from demosaic.read.faults import decoding
from demosaic.read.stated_numbers import finite, positive
from demosaic.read.variables import NamedArray
from demosaic.storage.location import Location
from demosaic.storage.retries import is_transient

_STEP_OF_A_PATH = re.compile(r"[A-Za-z0-9][\w-]*", re.ASCII)  # these become the paths of outputs


class ScaledAxis(NamedTuple):
    name: str
    unit: str | None
    scale: float
    start: float

    @property
    def is_measured(self) -> bool:
        return bool(self.unit or self.scale != 1 or self.start)


class Multiscale(NamedTuple):
    """One level of an image."""

    path: str
    axes: list[ScaledAxis]
    channels: list[str]  # their labels, if it gives any

    @classmethod
    def of(cls, attributes: Mapping[str, Any], path: str | None = None) -> "Multiscale | None":
        """The level at `path`, or else the full resolution."""
        ome = attributes.get("ome", attributes)
        if "multiscales" not in ome:
            return None
        image = ome["multiscales"][0]
        if not (level := next((one for one in image["datasets"] if path in (None, one["path"])), None)):
            return None
        stated = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
        scales, starts = np.ones(len(stated)), np.zeros(len(stated))
        for step in (
            *level.get("coordinateTransformations", ()),
            *image.get("coordinateTransformations", ()),
        ):
            values = step.get(step.get("type"), ())
            if len(values) == len(stated) and step["type"] == "scale":
                factors = [positive(value) or 1.0 for value in values]
                scales, starts = scales * factors, starts * factors
            elif len(values) == len(stated) and step["type"] == "translation":
                starts = starts + [finite(value) or 0.0 for value in values]
        axes = [
            ScaledAxis(_name(axis), str(axis.get("unit") or "") or None, scale, start)
            for axis, scale, start in zip(stated, scales.tolist(), starts.tolist(), strict=True)
        ]
        labels = [one.get("label") for one in (ome.get("omero") or {}).get("channels") or ()]
        return cls(str(level["path"]), axes, list(map(str, labels)) if all(labels) else [])

    def coordinates(self, axis: int, length: int) -> NamedArray | None:
        name, unit, scale, start = self.axes[axis]
        if name == CHANNEL:
            labels = np.array(self.channels, object)
            return (
                NamedArray(name, labels.shape, labels.dtype, {}, lambda: labels)
                if len(labels) == length
                else None
            )
        if not self.axes[axis].is_measured or (length == 1 and not start):
            return None
        return NamedArray(
            name, (length,), np.dtype(float), {"units": unit}, lambda: start + scale * np.arange(length)
        )

    def placed(self, info: ImageInfo, letters: str) -> ImageInfo:
        """With the size and the place of its pixels."""
        y, x = (self.axes[letters.index(letter)] for letter in "yx")
        if not (y.is_measured or x.is_measured):
            return info
        if (factor := conversion(y.unit, x.unit)) is None:
            return info.noted(
                f"Its rows are in {y.unit} and its columns in {x.unit}, so its scale is not kept."
            )
        starts = {STAGE_Y: y.start * factor, STAGE_X: x.start} if y.start or x.start else {}
        stage = (counted(name, [start], x.unit) for name, start in starts.items())
        size = PixelSize(y.scale * factor, x.scale, x.unit)
        return replace(info, pixel_size=size, frame_coordinates=(*info.frame_coordinates, *stage))


def _name(axis: dict[str, Any]) -> str:
    return {"time": TIME, "channel": CHANNEL}.get(axis.get("type", ""), str(axis["name"]))


def ome_attributes(group: Location) -> dict[str, Any]:
    """In either of zarr's formats, without the time that zarr takes to open a group."""
    for name in ("zarr.json", ".zattrs"):
        try:
            stored = (group / name).read_json()
        except OSError as error:  # a bucket that hides its listing denies what it lacks
            if is_transient(error):
                raise
            continue
        if isinstance(stored, dict):
            attributes = stored.get("attributes", {}) if name == "zarr.json" else stored
            ome = attributes.get("ome", attributes) if isinstance(attributes, dict) else None
            return ome if isinstance(ome, dict) else {}
    return {}


def label_notes(image: Location) -> tuple[str, ...]:
    labels = ome_attributes(image / "labels").get("labels")
    if not (labels and isinstance(labels, list)):
        return ()
    named = first_few([str(one)[:40] for one in labels])
    return (f"Its label images are not copied to the output: {named}.",)


def images_below(store: Location, ome: Mapping[str, Any]) -> list[str]:
    """The paths of the images in a plate, a well or a series of bioformats2raw. A plain image has none."""
    with decoding(store, "OME-Zarr"):
        paths = list(itertools.islice(_paths(store, ome), limits.PLATE_IMAGES + 1))
    if len(paths) > limits.PLATE_IMAGES:
        raise UnusableFile(
            f"{store} has over {limits.PLATE_IMAGES:,} images. Give its rows or wells as a glob."
        )
    return list(dict.fromkeys(paths))


def _paths(store: Location, ome: Mapping[str, Any]) -> Iterator[str]:
    def fields(well: str) -> list[str]:
        # A well that cannot be read stays an input, and fails alone.
        listed = ome_attributes(store / well).get("well", {}).get("images")
        return (
            [f"{well}/{_checked(store, one['path'], 1)}" for one in listed]
            if listed is not None
            else [f"{well}/0"]
        )

    if "plate" in ome:
        wells = dict.fromkeys(_checked(store, well["path"], 2) for well in ome["plate"]["wells"])
        for paths in fetched(fields, wells, not store.is_local):
            yield from paths
    elif "well" in ome:
        yield from (_checked(store, one["path"], 1) for one in ome["well"]["images"])
    elif "bioformats2raw.layout" in ome:
        series = list(
            itertools.takewhile(
                lambda path: ome_attributes(store / path), map(str, range(limits.PLATE_IMAGES + 1))
            )
        )
        yield from series if len(series) > 1 else ()


def _checked(store: Location, path: str, depth: int) -> str:
    steps = path.split("/")
    if len(steps) != depth or not all(map(_STEP_OF_A_PATH.fullmatch, steps)):
        raise UnusableFile(
            f"{store} lists a well or an image at {path[:80]!r}. Name rows, columns and images with letters "
            "and digits, or give the images as a glob."
        )
    return path
