"""What a filter's name says of the light that it passes."""

import re
from collections.abc import Sequence

import numpy as np

# Nominal: each is the plain mean of the primaries that it passes. Infrared passes none.
_PRIMARIES = {"R": "R", "G": "G", "B": "B", "C": "GB", "M": "RB", "Y": "RG", "W": "RGB", "I": ""}
_NAME = re.compile(r"([RGBCMYWI]?)(0|45|90|135)?")


def colours_and_angles(channels: Sequence[str]) -> list[tuple[str, int | None]] | None:
    """Each channel's letter, which is W behind a bare polariser, and its polariser's angle.

    None if any is a band of which nothing is known.
    """
    matches = [_NAME.fullmatch(name) for name in channels]
    if not all(match and (match[1] or match[2]) for match in matches):
        return None
    return [(match[1] or "W", int(match[2]) if match[2] else None) for match in matches if match]


def response_of(letter: str) -> np.ndarray:
    passed = _PRIMARIES[letter]
    return np.array([primary in passed for primary in "RGB"]) / max(1, len(passed))


def responses(channels: Sequence[str]) -> np.ndarray | None:
    """What each channel records of unpolarised red, green and blue, if its name tells."""
    known = colours_and_angles(channels)
    return None if known is None else np.array([response_of(letter) for letter, _ in known])


def nominal_matrix(channels: Sequence[str]) -> np.ndarray | None:
    """From balanced channels to R, G and B, going by their names. None if they do not tell those apart."""
    known = responses(channels)
    return (
        np.linalg.pinv(known).round(12) if known is not None and np.linalg.matrix_rank(known) == 3 else None
    )
