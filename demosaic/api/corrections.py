"""A sensor's facts that are tied to its pixels, as one attribute of JSON."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from demosaic.core.corrections import BlackOffsets, GainMap, Vignette
from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.move import Move
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window

ATTRIBUTE = "corrections"
_READERS: dict[str, Any] = {
    "default_crop": lambda sides: Window(*sides),
    "bad_pixels": lambda listed: tuple(Window(*sides) for sides in listed),
    "black_offsets": lambda parts: BlackOffsets(*parts),
    "gain_maps": lambda listed: tuple(
        GainMap(Window(*image), Window(*area), *rest) for image, area, *rest in listed
    ),
    "vignettes": lambda listed: tuple(Vignette(Window(*image), *rest) for image, *rest in listed),
}
FACTS = tuple(_READERS)


def corrections_text(info: ImageInfo) -> str | None:
    """Only a mosaic has any."""
    facts = {name: fact for name in FACTS if (fact := getattr(info.sensor, name))}
    return json.dumps({"shape": info.shape, **facts}) if facts and not info.channels else None


def corrections_in(text: Any) -> tuple[dict[str, Any], tuple[int, int]]:
    """And the shape of the mosaic that they are for."""
    try:
        stored = json.loads(text)
        facts = {name: read(_tuples(stored[name])) for name, read in _READERS.items() if name in stored}
        rows, columns = stored["shape"]
        return facts, (rows, columns)
    except (TypeError, ValueError, KeyError):
        raise DemosaicError(f"The attribute {ATTRIBUTE} is not what open_mosaic wrote. Delete it.") from None


def with_corrections_moved(info: ImageInfo, move: Move | None) -> ImageInfo:
    """They follow a cut, a flip or a swap of rows and columns. After anything else they are dropped."""
    if move and move.changes_nothing:
        return info
    if move and all(abs(step) == 1 for step in move.step) and not any(start % 1 for start in move.start):
        return replace(info, sensor=_moved(info.sensor, move))
    sensor = replace(info.sensor, **dict.fromkeys(FACTS))  # type: ignore[arg-type]
    return replace(info, sensor=sensor).noted(
        "The array has been thinned or rearranged, so its file's gain maps, bad pixels, black offsets and "
        "crop cannot be placed, and are not applied. Do that after develop."
    )


def _moved(sensor: Sensor, move: Move) -> Sensor:
    def inside(*windows: Window) -> tuple[Window, ...]:
        parts = (_moved_window(one, move).within(Window(0, 0, *move.after)) for one in windows)
        return tuple(part for part in parts if part.area)

    vignettes = (
        Vignette(_moved_window(image, move), _moved_fractions(centre, move), coefficients)
        for image, centre, coefficients in sensor.vignettes or ()
    )
    return replace(
        sensor,
        default_crop=sensor.default_crop and next(iter(inside(sensor.default_crop)), None),
        bad_pixels=inside(*sensor.bad_pixels or ()) or None,
        black_offsets=sensor.black_offsets and _moved_offsets(sensor.black_offsets, move),
        gain_maps=tuple(_moved_map(one, move) for one in sensor.gain_maps or ()) or None,
        vignettes=tuple(vignettes) or None,
    )


def _moved_window(window: Window, move: Move) -> Window:
    (top, bottom), (left, right) = move.ordered(
        *(sorted(round(move.along(axis, side)) for side in window[axis::2]) for axis in (0, 1))
    )
    return Window(top, left, bottom, right)


def _moved_fractions(place: tuple[float, float], move: Move) -> tuple[float, float]:
    """Of a place that is given as fractions of an image's sides."""
    return move.ordered(
        *(part if step > 0 else 1 - part for part, step in zip(place, move.step, strict=True))
    )


def _moved_map(gain_map: GainMap, move: Move) -> GainMap:
    image, area, pitch, origin, spacing, table = gain_map
    gains, flipped = np.array(table), [axis for axis in (0, 1) if move.step[axis] < 0]
    # After a flip, the pitch counts from the last row that it reached, and the grid from its last point.
    bottom, right = (area[axis + 2] - (area.shape[axis] - 1) % pitch[axis] for axis in (0, 1))
    y, x = (origin[axis] + (axis in flipped) * spacing[axis] * (gains.shape[axis] - 1) for axis in (0, 1))
    gains = np.flip(gains, tuple(flipped))
    return GainMap(
        _moved_window(image, move),
        _moved_window(area._replace(bottom=bottom, right=right), move),
        move.ordered(*pitch),
        _moved_fractions((y, x), move),
        move.ordered(*spacing),
        _tuples((gains.T if move.swapped else gains).tolist()),
    )


def _moved_offsets(offsets: BlackOffsets, move: Move) -> BlackOffsets:
    def taken(part: Any, axis: int, along: int = 0) -> np.ndarray:
        centres = move.start[axis] + move.step[axis] * (np.arange(np.shape(part)[along]) + 0.5)
        return np.take(part, np.floor(centres).astype(int), along, mode="wrap")

    lines = move.ordered(taken(offsets.rows, 0), taken(offsets.columns, 1))
    block = taken(taken(offsets.block, 0), 1, along=1)
    return BlackOffsets(*(_tuples(part.tolist()) for part in (*lines, block.T if move.swapped else block)))


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
