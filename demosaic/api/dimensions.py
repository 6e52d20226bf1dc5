"""Which of a labelled array's dimensions are its rows, its columns and its channels. Names beat positions."""

from collections.abc import Hashable, Sequence
from typing import Any

from demosaic.core.cfa import CHANNELS
from demosaic.core.errors import DemosaicError

CHANNEL = "channel"


def _named(dims: Sequence[Hashable], *names: str) -> Hashable | None:
    return next((dim for name in names for dim in dims if str(dim).lower() == name), None)


def names_its_plane(dims: Sequence[Hashable]) -> bool:
    return None not in (_named(dims, "y"), _named(dims, "x"))


def plane_of(dims: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    """The dimensions named y and x. The last of the others stand in for any that is missing."""
    if len(dims) < 2:
        raise DemosaicError(f"An image has rows and columns, but the dimensions are {tuple(dims)}.")
    y, x = _named(dims, "y"), _named(dims, "x")
    others = [dim for dim in dims if dim not in (y, x)]
    x = others.pop() if x is None else x
    return others.pop() if y is None else y, x


def channel_of(dims: Sequence[Hashable], guess: bool = True) -> Hashable | None:
    """The dimension that is named for channels; or else, as a `guess`, the last that is not named y or x."""
    named = _named(dims, CHANNEL, "c", "band", "rgb")
    if named is not None or not guess:
        return named
    return next((dim for dim in dims[::-1] if str(dim).lower() not in ("y", "x")), None)


def in_rgb_order(image: Any, channel: Hashable) -> Any:
    """An xarray whose channels are labelled B, G, R, say, with those put in the order R, G, B."""
    labels = [str(label).upper() for label in image[channel].values]
    if labels == [*CHANNELS] or sorted(labels) != sorted(CHANNELS):
        return image
    return image.isel({channel: [labels.index(name) for name in CHANNELS]})
