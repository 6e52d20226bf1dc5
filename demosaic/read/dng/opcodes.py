"""A DNG's three lists of opcodes: for the stored samples, for the linear mosaic, and for the colour image.

Gains and bad pixels become facts of the sensor. A gain is the same before demosaicking as after, so those of
the third list are applied to the mosaic too.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demosaic.core.corrections import GainMap, Vignette
from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.read.tiff_tags import LINEARIZATION_TABLE, numbers

_STORED, _MOSAIC, _COLOUR = _LISTS = 51008, 51009, 51022
_VIGNETTE, _BAD_VALUE, _BAD_LIST, _GAIN_MAP = 3, 4, 5, 9
_NAMES = {
    1: "WarpRectilinear (lens distortion)",
    2: "WarpFisheye (lens distortion)",
    _VIGNETTE: "FixVignetteRadial",
    _BAD_VALUE: "FixBadPixelsConstant",
    _BAD_LIST: "FixBadPixelsList",
    6: "TrimBounds",
    7: "MapTable",
    8: "MapPolynomial",
    _GAIN_MAP: "GainMap",
    10: "DeltaPerRow",
    11: "DeltaPerColumn",
    12: "ScalePerRow",
    13: "ScalePerColumn",
    14: "WarpRectilinear2 (lens distortion)",
}
_HEADER, _MAP_HEADER = struct.Struct(">4I"), struct.Struct(">4i6I4dI")


@dataclass
class Opcodes:
    facts: dict[str, Any] = field(default_factory=dict)  # fields of a Sensor
    unmade: list[str] = field(default_factory=list)  # the names of the rest

    def extend(self, fact: str, *more: Any) -> None:
        if more:
            self.facts[fact] = (*self.facts.get(fact, ()), *more)


def read_opcodes(tags: Any, info: ImageInfo, stored: tuple[int, int], active: Window) -> Opcodes:
    """`stored` is where the stored image starts among the pixels of `info`, and `active` its active area."""
    found = Opcodes()
    for number, stage in enumerate(_LISTS, 1):
        for code, data in _listed(tags[stage].value) if stage in tags else ():
            name = _NAMES.get(code, f"opcode {code}") if code else f"the rest of OpcodeList{number}"
            try:
                if code == _GAIN_MAP and stage != _STORED:
                    found.extend("gain_maps", *_gain_maps(data, info, active, stage == _COLOUR))
                elif code == _VIGNETTE and stage != _STORED:
                    found.extend("vignettes", _vignette(data, active))
                elif code == _BAD_LIST and stage != _COLOUR:
                    corner = stored if stage == _STORED else active[:2]
                    defects = (one.moved(*corner).within(info.bounds) for one in _defects(data))
                    found.extend("bad_pixels", *(one for one in defects if one.area))
                elif code == _BAD_VALUE and stage == _STORED and "bad_value" not in found.facts:
                    found.facts["bad_value"] = _bad_value(data, numbers(tags, LINEARIZATION_TABLE))
                else:
                    found.unmade.append(name if code else f"{name} (damaged)")
            except (struct.error, ValueError):
                found.unmade.append(f"{name} (damaged, or of a form that is not read)")
    return found


def _listed(value: Any) -> Iterator[tuple[int, bytes]]:
    """Each opcode's id and parameters. An id of 0 ends a list that is cut short."""
    data, at = value if isinstance(value, bytes) else np.asarray(value, np.uint8).tobytes(), 4
    for _ in range(int.from_bytes(data[:4], "big")):
        start = at + _HEADER.size
        code, _, _, size = _HEADER.unpack_from(data, at) if start <= len(data) else (0, 0, 0, 0)
        if not code or (at := start + size) > len(data):
            yield 0, b""
            return
        yield code, data[start:at]


def _gain_maps(data: bytes, info: ImageInfo, active: Window, by_colour: bool) -> list[GainMap]:
    fields = _MAP_HEADER.unpack_from(data)
    area, (plane, planes), pitch, points = Window(*fields[:4]), fields[4:6], fields[6:8], fields[8:10]
    spacing, origin, depth = fields[10:12], fields[12:14], fields[14]
    gains = np.frombuffer(data, ">f4", offset=_MAP_HEADER.size).reshape(*points, depth)
    spacing = tuple(step if count > 1 else 1.0 for step, count in zip(spacing, points, strict=True))
    if not np.isfinite([*spacing, *origin]).all() or min(*pitch, *spacing, gains.size) <= 0:
        raise ValueError
    if not (np.isfinite(gains) & (gains > 0)).all():
        raise ValueError
    area = area.moved(*active[:2]) if area.area else active

    def of_plane(index: int, area: Window, pitch: tuple[int, int]) -> GainMap:
        table = tuple(map(tuple, gains[..., min(index, depth - 1)].tolist()))
        return GainMap(active, area, pitch, origin, spacing, table)

    if not by_colour and plane == 0:
        return [of_plane(0, area, pitch)]
    if not by_colour or pitch != (1, 1) or not (info.sensor.pattern and info.sensor.pattern.is_rgb):
        raise ValueError
    pattern = info.sensor.pattern.shifted(area.top, area.left)
    return [
        of_plane(
            channel - plane,
            area._replace(top=area.top + rows.start, left=area.left + columns.start),
            pattern.period,
        )
        for rows, columns, channel in pattern.sites()
        if plane <= channel < plane + planes
    ]


def _vignette(data: bytes, active: Window) -> Vignette:
    *coefficients, x, y = struct.unpack(">7d", data)
    if not np.isfinite(coefficients).all() or not (0 <= x <= 1 and 0 <= y <= 1):
        raise ValueError
    return Vignette(active, (y, x), tuple(coefficients))


def _defects(data: bytes) -> list[Window]:
    _, points, rectangles = struct.unpack_from(">3I", data)
    listed = np.frombuffer(data, ">i4", offset=12)
    singles = listed[: 2 * points].reshape(points, 2).tolist()
    others = listed[2 * points :].reshape(rectangles, 4).tolist()
    return [*(Window(y, x, y + 1, x + 1) for y, x in singles), *(Window(*sides) for sides in others)]


def _bad_value(data: bytes, table: list[float]) -> float:
    """It marks stored samples, which are read through the linearization table."""
    value, _ = struct.unpack(">2I", data)
    return float(table[min(value, len(table) - 1)] if table else value)
