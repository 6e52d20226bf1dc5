"""CSV lists of inputs, with a pattern, levels, a reference or a geometry for each."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from demosaic.core import limits
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import DemosaicError, unknown
from demosaic.inputs.text import NotUnicode, key_name, read_text
from demosaic.inputs.written_paths import beside
from demosaic.read import formats
from demosaic.read.hints import ReadHints
from demosaic.storage.location import Location

LIST_SUFFIXES = (".csv", ".tsv")
_HINTS = tuple(field.name for field in fields(ReadHints))
_COLUMNS = ("path", "pattern", "black_level", "white_level", "reference", *_HINTS)
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_ALIASES = {
    **{name.replace("_", ""): name for name in (*_COLUMNS, *_REMARKS)},
    **dict.fromkeys(("file", "filename", "filepath", "input", "image", "url"), "path"),
    **dict.fromkeys(("bayerpattern", "cfapattern", "bayerpat"), "pattern"),
    "black": "black_level",
    "white": "white_level",
}
_DELIMITERS = ",;\t|"
_HEADING_WITHIN = 20  # lines, so that a title may stand above it
_NO_VALUE = ("", "-", "na", "n/a", "#n/a", "null", "none", "nan")


@dataclass(frozen=True)
class Row:
    line: int
    path: str  # absolute
    overrides: dict[str, Any]


def read_list(location: Location) -> list[Row]:
    try:
        return list(_rows(location, read_text(location, limits.LIST_BYTES)))
    except NotUnicode:
        # Excel saves CSV in Windows' code page. The guess is safe if the files that it names exist.
        with contextlib.suppress(NotUnicode):
            rows = list(_rows(location, read_text(location, limits.LIST_BYTES, "cp1252")))
            paths = [path for row in rows for path in (row.path, row.overrides.get("reference", ""))]
            if all(path.isascii() or os.path.exists(path) for path in paths):
                return rows
        raise


def _rows(location: Location, text: str) -> Iterator[Row]:
    start, delimiter, columns = _find_heading(location, text.split("\n", _HEADING_WITHIN)[:_HEADING_WITHIN])
    body = "".join(text.split("\n", start)[start:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if not any(cells) or _is_remark(location, cells[0]) or _is_heading(cells, columns):
                continue
            yield _row(location, start + reader.line_num, columns, cells)
    except (DemosaicError, csv.Error) as error:
        raise DemosaicError(f"{location}, line {start + reader.line_num}: {error}") from None


def _column(heading: str) -> str | None:
    return _ALIASES.get(key_name(heading.lstrip("#")).replace("_", ""))


def _is_heading(cells: list[str], columns: list[str]) -> bool:
    """Lists that were joined end to end repeat their heading."""
    return all((_column(cell) or "") == column for cell, column in zip(cells, columns, strict=False))


def _is_remark(location: Location, cell: str) -> bool:
    return cell.startswith("#") and not (location.parent / cell).exists()


def _find_heading(location: Location, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of lines before the first row, the delimiter, and the columns."""
    for number, line in enumerate(lines, 1):
        splits = {
            one: next(csv.reader([line[:4096]], delimiter=one, skipinitialspace=True), [])
            for one in _DELIMITERS
        }
        delimiter = max(splits, key=lambda one: sum(_column(cell) is not None for cell in splits[one]))
        headings = [cell.strip() for cell in splits[delimiter]]
        if any(map(_column, headings)):
            return number, delimiter, _columns(f"{location}, line {number}", headings)
        if len(headings) == 1 and (formats.by_suffix(headings[0]) or headings[0].lower().endswith(".zarr")):
            return number - 1, ",", ["path"]  # bare paths need no heading
    raise DemosaicError(
        f"{location} has no heading. Start it with a line that names its columns: path, and any of "
        f"{', '.join(_COLUMNS[1:])}."
    )


def _columns(where: str, headings: list[str]) -> list[str]:
    columns = [_column(heading) or "" for heading in headings]
    for heading, column in zip(headings, columns, strict=True):
        if heading and not column:
            raise DemosaicError(f"{where}: {unknown('column', heading, (*_COLUMNS, 'comment'))}")
        if column and columns.count(column) > 1:
            raise DemosaicError(f"{where}: the column {column!r} is given twice. Keep one.")
    if "path" not in columns:
        raise DemosaicError(f"{where}: there is no column 'path'. Add it, with a file in each row.")
    return columns


def _row(location: Location, line: int, columns: list[str], cells: list[str]) -> Row:
    if any(cells[len(columns) :]):
        raise DemosaicError(
            f"it has {len(cells)} cells under {len(columns)} headings. Quote any cell with commas."
        )
    values: dict[str, Any] = {}
    for index, (column, cell) in enumerate(zip(columns, cells, strict=False)):
        if not column and cell and index > 0:  # an unnamed first column is a data frame's index
            raise DemosaicError(f"{cell!r} stands in a column with no heading. Name the column.")
        if column in _COLUMNS and cell.lower() not in _NO_VALUE:
            values[column] = _value(location, column, cell)
    if "path" not in values:
        raise DemosaicError("it names no file. Fill in its path, or delete the row.")
    ReadHints.of(values)
    return Row(line, values.pop("path"), values)


def _value(location: Location, column: str, cell: str) -> Any:
    if column in ("path", "reference"):
        return beside(location, cell)
    if column == "pattern":
        return parse_pattern(cell)
    if column == "variable":
        return cell
    if column in ("packing", "byte_order"):
        return cell.lower()
    if column == "black_level" and len(parts := re.split(r"[\s;,/]+", cell.strip("[]() "))) >= 4:
        return tuple(_number(column, part) for part in parts)
    value = _number(column, cell)
    if column == "white_level" and value <= 0:
        raise DemosaicError(f"the white_level must be above 0, but it is {cell!r}.")
    return int(value) if column in _HINTS and value.is_integer() else value


def _number(column: str, cell: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        whole, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise DemosaicError(
            f"the {column} {cell!r} could be {whole} or {decimal}. Write {whole} or {decimal}0."
        )
    plain = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", cell).replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", plain):
        four = ", or four" if column == "black_level" else ""
        raise DemosaicError(f"the {column} must be a plain number{four}, but it is {cell!r}.")
    return float(plain)
