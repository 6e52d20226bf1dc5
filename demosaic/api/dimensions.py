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


def channel_of(dims: Sequence[Hashable]) -> Hashable | None:
    """The dimension named channel; or else, if the plane is named, the last of the others."""
    if (channel := _named(dims, CHANNEL)) is not None or not names_its_plane(dims):
        return channel
    return _named(dims, "c", "band", "rgb") or next(
        (dim for dim in dims[::-1] if dim not in plane_of(dims)), None
    )


def in_rgb_order(image: Any, channel: Hashable) -> Any:
    """An xarray whose channels are labelled B, G, R, say, with those put in the order R, G, B."""
    labels = [str(label).upper() for label in image[channel].values]
    if labels == [*CHANNELS] or sorted(labels) != sorted(CHANNELS):
        return image
    return image.isel({channel: [labels.index(name) for name in CHANNELS]})
