"""Numbers that a file's metadata states, and that may be absent or nonsense."""

import math


def finite(value: object) -> float | None:
    """A number, or text that spells one."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def positive(value: object) -> float | None:
    number = finite(value)
    return number if number and number > 0 else None
