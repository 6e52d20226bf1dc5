"""A user's function as a metric. It sees whole images, since nothing says that its tiles would add up."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError, with_traceback
from demosaic.methods.external import arguments_of, name_of
from demosaic.methods.own_code import OwnCode, load_from_file, showing_own_traceback
from demosaic.metrics.reduction import Reduction, ScoredTile

_TRIAL_SIDE = 192  # enough for metrics that work at several scales


@dataclass(frozen=True)
class OwnMetric:
    name: str
    code: OwnCode
    higher_is_better: bool
    units: str

    @classmethod
    def of(cls, given: Any, taken: Collection[str]) -> "OwnMetric":
        """From a function or `file.py:name`. A name among `taken` gains the prefix `own_`."""
        function, origin = load_from_file(given) if isinstance(given, str) else (given, "")
        name = origin.rpartition(":")[2] or name_of(function)
        while name in taken:
            name = f"own_{name}"
        code = OwnCode.of(function, origin or str(getattr(function, "__module__", "__main__")))
        better = getattr(function, "better", None)
        if better not in (None, "higher", "lower"):
            raise DemosaicError(f"{name}.better is {better!r}. Set it to 'higher' or 'lower'")
        is_higher = better == "higher" if better else _falls_with_damage(name, function)
        return cls(name, code, is_higher, str(getattr(function, "units", "1")))

    def __str__(self) -> str:
        return self.name

    @functools.cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.name, self._sums, self._finish)

    def _sums(self, tile: ScoredTile, result: np.ndarray) -> np.ndarray:
        assert tile.core == tile.scored
        return np.array([_call(self.code.value, tile.reference, result, tile.peak)])

    def _finish(self, sums: np.ndarray, peak: float) -> dict[str, float]:
        return {self.name: float(sums[0])}


def _call(function: Callable[..., Any], reference: np.ndarray, result: np.ndarray, peak: float) -> float:
    """With copies in double precision, which it may change, and whose differences do not wrap."""
    wants_peak = any(argument.name == "peak" for argument in arguments_of(function))
    with showing_own_traceback():
        value = function(
            reference.astype(float), result.astype(float), **({"peak": peak} if wants_peak else {})
        )
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiub":
        raise DemosaicError(f"The metric {name_of(function)} must return one number, but gave {value!r:.60}.")
    return float(np.asarray(value).item())


def _falls_with_damage(name: str, function: Callable[..., Any]) -> bool:
    generator = np.random.default_rng(0)
    shape = (_TRIAL_SIDE, _TRIAL_SIDE, 3)
    image = generator.uniform(64, 192, shape).round()
    remedy = f"Say which way is better, with {name}.better = 'higher' or 'lower'"
    try:
        slight, heavy = (
            _call(function, image, (image + generator.normal(0, sigma, shape)).round().clip(0, 255), 255.0)
            for sigma in (1, 40)
        )
    except Exception as error:
        raise DemosaicError(
            f"The metric {name} fails on a trial image. {remedy}, or mend it. "
            f"{type(error).__name__}: {with_traceback(error)}"
        ) from error
    if not (slight > heavy or slight < heavy):
        raise DemosaicError(f"The metric {name} does not tell slight noise from heavy. {remedy}")
    return slight > heavy
