"""The form that every metric takes: sums over a tile, added up, then finished once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from demosaic.core.window import Window

T = TypeVar("T")


@dataclass(frozen=True)
class ScoredTile:
    """Part of a reference. Results are compared with it over `window`, and scored over `core`."""

    reference: np.ndarray  # (y, x, 3)
    core: Window
    window: Window  # the core and the metrics' reach around it, inside `scored`
    scored: Window  # the image without its border
    peak: float
    display: str = "srgb"
    _derived: dict[Callable[..., Any], Any] = field(default_factory=dict, repr=False)

    def inner(self, margin: int = 0) -> tuple[slice, slice]:
        """Where in the window the core lies, less what is within `margin` of the scored area's edge."""
        return self.core.within(self.scored.grown(-margin)).slices_in(self.window)

    def of_reference(self, derive: Callable[["ScoredTile", np.ndarray], T]) -> T:
        """`derive(self, reference)`, computed once for all the results that are scored."""
        if derive not in self._derived:
            self._derived[derive] = derive(self, self.reference)
        return self._derived[derive]


@dataclass(frozen=True)
class Reduction:
    """The computation behind one metric, or several that share their sums."""

    name: str
    sums: Callable[[ScoredTile, np.ndarray], np.ndarray]  # float64, to be added over the tiles
    finish: Callable[[np.ndarray, float], dict[str, float]]  # from the total and the peak
    reach: int = 0
    least_side: int = 1


def mean_named(name: str, sums: np.ndarray, peak: float) -> dict[str, float]:
    """Finish a metric whose sums are a total and a count."""
    return {name: float(sums[0] / sums[1])}
