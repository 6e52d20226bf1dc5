"""The eight Exif orientations: flips and quarter turns of the last two axes."""

import numpy as np

from demosaic.core.window import Window

UPRIGHT, CLOCKWISE, ANTICLOCKWISE = 1, 6, 8
# By Exif code: whether the stored rows run backwards, whether the columns do, and whether the two then swap.
_TURNS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}


def orient(pixels: np.ndarray, code: int) -> np.ndarray:
    """A view of (..., y, x) as the Exif `code` says to show it."""
    upward, leftward, swapped = _TURNS[code]
    view = pixels[..., :: -1 if upward else 1, :: -1 if leftward else 1]
    return view.swapaxes(-1, -2) if swapped else view


def turn_of(code: int) -> tuple[bool, bool, bool]:
    return _TURNS[code]


def swaps_axes(code: int) -> bool:
    return _TURNS[code][2]


def stored_window(window: Window, shape: tuple[int, int], code: int) -> Window:
    """The window of a stored image of `shape` that `orient` turns into this window of the oriented one."""
    upward, leftward, swapped = _TURNS[code]
    top, left, bottom, right = (window.left, window.top, window.right, window.bottom) if swapped else window
    if upward:
        top, bottom = shape[0] - bottom, shape[0] - top
    if leftward:
        left, right = shape[1] - right, shape[1] - left
    return Window(top, left, bottom, right)
