"""Text on its way to a terminal."""

import re

# C0 and C1 controls, line separators, overrides of the writing direction, and bytes that were no UTF-8.
_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line of plain text. A file's name or header may hold characters that would steer the terminal."""
    return _STEERING.sub("?", str(text))
