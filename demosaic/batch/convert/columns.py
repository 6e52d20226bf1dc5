"""A table whose rows come in any order, packed as they come. A million as dictionaries would not fit."""

import functools
import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

_MOST_REPEATED = 100_000  # rows, beyond which a value that they all share is held once, and is read-only


class Columns:
    """A column's blank stands for a missing value, and gives its type: text, a number or a list."""

    def __init__(self, blanks: Mapping[str, Any]) -> None:
        self._blanks, self._places = blanks, array("q")
        self._shared: dict[str, Any] = {}  # the columns whose rows are all alike so far
        self._values: dict[str, Any] = {
            name: [] if blank == "" else array("d") for name, blank in blanks.items()
        }
        self._lengths = {name: array("H") for name, blank in blanks.items() if isinstance(blank, list)}

    def add(self, place: int, row: Mapping[str, Any]) -> None:
        for name, blank in self._blanks.items():
            value = row.get(name, blank)
            if not self._places:
                self._shared[name] = value
            elif name not in self._shared or not (value is self._shared[name] or value == self._shared[name]):
                self._spell_out(name)
                self._append(name, value)
        self._places.append(place)

    def pop(self, name: str, least_width: int = 0) -> np.ndarray:
        """A column, in the order of its rows' places. Shorter lists are padded with NaN."""
        count = len(self._places)
        if name in self._shared and count > _MOST_REPEATED:
            self._append(name, self._shared[name])
            row = self._packed(name, least_width)
            return np.broadcast_to(row, (count, *row.shape[1:]))
        self._spell_out(name)
        return self._packed(name, least_width)[self._order]

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self._places, kind="stable")

    def _spell_out(self, name: str) -> None:
        if name in self._shared:
            value = self._shared.pop(name)
            for _ in self._places:
                self._append(name, value)

    def _append(self, name: str, value: Any) -> None:
        if name in self._lengths:
            self._values[name].extend(value)
            self._lengths[name].append(len(value))
        else:
            self._values[name].append(value)

    def _packed(self, name: str, least_width: int) -> np.ndarray:
        blank = self._blanks[name]
        flat = np.array(self._values.pop(name), object if blank == "" else np.asarray(blank).dtype)
        if name not in self._lengths:
            return flat
        lengths = np.array(self._lengths.pop(name), int)
        values = np.full((len(lengths), max(least_width, lengths.max(initial=len(blank)))), math.nan)
        values[np.arange(values.shape[1]) < lengths[:, np.newaxis]] = flat
        return values
