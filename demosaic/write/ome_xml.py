"""The OME-XML that describes a TIFF's pages."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from demosaic.core import axes
from demosaic.core.axes import CHANNEL, DEPTH, POSITION, TIME, frame_coordinate, kind_of
from demosaic.core.info import ImageInfo
from demosaic.core.units import unit_of
from demosaic.write.ome_axes import OmeAxes, lacking

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_PLACES = {"PositionX": axes.STAGE_X, "PositionY": axes.STAGE_Y, "PositionZ": axes.STAGE_Z}
# Past this, the description would be too long for any reader. The record still has each frame's place.
MOST_PLANES_DESCRIBED = 200_000


def ome_xml(info: ImageInfo, name: str, uuid: str) -> str:
    """In ASCII, for pages that are the frames in order. Each position is an image."""
    layout, frames = tiff_axes(info), np.arange(info.frames)
    root = Element("OME", xmlns=_SCHEMA, UUID=f"urn:uuid:{uuid}", Creator="dask-demosaic")
    places = np.stack([layout.index(kind, frames) for kind in (TIME, DEPTH, CHANNEL)], axis=1)
    positions, planes = layout.index(POSITION, frames), _planes(info)
    times = axes.frame_times(info)
    dates = axes.dates_of(times) if times else None
    names = _names(info, layout, POSITION) or [
        name if layout.length(POSITION) == 1 else f"{name} {k}" for k in range(layout.length(POSITION))
    ]
    for number, own in enumerate(np.argsort(positions, kind="stable").reshape(len(names), -1)):
        image = _add(root, "Image", ID=f"Image:{number}", Name=names[number])
        start = dates[own[0]] if dates is not None else axes.epoch_of(layout.axis(TIME))
        if start is not None and 0 < start.astype("M8[Y]").astype(int) + 1970 < 10000:
            _add(image, "AcquisitionDate").text = np.datetime_as_string(start, "us").removesuffix(".000000")
        pixels = _pixels(image, number, info, layout)
        for first, count in _runs(own, places[own], layout):
            t, z, c = places[first]
            _add(pixels, "TiffData", IFD=first, FirstT=t, FirstZ=z, FirstC=c, PlaneCount=count)
        for frame in own if planes and info.frames <= MOST_PLANES_DESCRIBED else ():
            t, z, c = places[frame]
            stated: dict[str, str] = {}
            for key, (values, symbol) in planes.items():
                since = values[own[0]] if key == "DeltaT" and dates is not None else 0
                stated |= {key: _number(values[frame] - since), f"{key}Unit": symbol}
            _add(pixels, "Plane", TheT=t, TheZ=z, TheC=c, **stated)
    return '<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "us-ascii").decode()


def lacking_in_tiff(info: ImageInfo) -> set[str]:
    layout, planes = tiff_axes(info), _planes(info) if info.frames <= MOST_PLANES_DESCRIBED else {}
    keys = {axes.FRAME_TIME: "DeltaT", axes.EXPOSURE: "ExposureTime"} | {
        name: key for key, name in _PLACES.items()
    }
    held = [
        one
        for one in info.frame_coordinates
        if keys.get(one.name) in planes or kind_of(one) in (POSITION, CHANNEL)
    ]
    held += [layout.axis(POSITION), layout.axis(CHANNEL)]
    held += [one for one in info.axes if kind_of(one) == TIME and "DeltaT" in planes]
    depth = layout.axis(DEPTH)
    held += [depth] if "PositionZ" in planes or (depth.step and _symbol(depth.unit, False)) else []
    return lacking(info, held)


def tiff_axes(info: ImageInfo) -> OmeAxes:
    return OmeAxes.of(info, (POSITION, CHANNEL, DEPTH))


def _names(info: ImageInfo, layout: OmeAxes, kind: str) -> list[str] | None:
    """Along an axis, or else the one that all frames share."""
    if layout.members(kind):
        return layout.labels(kind)
    shared = (one for one in info.frame_coordinates if kind_of(one) == kind and one.length == 1)
    return next(([str(one.coordinates[0])] for one in shared if one.coordinates), None)


def _pixels(image: Element, number: int, info: ImageInfo, layout: OmeAxes) -> Element:
    samples, steps = len(info.channels), dict[str, str]()
    time, depth, size = layout.axis(TIME), layout.axis(DEPTH), info.pixel_size
    stated = {"TimeIncrement": (time.step, time.unit), "PhysicalSizeZ": (depth.step, depth.unit)}
    stated |= {"PhysicalSizeY": (size.y, size.unit), "PhysicalSizeX": (size.x, size.unit)} if size else {}
    for key, (step, unit) in stated.items():
        # Without a unit, readers would assume micrometres or seconds.
        if step and (symbol := _symbol(unit, key == "TimeIncrement")):
            steps |= {key: _number(step), f"{key}Unit": symbol}
    pixels = _add(
        image,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder="XY" + "".join(_order(layout)[::-1]).upper(),
        Type=_TYPES.get(info.dtype.name, info.dtype.name),
        SizeX=info.shape[1],
        SizeY=info.shape[0],
        SizeZ=depth.length,
        SizeC=layout.length(CHANNEL) * samples,
        SizeT=time.length,
        Interleaved=str(samples > 1).lower(),
        **steps,
    )
    names = _names(info, layout, CHANNEL)
    # OME has one name for all the samples of a pixel, so that lists them unless they are plain.
    filters = [",".join(info.channels)] * (samples > 1 and info.channels != tuple("RGB"))
    for index in range(layout.length(CHANNEL)):
        name = ": ".join([*(names[index : index + 1] if names else ()), *filters])
        named = {"Name": name} if name else {}
        _add(pixels, "Channel", ID=f"Channel:{number}:{index}", SamplesPerPixel=samples, **named)
    return pixels


def _order(layout: OmeAxes) -> list[str]:
    """Of time, depth and channel, from the slowest. Those that the image lacks come first."""
    present = list(dict.fromkeys(kind for kind in layout.kinds if kind != POSITION))
    usual = [TIME, DEPTH, CHANNEL]
    return (
        usual
        if present == [kind for kind in usual if kind in present]
        else [k for k in usual if k not in present] + present
    )


def _runs(frames: np.ndarray, places: np.ndarray, layout: OmeAxes) -> Iterator[tuple[int, int]]:
    """The first frame and the count of each run of pages that follow one another in the DimensionOrder."""
    order = _order(layout)
    columns = [places[:, (TIME, DEPTH, CHANNEL).index(kind)] for kind in order]
    numbers = np.ravel_multi_index(columns, [layout.length(kind) for kind in order])
    breaks = 1 + np.flatnonzero((np.diff(frames) != 1) | (np.diff(numbers) != 1))
    for start, stop in itertools.pairwise([0, *breaks.tolist(), len(frames)]):
        yield int(frames[start]), stop - start


def _planes(info: ImageInfo) -> dict[str, tuple[Sequence[float], str]]:
    """By their attributes: a value for each frame, and its unit."""
    stated = {"DeltaT": axes.frame_times(info), "ExposureTime": frame_coordinate(info, axes.EXPOSURE)}
    stated |= {key: frame_coordinate(info, name) for key, name in _PLACES.items()}
    for index, axis in enumerate(info.axes):
        starts_plainly = axis.ascends and axis.coordinates and axis.coordinates[0] == 0
        if kind_of(axis) == DEPTH and axis.coordinates and not starts_plainly:
            stated["PositionZ"] = stated["PositionZ"] or axes.along_frames(info.axes, index)
    planes: dict[str, tuple[Sequence[float], str]] = {}
    for key, one in stated.items():
        symbol = one and _symbol(one.unit, key not in _PLACES)
        if one and one.coordinates and axes.is_numeric(one) and (symbol or key in _PLACES):
            planes[key] = (one.coordinates, symbol or "reference frame")
    return planes


def _symbol(unit: str | None, of_time: bool) -> str | None:
    known = unit_of(unit)
    if known:
        return known.symbol if known.is_time == of_time else None
    return unit if unit in ("pixel", "reference frame") and not of_time else None


def _number(value: float) -> str:
    return f"{value:.15g}"


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return SubElement(
        parent, tag, {key: _NOT_IN_XML.sub("?", str(value)) for key, value in attributes.items()}
    )
