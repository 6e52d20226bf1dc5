"""A method's parameters, and their ranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError

_TRUTHS = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)


@dataclass(frozen=True)
class Parameter:
    """A number in an inclusive range, a boolean, or text. Its default tells which.

    A float is given to a compiled kernel at run time. An int is a whole number, and like a boolean or text it
    may shape the stencil, and so the halo. Text may be limited to `choices`, which match in any letter case.
    """

    default: Any
    low: float = -math.inf
    high: float = math.inf
    meaning: str = ""
    choices: Sequence[str] = field(default=(), kw_only=True)

    @property
    def is_run_time(self) -> bool:
        return isinstance(self.default, float)

    def check(self, label: str, given: Any) -> Any:
        """`given`, which may be text from a command line, as a value of this parameter."""
        value: Any
        if isinstance(self.default, bool | np.bool_):
            value = _TRUTHS.get(str(given).strip().lower())
        elif isinstance(self.default, str):
            spellings = {choice.lower(): choice for choice in self.choices}
            text = str(given) if isinstance(given, str | Real) else None
            value = spellings.get(str(text).strip().lower()) if self.choices else text
        else:
            value = self._number(given)
        if value is None:
            raise DemosaicError(f"{label} must be {self.describe()}, but it is {given!r}.")
        return value

    def _number(self, given: Any) -> float | None:
        if not isinstance(given, str | Real) or isinstance(given, bool):
            return None
        try:
            number = float(given)
        except (ValueError, OverflowError):
            return None
        if not self.low <= number <= self.high or not (self.is_run_time or number.is_integer()):
            return None
        return number if self.is_run_time else int(number)

    def describe(self) -> str:
        if isinstance(self.default, bool | np.bool_):
            return "true or false"
        if isinstance(self.default, str):
            return " or ".join(self.choices) or "text"
        is_bounded = (self.low, self.high) != (-math.inf, math.inf)
        limits = f" from {self.low:g} to {self.high:g}" if is_bounded else ""
        return f"a {'' if self.is_run_time else 'whole '}number{limits}"

    def recorded(self, value: Any) -> Any:
        """What an output records of `value`."""
        return value


def same_name(first: object, second: object) -> bool:
    """In any letter case. In Python, `lambda` can be written only as `lambda_`."""
    return str(first).lower().rstrip("_") == str(second).lower().rstrip("_")
