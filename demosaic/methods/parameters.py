"""A method's parameters, and their ranges."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from demosaic.core.errors import DemosaicError


@dataclass(frozen=True)
class Parameter:
    """A number in an inclusive range.

    With a float default it is given to the kernel at run time. With an int default it is a whole number that
    shapes the stencil, and so the halo.
    """

    default: Any
    low: float
    high: float
    meaning: str

    @property
    def is_run_time(self) -> bool:
        return isinstance(self.default, float)

    def check(self, label: str, given: Any) -> Any:
        """`given`, which may be text from a command line, as a value of this parameter."""
        try:
            number = (
                float(given) if isinstance(given, str | Real) and not isinstance(given, bool) else math.nan
            )
        except (ValueError, OverflowError):
            number = math.nan
        if not self.low <= number <= self.high or not (self.is_run_time or number.is_integer()):
            raise DemosaicError(f"{label} must be {self.describe()}, but it is {given!r}.")
        return number if self.is_run_time else int(number)

    def describe(self) -> str:
        return f"a {'' if self.is_run_time else 'whole '}number from {self.low:g} to {self.high:g}"

    def recorded(self, value: Any) -> Any:
        """What an output records of `value`."""
        return value
