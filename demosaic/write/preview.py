"""Small PNGs to look at: of a result, and of a mosaic under each likely pattern."""

import re
from collections.abc import Sequence

import imagecodecs
import numpy as np

from demosaic.core.cfa import CFA, PATTERNS
from demosaic.core.colour_spaces import SPACES, SRGB, SRGB_CURVE, ColourSpace
from demosaic.core.errors import DemosaicError
from demosaic.core.filters import nominal_matrix
from demosaic.core.missing import with_nan
from demosaic.core.orientation import orient
from demosaic.core.sensor import levels_by_site
from demosaic.core.window import Window
from demosaic.read.layout_check import layout_seen
from demosaic.read.sampling import patches
from demosaic.read.source import Source
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write.grid import Grid, Tile
from demosaic.write.png import PngSink, with_record
from demosaic.write.record import TileReceipt
from demosaic.write.sink import Sink

PREVIEW_SIDE = 1024
_RECORD = {"format_version": 1, "kind": "preview"}
_PANEL_SIDE, _LABEL_HEIGHT, _GAP, _NARROWEST_PANEL = 480, 26, 6, 200
_LETTER = 13  # pixels of a panel for each letter of its pattern, so that a long one can be read
_LARGEST_CROP = 8192  # the middle of a larger mosaic stands for it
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
    shown = _showing(info.channels)
    for receipt in receipts:
        window, planes = sink.grid.window(receipt.tile), with_nan(sink.read(receipt), info.nodata)
        for channel, mean in enumerate(means):
            terms = [np.float32(weight) * planes[k] for k, weight in enumerate(shown[channel]) if weight]
            plane = sum(terms[1:], terms[0])
            for total, values in ((mean, plane), (counts[channel], np.isfinite(plane))):
                sums = _block_sums(values, window, factor, factor)
                total[window.top // factor :, window.left // factor :][: len(sums), : sums.shape[1]] += sums
    means /= np.maximum(counts, 1)
    white = info.sensor.white_level
    space = SPACES.get(info.colour_space)
    picture = _bytes(_as_srgb(means / white, space)) if space else _exposed(means, white)
    _save(sink.destination.preview, picture, sink.guard)


def write_pattern_preview(location: Location, source: Source) -> None:
    """The first frame under each likely pattern: as stored, and below that with grey-world gains."""
    from PIL import Image, ImageDraw

    patterns = _likely_patterns(source)
    pictures, white = _cell_means(source, patterns)
    narrowest = max(_NARROWEST_PANEL, *(_LETTER * min(len(one.name), 50) for one in patterns))
    enlarge = max(1, narrowest // max(pictures.shape[2:]))
    pictures = pictures.repeat(enlarge, axis=2).repeat(enlarge, axis=3)
    height, width = pictures.shape[2] + _LABEL_HEIGHT, max(pictures.shape[3], narrowest) + _GAP
    sheet = Image.new("RGB", (len(patterns) * width + _GAP, 2 * height + _GAP), (32, 32, 32))
    for column, (pattern, rgb) in enumerate(zip(patterns, pictures, strict=True)):
        means = np.maximum(rgb.mean(axis=(1, 2), keepdims=True), white * 1e-9)
        balanced = np.minimum(rgb * means.max() / means, white)
        chosen = pattern == source.sensor.pattern
        for row, (planes, caption) in enumerate([(rgb, ", in use" * chosen), (balanced, ", balanced")]):
            left, top = _GAP + column * width, row * height
            colour = "gold" if chosen else "white"
            label = pattern.name + caption
            size = min(16, 1.4 * width / len(label))
            ImageDraw.Draw(sheet).text((left, top + 4), label, fill=colour, font_size=size)
            sheet.paste(
                Image.fromarray(np.dstack(list(_exposed(planes, white)))), (left, top + _LABEL_HEIGHT)
            )
    _save(location, np.asarray(sheet).transpose(2, 0, 1))


def _likely_patterns(source: Source) -> list[CFA]:
    """The stated one and those that the pixels suggest; or else all four of Bayer's."""
    stated = source.sensor.pattern
    seen = layout_seen(patches(source), stated)
    named = list(dict.fromkeys([*([stated] if stated else []), *(seen.patterns if seen else ())]))
    return list(map(CFA, PATTERNS)) if all(pattern.is_bayer for pattern in named) else named


def _showing(channels: Sequence[str]) -> np.ndarray:
    """From these channels to red, green and blue. Those whose names tell no colour are shown as grey."""
    names = [re.sub(r"(?<=^[A-Z])[\d_]+$", "", name) for name in channels]  # G2 and G45 are green
    if (matrix := nominal_matrix(names)) is not None:
        return matrix
    if set(names) >= set("RGB") or len(names) == 3:
        return np.eye(len(names))[[names.index(name) if name in names else k for k, name in enumerate("RGB")]]
    return np.full((3, len(names)), 1 / len(names))


def _cell_means(source: Source, patterns: Sequence[CFA]) -> tuple[np.ndarray, float]:
    """A small upright picture under each pattern, above black, and their white level."""
    sensor, cell = source.sensor, np.lcm.reduce([side for pattern in patterns for side in pattern.period])
    assert sensor.white_level

    def middle(length: int) -> slice:
        start = max(0, length - _LARGEST_CROP) // 2 // cell * cell
        return slice(start, start + min(length, _LARGEST_CROP))

    mosaic = source.read(0, middle(source.height), middle(source.width))
    # Squares of whole cells, so that every site has its sample in each. A smaller image is repeated.
    mosaic = np.pad(mosaic, [(0, max(0, cell - length)) for length in mosaic.shape], "wrap")
    side = cell * -(-max(mosaic.shape) // (cell * _PANEL_SIDE))
    mosaic = mosaic[: len(mosaic) // cell * cell, : mosaic.shape[1] // cell * cell]
    black = np.resize(sensor.black_level or 0.0, sensor.pattern.period if sensor.pattern else (2, 2))

    def picture(pattern: CFA) -> np.ndarray:
        (down, across), showing, total = pattern.period, _showing(pattern.channels), 0
        levels = levels_by_site(black, pattern.period)
        for (rows, columns, channel), name, level in zip(
            pattern.sites(), pattern.filters, levels, strict=True
        ):
            site = _shrunk(mosaic[rows, columns], side // down, side // across) - level
            total += np.multiply.outer(showing[:, channel] / pattern.filters.count(name), site)
        return orient(np.asarray(total), sensor.orientation or 1)

    return np.stack([picture(pattern) for pattern in patterns]), sensor.white_level - black.max()


def _block_sums(plane: np.ndarray, window: Window, down: int, across: int) -> np.ndarray:
    """Of the parts that a grid of these sides cuts `plane`, which covers `window`, into."""
    rows, columns = (np.array(edges[:-1]) - edges[0] for edges in window.edges(down, across))
    values = np.nan_to_num(plane.astype(np.float32), copy=False, posinf=0, neginf=0)
    return np.add.reduceat(np.add.reduceat(values, rows, 0), columns, 1)


def _shrunk(plane: np.ndarray, down: int, across: int) -> np.ndarray:
    whole = Window(0, 0, *plane.shape)
    return _block_sums(plane, whole, down, across) / np.outer(*map(np.diff, whole.edges(down, across)))


def _as_srgb(planes: np.ndarray, space: ColourSpace) -> np.ndarray:
    linear = space.curve.decode(planes) if space.curve else planes
    return SRGB_CURVE.encode(np.tensordot(space.to(SPACES[SRGB]), linear, 1))


def _exposed(linear: np.ndarray, white_level: float) -> np.ndarray:
    """Stretch from the darkest pixels, where they may be a sensor's black level, to the brightest."""
    bright = float(np.percentile(linear.max(axis=0), _BRIGHT_PERCENTILE))
    bright = bright if 0 < bright < white_level else white_level
    dark = float(np.percentile(linear.min(axis=0), 100 - _BRIGHT_PERCENTILE))
    dark = dark if 0 < dark < min(white_level / 6, 0.8 * bright) else 0
    return _bytes(SRGB_CURVE.encode((linear - dark) / (bright - dark)))


def _bytes(unit: np.ndarray) -> np.ndarray:
    return np.rint(255 * unit.clip(0, 1)).astype(np.uint8)


def _save(location: Location, planes: np.ndarray, guard: Guard | None = None) -> None:
    picture = imagecodecs.png_encode(np.moveaxis(planes, 0, -1).copy(), level=1)
    location.write(with_record(bytes(picture), _RECORD), guard=guard)
