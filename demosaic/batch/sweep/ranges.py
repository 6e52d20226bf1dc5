"""Values in even steps or drawn at random: KIND:FIRST:LAST:COUNT, or {KIND: [FIRST, LAST, COUNT]}."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError

MOST_VALUES = 100_000
_KINDS = ("linear", "log", "random", "lograndom")


@dataclass(frozen=True)
class Range:
    name: str  # of what it varies
    kind: str
    first: float
    last: float
    count: int

    @classmethod
    def parse(cls, name: str, spec: Any) -> "Range | None":
        """None for what is not meant as a range."""
        if isinstance(spec, Mapping):
            kind, bounds = next(iter(spec.items())) if len(spec) == 1 else ("", ())
        elif isinstance(spec, str) and ":" in spec and spec.partition(":")[0].lower() in _KINDS:
            kind, *bounds = spec.split(":")
        else:
            return None
        try:
            first, last, count = (float(bound) for bound in bounds)
        except (TypeError, ValueError):
            first = last = count = math.nan
        kind = str(kind).lower()
        usable = kind in _KINDS and math.isfinite(first + last) and 2 <= count <= MOST_VALUES
        if not usable or count % 1 or (kind.startswith("log") and min(first, last) <= 0):
            raise DemosaicError(
                f"{name}={spec} is not a range. Write KIND:FIRST:LAST:COUNT ({', '.join(_KINDS)}), "
                f"with a count from 2 to {MOST_VALUES:,}, and for log with both ends above 0."
            )
        return cls(name, kind, first, last, int(count))

    @staticmethod
    def is_meant(spec: Mapping[str, Any]) -> bool:
        return any(str(key).lower() in _KINDS for key in spec)

    @property
    def is_random(self) -> bool:
        return self.kind.endswith("random")

    def values(self, seed: int) -> list[float]:
        """Rounded, so that a finer grid finds the cells of a coarser one. A longer draw extends a shorter."""
        is_log = self.kind.startswith("log")
        if self.is_random:
            shares = np.random.default_rng([seed, zlib.crc32(self.name.encode())]).random(self.count)
            first, last = np.log([self.first, self.last]) if is_log else (self.first, self.last)
            values = first + shares * (last - first)
            values = np.exp(values) if is_log else values
        else:
            values = (np.geomspace if is_log else np.linspace)(self.first, self.last, self.count)
        return [float(f"{value:.6g}") for value in values]
