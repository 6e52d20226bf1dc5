"""Text on its way to a terminal."""

import re

from demosaic.core.errors import TRACEBACK

# C0 and C1 controls, line separators, overrides of the writing direction, and bytes that were no UTF-8.
_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line of plain text. A file's name or header may hold characters that would steer the terminal."""
    return _STEERING.sub("?", str(text))


def printable_error(text: object) -> str:
    """As `printable`, but a traceback at the end keeps its lines, indented so that none passes for ours."""
    message, heading, frames = str(text).partition(f"\n{TRACEBACK}")
    return "\n  ".join(map(printable, [message, *(heading + frames).split("\n")[1:]]))
