"""The plain columns of a FITS binary table: one number, or one text, in each row."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from demosaic.core.fits_cards import ascii_only, card_of, values_of
from demosaic.core.fits_extension import Extension

_FORM = re.compile(r"\s*(\d{0,9})([LXBIJKAEDCMPQ])")
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_BITS = {"L": 8, "X": 1, "A": 8, "C": 64, "M": 128, "P": 64, "Q": 128}
_MOST_COLUMNS = 999

Column = tuple[Any, str | None]  # its values and their unit


def table_of(name: str, columns: Mapping[str, Column], more_cards: str = "") -> Extension:
    arrays, described = [], []
    for number, (title, (values, unit)) in enumerate(list(columns.items())[:_MOST_COLUMNS], 1):
        if np.asarray(values).dtype.kind in "uif":
            array, form = np.array(values, ">f8"), "D"
        else:
            array = np.array([ascii_only(str(value)) for value in values], "S")
            form = f"{array.itemsize}A"
        arrays.append(array.view(np.uint8).reshape(len(array), -1))
        keys = {"TTYPE": title, "TFORM": form, "TUNIT": unit}
        described += [card_of(f"{key}{number}", value) for key, value in keys.items() if value]
    rows = np.hstack(arrays)
    layout: dict[str, Any] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": rows.shape[1]}
    layout |= {"NAXIS2": len(rows), "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(arrays), "EXTNAME": name}
    return Extension(
        "".join([*map(card_of, layout, layout.values()), *described, more_cards]), rows.tobytes()
    )


def columns_of(table: Extension, rows: int) -> dict[str, Column]:
    """By their names in capitals; none unless it is a sound binary table of so many rows."""
    values, columns, start = values_of(table.header), dict[str, Column](), 0
    width = values.get("NAXIS1")
    is_sound = values.get("XTENSION") == "BINTABLE" and values.get("NAXIS2") == rows
    if not (is_sound and isinstance(width, float) and 0 < width * rows <= len(table.data)):
        return {}
    data = np.frombuffer(table.data, np.uint8, int(width) * rows).reshape(rows, -1)
    for number in range(1, _MOST_COLUMNS + 1):
        if not (form := _FORM.match(str(values.get(f"TFORM{number}", "")))):
            break
        count, kind = int(form[1] or 1), form[2]
        size = -(-count * (_BITS.get(kind) or 8 * np.dtype(_NUMBERS[kind]).itemsize) // 8)
        cells, start = np.ascontiguousarray(data[:, start : start + size]), start + size
        name, unit = (str(values.get(f"{key}{number}", "")) for key in ("TTYPE", "TUNIT"))
        scale, zero = values.get(f"TSCAL{number}", 1.0), values.get(f"TZERO{number}", 0.0)
        if start > width or not size or isinstance(scale, str) or isinstance(zero, str):
            continue
        if kind == "A":
            columns[name.upper()] = (
                [one.decode("latin-1").strip() for one in cells.view(f"S{size}").flat],
                None,
            )
        elif kind in _NUMBERS and count == 1:
            with np.errstate(all="ignore"):
                numbers = cells.view(_NUMBERS[kind]).ravel().astype(float) * scale + zero
            columns[name.upper()] = numbers.tolist(), unit or None
    return columns
