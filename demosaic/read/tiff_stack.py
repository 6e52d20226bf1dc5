"""Which pages of a TIFF are an image's frames, and the axes that ImageJ or tifffile gives them."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from demosaic.core.axes import CHANNEL, DEPTH, TIME, evenly_spaced, without_single_axes
from demosaic.core.info import Axis, ImageInfo, PixelSize
from demosaic.core.units import unit_name
from demosaic.read.stated_numbers import positive
from demosaic.read.tiff_tags import STATED_DEPTHS, numbers

_X_RESOLUTION, _Y_RESOLUTION = 282, 283
_IMAGEJ_COUNTS = {TIME: "frames", DEPTH: "slices", CHANNEL: "channels"}
_TIFFFILE_LETTERS = {"T": TIME, "Z": DEPTH, "C": CHANNEL, "R": "position"}


@dataclass(frozen=True)
class Stack:
    pages: Sequence[int] = ()  # by their numbers in the file, in the order of the frames
    axes: tuple[Axis, ...] | None = None  # None if the frames are only counted
    frame_coordinates: tuple[Axis, ...] = ()
    pixel_size: PixelSize | None = None
    bits: int | None = None  # in use
    notes: tuple[str, ...] = ()

    def told_to(self, info: ImageInfo) -> ImageInfo:
        axes = info.axes if self.axes is None else self.axes
        info = replace(info, axes=axes, frame_coordinates=(*info.frame_coordinates, *self.frame_coordinates))
        is_depth_telling = info.dtype.kind == "u" and 0 < (self.bits or 0) < 8 * info.dtype.itemsize
        if self.bits and is_depth_telling and info.sensor.white_level is None:
            info = info.told(STATED_DEPTHS[0], white_level=2.0**self.bits - 1)
        return without_single_axes(replace(info, pixel_size=self.pixel_size or info.pixel_size)).noted(
            *self.notes
        )


def stated_stack(tiff: Any, frames: int) -> Stack:
    """For frames in their stored order."""
    page = tiff.pages.first
    if page.is_imagej:
        stack = _imagej_stack(tiff.imagej_metadata or {}, page.tags, frames)
    else:
        stack = Stack(axes=_tifffile_axes(page) if page.is_shaped else None)
    if stack.axes is None or math.prod(axis.length for axis in stack.axes) == frames:
        return stack
    lengths = " and ".join(f"{axis.length} along {axis.name}" for axis in stack.axes)
    note = f"Its description has {lengths}, but it holds {frames} frames. They are taken in stored order."
    return replace(stack, axes=None, notes=(note,))


def _imagej_stack(stated: dict[str, Any], tags: Any, frames: int) -> Stack:
    def unit(*keys: str) -> str | None:
        text = next((str(stated[key]) for key in keys if key in stated), "")
        text = re.sub(r"\\u(00[0-9a-fA-F]{2}|03[bB][cC])", lambda code: chr(int(code[1], 16)), text)
        return None if text in ("", "pixel", "pixels") else unit_name(text)

    size, densities = (
        None,
        [positive(*numbers(tags, code)[:1] or [0]) for code in (_Y_RESOLUTION, _X_RESOLUTION)],
    )
    if unit("unit") and densities[0] and densities[1] and unit("yunit", "unit") == unit("unit"):
        size = PixelSize(1 / densities[0], 1 / densities[1], unit("unit"))
    counts = {name: int(positive(stated.get(key)) or 1) for name, key in _IMAGEJ_COUNTS.items()}
    spacing, interval = positive(stated.get("spacing")), positive(stated.get("finterval"))
    # ImageJ calls the frames of any plain stack its slices.
    if counts[TIME] == counts[CHANNEL] == 1 and not (spacing or stated.get("hyperstack")):
        counts = {TIME: frames, DEPTH: 1, CHANNEL: 1}
    if math.prod(counts.values()) != frames:
        spacing = interval = None
    elif unit("zunit", "unit"):
        spacing = spacing or 1.0  # which ImageJ does not write
    steps = {TIME: (interval, unit("tunit") or "second"), DEPTH: (spacing, unit("zunit", "unit"))}
    order = str(stated.get("order")) if sorted(str(stated.get("order"))) == sorted("czt") else "czt"
    axes = (evenly_spaced(name, counts[name], *steps.get(name, (None, None))) for name in order[::-1])
    return Stack(axes=tuple(axis for axis in axes if axis.length > 1) or None, pixel_size=size)


def _tifffile_axes(page: Any) -> tuple[Axis, ...] | None:
    try:
        stated = json.loads(page.description)
        pairs = list(zip(stated["axes"], map(int, stated["shape"]), strict=True))[: -len(page.shape)]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    letters = [letter for letter, length in pairs if length > 1]
    if not letters or not all(str(one) in _TIFFFILE_LETTERS and letters.count(one) == 1 for one in letters):
        return None
    return tuple(Axis(_TIFFFILE_LETTERS[letter], length) for letter, length in pairs if length > 1)
