"""A small PNG of a result, exposed for a screen."""

import re
from collections.abc import Sequence

import imagecodecs
import numpy as np

from demosaic.core.colour_spaces import SPACES, SRGB, SRGB_CURVE, ColourSpace
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import nominal_matrix
from demosaic.core.missing import with_nan
from demosaic.core.window import Window
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write.grid import Grid, Tile
from demosaic.write.png import PngSink, with_record
from demosaic.write.record import TileReceipt
from demosaic.write.sink import Sink

PREVIEW_SIDE = 1024
_RECORD = {"format_version": 1, "kind": "preview"}
_BRIGHT_PERCENTILE = 99.5
PREVIEW_BYTES = 56 * PREVIEW_SIDE**2  # of memory, for a few copies in floats


def is_preview(location: Location) -> bool:
    details = location.info()
    return bool(details and PngSink.record_of(location, details["size"]) == _RECORD)


def check_preview(location: Location) -> None:
    """Refuse a name that is not a PNG's, or that a file other than an earlier preview has."""
    if not location.name.lower().endswith(".png"):
        raise DemosaicError(
            f"A preview is a PNG, but {location} is not named as one. End its name with .png."
        )
    if location.exists() and not is_preview(location):
        raise DemosaicError(f"{location} exists and is not a preview. Choose another name, or delete it.")


def preview_tiles(grid: Grid) -> list[Tile]:
    """The first frame, at the coarsest level that is no smaller than a preview."""
    levels = [level for level in range(grid.levels) if max(grid.level_shape(level)) >= PREVIEW_SIDE]
    return list(grid.tiles(max(levels, default=0), range(1)))


def write_preview(sink: Sink, receipts: Sequence[TileReceipt]) -> None:
    """Shrink the tiles that `preview_tiles` named, and expose them for a screen if they are in camera RGB."""
    info, shape = sink.info, sink.grid.level_shape(receipts[0].tile.level)
    assert info.sensor.white_level
    factor = -(-max(shape) // PREVIEW_SIDE)
    down, across = (np.diff(edges) for edges in Window(0, 0, *shape).edges(factor, factor))
    means, counts = np.zeros((2, 3, len(down), len(across)), np.float32)
    shown = display_matrix(info.channels)
    for receipt in receipts:
        window, planes = sink.grid.window(receipt.tile), with_nan(sink.read(receipt), info.nodata)
        for channel, mean in enumerate(means):
            terms = [np.float32(weight) * planes[k] for k, weight in enumerate(shown[channel]) if weight]
            plane = sum(terms[1:], terms[0])
            for total, values in ((mean, plane), (counts[channel], np.isfinite(plane))):
                sums = block_sums(values, window, factor, factor)
                total[window.top // factor :, window.left // factor :][: len(sums), : sums.shape[1]] += sums
    means /= np.maximum(counts, 1)
    white = info.sensor.white_level
    space = SPACES.get(info.colour_space)
    picture = _bytes(_as_srgb(means / white, space)) if space else exposed(means, white)
    save_preview(sink.destination.preview, picture, sink.guard)


def display_matrix(channels: Sequence[str]) -> np.ndarray:
    """From these channels to red, green and blue. Those whose names tell no colour are shown as grey."""
    names = [re.sub(r"(?<=^[A-Z])[\d_]+$", "", name) for name in channels]  # G2 and G45 are green
    if (matrix := nominal_matrix(names)) is not None:
        return matrix
    if set(names) >= set("RGB") or len(names) == 3:
        return np.eye(len(names))[[names.index(name) if name in names else k for k, name in enumerate("RGB")]]
    return np.full((3, len(names)), 1 / len(names))


def block_sums(plane: np.ndarray, window: Window, down: int, across: int) -> np.ndarray:
    """Of the parts that a grid of these sides cuts `plane`, which covers `window`, into."""
    rows, columns = (np.array(edges[:-1]) - edges[0] for edges in window.edges(down, across))
    values = np.nan_to_num(plane.astype(np.float32), copy=False, posinf=0, neginf=0)
    return np.add.reduceat(np.add.reduceat(values, rows, 0), columns, 1)


def _as_srgb(planes: np.ndarray, space: ColourSpace) -> np.ndarray:
    linear = space.curve.decode(planes) if space.curve else planes
    return SRGB_CURVE.encode(np.tensordot(space.to(SPACES[SRGB]), linear, 1))


def exposed(linear: np.ndarray, white_level: float) -> np.ndarray:
    """Stretch from the darkest pixels, where they may be a sensor's black level, to the brightest."""
    bright = float(np.percentile(linear.max(axis=0), _BRIGHT_PERCENTILE))
    bright = bright if 0 < bright < white_level else white_level
    dark = float(np.percentile(linear.min(axis=0), 100 - _BRIGHT_PERCENTILE))
    dark = dark if 0 < dark < min(white_level / 6, 0.8 * bright) else 0
    return _bytes(SRGB_CURVE.encode((linear - dark) / (bright - dark)))


def _bytes(unit: np.ndarray) -> np.ndarray:
    return np.rint(255 * unit.clip(0, 1)).astype(np.uint8)


def save_preview(location: Location, planes: np.ndarray, guard: Guard | None = None) -> None:
    picture = imagecodecs.png_encode(np.moveaxis(planes, 0, -1).copy(), level=1)
    location.write(with_record(bytes(picture), _RECORD), guard=guard)
