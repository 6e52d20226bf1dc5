"""OME-XML in a TIFF: its images, the page of each plane, and each plane's place in time and space.

Only the file's own pages are read. Of a set of files that share one description, each gives its own part.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from demosaic.core import axes
from demosaic.core.axes import CHANNEL, DEPTH, FRAME_TIME, POSITION, TIME, compact, counted
from demosaic.core.info import Axis, PixelSize
from demosaic.core.units import conversion, unit_name
from demosaic.read.parts import index_of, parts_named
from demosaic.read.source import Part
from demosaic.read.stated_numbers import finite, positive
from demosaic.read.tiff_stack import Stack
from demosaic.read.xml_tree import parse_xml
from demosaic.storage.location import Location

Place = tuple[int, ...]  # of a plane, along T, Z and C
_LETTERS = "TZC"
_NAMES = (TIME, DEPTH, CHANNEL)
_MOST_LISTINGS = 16  # of one page, on average, which bounds the work that a short description can ask for
# By their attributes, with the unit that the schema assumes.
_OF_PLANES = {
    "DeltaT": (FRAME_TIME, "s"),
    "ExposureTime": (axes.EXPOSURE, "s"),
    "PositionY": (axes.STAGE_Y, "reference frame"),
    "PositionX": (axes.STAGE_X, "reference frame"),
    "PositionZ": (axes.STAGE_Z, "reference frame"),
}


class OmeImages:
    """Those that have planes in this file. Raises a ValueError if the description cannot be followed."""

    def __init__(self, location: Location, description: str, pages: int) -> None:
        self._location, self._root, self._pages = location, parse_xml(description), pages
        if (stub := self._root.find("BinaryOnly")) is not None:
            raise ValueError(f"its OME-XML only points to {stub.get('MetadataFile')}, which is not read")
        self._files = {one.get("FileName") or one.text for one in self._root.iter("UUID")}
        self._listed = 0
        found = [(image, self._planes(image)) for image in self._root.findall("Image[Pixels]")]
        self._images = [(image, planes) for image, planes in found if planes]
        if not self._images:
            raise ValueError("its OME-XML places none of its pages")
        self.parts: list[Part] = parts_named([_name(image) for image, _ in self._images])

    def stack(self, pages: Sequence[Any], wanted: str | None) -> Stack:
        """One image; or else the largest and all that are like it, along the axis `position`."""
        chosen = range(len(self.parts)) if wanted is None else [index_of(self._location, self.parts, wanted)]
        epoch = next(filter(None, (_date(self._images[index][0]) for index in chosen)), None)
        stacks = {index: _stack(*self._images[index], pages, epoch) for index in chosen}
        kinds = {
            index: (pages[one.pages[0]].shape, pages[one.pages[0]].dtype, one.pixel_size, _outline(one))
            for index, one in stacks.items()
        }
        largest = max(kinds.values(), key=lambda kind: math.prod(kind[0]))
        alike = [index for index in chosen if kinds[index] == largest]
        names = [_name(self._images[index][0]) for index in alike]
        labels = [name or self.parts[index].label for name, index in zip(names, alike, strict=True)]
        along = counted(POSITION, labels) if any(names) else Axis(POSITION, len(alike))
        stack = _joined([stacks[index] for index in alike], along)
        if others := [index for index in chosen if index not in alike]:
            note = (
                f"Passed over {len(others)} of its {len(chosen)} images, of another size, type or scale. "
                f"{self._location.name}[{others[0]}] names one, and a folder as the output takes them all."
            )
            stack = replace(stack, notes=(*stack.notes, note))
        placed = {page for _, planes in self._images for page in planes.values()}
        if spare := sum(
            k not in placed and not (one.is_reduced or one.is_mask) for k, one in enumerate(pages)
        ):
            note = f"Passed over {spare} of {len(pages)} pages, which its OME-XML does not place."
            stack = replace(stack, notes=(*stack.notes, note))
        return stack

    def _planes(self, image: Element) -> dict[Place, int]:
        """The page of each plane that lies in this file."""
        pixels = _pixels(image)
        order, sizes = _order(pixels), _sizes(pixels)
        lengths, planes = [sizes[axis] for axis in order], dict[Place, int]()
        for data in filter(self._is_here, pixels.findall("TiffData")):
            page = _whole(data, "IFD", 0)
            start = 0
            for axis in order:
                start = start * sizes[axis] + _whole(data, f"First{_LETTERS[axis]}", 0)
            count = _whole(data, "PlaneCount", 0) or (1 if "IFD" in data.attrib else self._pages)
            count = max(0, min(count, self._pages - page, math.prod(sizes) - start))
            self._listed += count
            if self._listed > _MOST_LISTINGS * self._pages:
                raise ValueError("its OME-XML lists the same pages again and again")
            for step in range(count):
                place = dict(zip(order, _unravelled(start + step, lengths), strict=True))
                planes[place[0], place[1], place[2]] = page + step
        return planes

    def _is_here(self, data: Element) -> bool:
        if (file := data.find("UUID")) is None or len(self._files) == 1:
            return True
        own, stated = self._root.get("UUID"), (file.text or "").strip()
        return stated == own if own and stated else file.get("FileName") == self._location.name


def _stack(
    image: Element, planes: dict[Place, int], pages: Sequence[Any], epoch: np.datetime64 | None
) -> Stack:
    pixels, notes = _pixels(image), []
    order, sizes = _order(pixels), _sizes(pixels)
    places = sorted(planes, key=lambda place: [place[axis] for axis in order])
    first = pages[planes[places[0]]]
    if (_whole(pixels, "SizeY", 0), _whole(pixels, "SizeX", 0)) != (
        first.imagelength,
        first.imagewidth,
    ) or any(
        (pages[page].shape, pages[page].dtype) != (first.shape, first.dtype) for page in planes.values()
    ):
        raise ValueError("its pages are not of the size that its OME-XML states")
    described = {tuple(_whole(one, f"The{x}", 0) for x in _LETTERS): one for one in pixels.findall("Plane")}
    coordinates = {one.name: one for one in _of_planes([described.get(place) for place in places])}
    present = [sorted({place[axis] for place in places}) for axis in range(len(_LETTERS))]
    if len(places) < math.prod(sizes):
        notes.append(
            f"It holds {len(places):,} of the {math.prod(sizes):,} planes that its OME-XML describes."
        )
    date = _date(image)
    if date and epoch and (FRAME_TIME in coordinates or len(present[0]) == 1):
        times = coordinates.get(FRAME_TIME, counted(FRAME_TIME, [0.0] * len(places), "second"))
        coordinates[FRAME_TIME] = _from_epoch(times, date, epoch)

    found: tuple[Axis, ...] | None = None
    if len(places) == math.prod(map(len, present)):
        lengths = [len(present[axis]) for axis in order]
        found = tuple(
            _axis(pixels, _NAMES[axis], present[axis], _firsts(coordinates, lengths, at))
            for at, axis in enumerate(order)
        )
        if date and epoch:
            found = tuple(_from_epoch(one, date, epoch) if one.name == TIME else one for one in found)
    else:
        notes.append("They fill no grid of times, depths and channels, so they are taken as plain frames.")
        found = (Axis("plane", len(places)),)
        for axis, name in enumerate(_NAMES):
            coordinates[f"{name}_index"] = counted(f"{name}_index", [place[axis] for place in places])
    pages_in_order, bits = [planes[place] for place in places], _whole(pixels, "SignificantBits", 0)
    return Stack(pages_in_order, found, tuple(coordinates.values()), _pixel_size(pixels), bits, tuple(notes))


def _axis(pixels: Element, name: str, present: list[int], firsts: dict[str, Axis]) -> Axis:
    """From the step that is stated, or else from the first plane at each place."""
    if name == CHANNEL:
        channels = pixels.findall("Channel")
        labels = [channels[index].get("Name") if index < len(channels) else None for index in present]
        return counted(name, labels) if all(labels) else Axis(name, len(present))
    key, unit, measured = (
        ("TimeIncrement", "s", FRAME_TIME) if name == TIME else ("PhysicalSizeZ", "µm", axes.STAGE_Z)
    )
    if present == [0]:
        return Axis(name, 1)
    if step := positive(pixels.get(key)):
        return counted(name, [step * index for index in present], unit_name(pixels.get(f"{key}Unit", unit)))
    own = firsts.get(measured)
    if own and len(set(own.coordinates or ())) == own.length > 1:
        return own._replace(name=name)
    return Axis(name, len(present))


def _firsts(coordinates: dict[str, Axis], lengths: list[int], axis: int) -> dict[str, Axis]:
    stride = math.prod(lengths[axis + 1 :])
    return {
        name: counted(name, (one.coordinates or ())[::stride][: lengths[axis]], one.unit)
        for name, one in coordinates.items()
    }


def _of_planes(planes: list[Element | None]) -> Iterator[Axis]:
    """What every plane states, in the first one's unit."""
    for key, (name, assumed) in _OF_PLANES.items():
        stated = [one.attrib if one is not None else {} for one in planes]
        units = [unit_name(one.get(f"{key}Unit", assumed)) for one in stated]
        pairs = [
            (finite(one.get(key)), conversion(unit, units[0]))
            for one, unit in zip(stated, units, strict=True)
        ]
        values = [value * factor for value, factor in pairs if value is not None and factor]
        if len(values) == len(planes):
            yield counted(name, values, units[0])
        elif len(values) == 1 and pairs[0][0] is not None and name in (axes.STAGE_Y, axes.STAGE_X):
            yield counted(name, values * len(planes), units[0])  # some programs state it once


def _from_epoch(times: Axis, date: np.datetime64, epoch: np.datetime64) -> Axis:
    """Times that count from an image's `date`, as counted from the first image's."""
    factor = conversion("second", times.unit or "second")
    if not factor or " since " in (times.unit or "") or (times.length == 1 and not times.coordinates):
        return times
    offset = float((date - epoch) / np.timedelta64(1, "s")) * factor
    values = times.coordinates and tuple(offset + value for value in times.coordinates)
    return Axis(
        times.name,
        times.length,
        values,
        axes.seconds_since(epoch).replace("seconds", f"{times.unit or 'second'}s"),
    )


def _joined(stacks: list[Stack], along: Axis) -> Stack:
    """Where the images' own axes have different coordinates, each frame keeps its own."""
    first = stacks[0]
    own = [{one.name: one for one in stack.frame_coordinates} for stack in stacks]
    for index, axis in enumerate(first.axes or ()):
        if axis.name != CHANNEL and any(stack.axes and stack.axes[index] != axis for stack in stacks):
            name = FRAME_TIME if axis.name == TIME else axes.STAGE_Z
            for each, stack in zip(own, stacks, strict=True):
                if stack.axes and stack.axes[index].coordinates:
                    each.setdefault(name, axes.along_frames(stack.axes, index))
    coordinates = []
    for name, one in own[0].items():
        factors = [conversion(each[name].unit, one.unit) if name in each else None for each in own]
        if all(factors):
            scaled = (
                np.multiply(each[name].coordinates or (), k or 1)
                for each, k in zip(own, factors, strict=True)
            )
            coordinates.append(compact(counted(name, np.concatenate(list(scaled)), one.unit)))
    return replace(
        first,
        pages=[page for stack in stacks for page in stack.pages],
        axes=(along, *(first.axes or ())),
        frame_coordinates=tuple(coordinates),
        notes=tuple(dict.fromkeys(note for stack in stacks for note in stack.notes)),
    )


def _outline(stack: Stack) -> list[Any]:
    return [axis if axis.name == CHANNEL else axis[:2] for axis in stack.axes or ()]


def _pixel_size(pixels: Element) -> PixelSize | None:
    y, x = (positive(pixels.get(f"PhysicalSize{letter}")) for letter in "YX")
    down, across = (unit_name(pixels.get(f"PhysicalSize{letter}Unit", "µm")) for letter in "YX")
    factor = conversion(down, across)
    return PixelSize(y * factor, x, across) if y and x and factor else None


def _name(image: Element) -> str | None:
    """Unless it only numbers the image, as tifffile does for want of a name."""
    return None if re.fullmatch(r"Image\d+", image.get("Name", "")) else image.get("Name")


def _date(image: Element) -> np.datetime64 | None:
    return axes.parse_date(image.findtext("AcquisitionDate") or "")


def _pixels(image: Element) -> Element:
    return image.findall("Pixels")[0]


def _order(pixels: Element) -> list[int]:
    """Of T, Z and C, from the slowest."""
    stated = pixels.get("DimensionOrder", "")
    if sorted(stated[2:]) != sorted(_LETTERS):
        raise ValueError(f"its OME-XML has the DimensionOrder {stated[:16]!r}")
    return [_LETTERS.index(letter) for letter in stated[:1:-1]]


def _sizes(pixels: Element) -> list[int]:
    """The samples of an RGB plane count as channels, but are one plane."""
    samples = next((_whole(one, "SamplesPerPixel", 1) for one in pixels.findall("Channel")), 1)
    sizes = [_whole(pixels, f"Size{letter}", 1) for letter in _LETTERS]
    return [max(1, size) for size in (*sizes[:2], sizes[2] // max(1, samples))]


def _whole(element: Element, key: str, default: int) -> int:
    text = element.get(key, str(default)).strip()
    if not (text.isascii() and text.isdigit() and len(text) < 11):
        raise ValueError(f"its OME-XML has a {key} of {text[:16]!r}")
    return int(text)


def _unravelled(index: int, lengths: list[int]) -> list[int]:
    return [index // math.prod(lengths[axis + 1 :]) % length for axis, length in enumerate(lengths)]
