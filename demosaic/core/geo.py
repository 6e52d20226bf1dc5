"""An image's place on Earth. Places in the image are measured from its corner, as GDAL does."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from demosaic.core.move import COLUMNS, ROWS, Move
from demosaic.core.tiff_directory import SHORT

# GeoTIFF's tags, and its keys.
PIXEL_SCALE, TIE_POINTS, MATRIX, KEYS, KEY_NUMBERS, KEY_TEXTS, RPC = (
    33550,
    33922,
    34264,
    34735,
    34736,
    34737,
    50844,
)
MODEL, RASTER, GEOGRAPHIC, PROJECTED, PROJECTED_CITATION, VERTICAL = 1024, 1025, 2048, 3072, 3073, 4096
PIXEL_IS_AREA, PIXEL_IS_POINT, USER_DEFINED = 1, 2, 32767
RPC_NUMBERS, KEYS_TYPE = 92, SHORT
_MODEL_OF = {PROJECTED: 1, GEOGRAPHIC: 2}
_WKT_CITATION = "ESRI PE String = "  # GDAL and ArcGIS read a whole coordinate system from this
_WKT_WITH_CODE = re.compile(
    r'\s*(PROJ|GEOG)C?R?S\s*\[.*(?:AUTHORITY|ID)\s*\[\s*"EPSG"\s*,\s*"?(\d{4,5})"?\s*\]\s*\]\s*', re.DOTALL
)

Keys = Mapping[int, Any]  # each is a whole number, text, or a list of numbers


class Affine(NamedTuple):
    """x = a·column + b·row + c, and y = d·column + e·row + f."""

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float

    def at(self, column: float, row: float) -> tuple[float, float]:
        return self.a * column + self.b * row + self.c, self.d * column + self.e * row + self.f

    def starting_at(self, column: float, row: float) -> "Affine":
        x, y = self.at(column, row)
        return self._replace(c=x, f=y)

    def moved(self, move: Move) -> "Affine":
        (down, across), (x, y) = move.step, self.at(*move.start[::-1])
        return Affine(
            *move.ordered(self.a * across, self.b * down), x, *move.ordered(self.d * across, self.e * down), y
        )

    @property
    def in_gdal_order(self) -> tuple[float, ...]:
        return self.c, self.a, self.b, self.f, self.d, self.e

    @classmethod
    def of_gdal(cls, text: str) -> "Affine":
        c, a, b, f, d, e = map(float, text.replace(",", " ").split())
        return cls(a, b, c, d, e, f)


class GeoReference(NamedTuple):
    transform: Affine | None = None
    keys: Keys = {}  # noqa: RUF012 (never changed in place); the coordinate system, as GeoTIFF defines one
    wkt: str | None = None  # the same as text, if it was given so
    control_points: tuple[tuple[float, ...], ...] = ()  # each is column, row, x, y and z
    rpc: tuple[float, ...] = ()  # a camera's rational polynomials, in the order of their TIFF tag
    revision: int = 0  # of GeoTIFF 1, on which the keys' meaning depends

    def in_system(self, text: str) -> "GeoReference":
        """With the coordinate system that WKT, or `EPSG:CODE`, describes."""
        keys: dict[int, Any] = {MODEL: USER_DEFINED, PROJECTED_CITATION: _WKT_CITATION + text}
        if (match := _WKT_WITH_CODE.fullmatch(text)) and int(match[2]) < USER_DEFINED:
            key = PROJECTED if match[1] == "PROJ" else GEOGRAPHIC
            keys = {MODEL: _MODEL_OF[key], key: int(match[2])}
        return self._replace(keys=keys | {RASTER: self.keys.get(RASTER, PIXEL_IS_AREA)}, wkt=text)

    @property
    def has_system(self) -> bool:
        return bool(self.keys.keys() - {RASTER})

    @property
    def crs(self) -> str | None:
        """The coordinate system as text that GDAL takes. One that only its parameters define has none."""
        citation = str(self.keys.get(PROJECTED_CITATION))
        if self.wkt or citation.startswith(_WKT_CITATION):
            return self.wkt or citation.removeprefix(_WKT_CITATION)
        is_projected = PROJECTED in self.keys or self.keys.get(MODEL) == _MODEL_OF[PROJECTED]
        code, height = (self.keys.get(key) for key in (PROJECTED if is_projected else GEOGRAPHIC, VERTICAL))
        return f"EPSG:{code}" + f"+{height}" * _is_code(height) if _is_code(code) else None

    def moved(self, move: Move) -> "GeoReference":
        return self._replace(
            transform=self.transform and self.transform.moved(move),
            control_points=tuple((*move.point(x, y), *place) for x, y, *place in self.control_points),
            rpc=self.rpc and _moved_rpc(self.rpc, move),
        )

    def readable(self) -> dict[str, Any]:
        """For a record, and for `of_record`."""
        facts = {"crs": self.crs, **self._asdict()}
        return json.loads(json.dumps({name: value for name, value in facts.items() if value}))

    @classmethod
    def of_record(cls, facts: Mapping[str, Any]) -> "GeoReference":
        return cls(
            Affine(*facts["transform"]) if "transform" in facts else None,
            {int(key): value for key, value in facts.get("keys", {}).items()},
            facts.get("wkt"),
            tuple(map(tuple, facts.get("control_points", ()))),
            tuple(facts.get("rpc", ())),
            facts.get("revision", 0),
        )


def _is_code(value: Any) -> bool:
    return isinstance(value, int) and 0 < value < USER_DEFINED


def _moved_rpc(rpc: tuple[float, ...], move: Move) -> tuple[float, ...]:
    """Each axis has an offset, a scale and two polynomials. They count from the first pixel's centre."""
    first, second = move.ordered(
        *(
            (
                move.along(axis, rpc[2 + axis] + 0.5) - 0.5,
                rpc[7 + axis] / move.step[axis],
                rpc[12 + 40 * axis :][:40],
            )
            for axis in (ROWS, COLUMNS)
        )
    )
    return (*rpc[:2], first[0], second[0], *rpc[4:7], first[1], second[1], *rpc[9:12], *first[2], *second[2])
