"""A mosaic under each likely pattern, side by side, so that the eye can choose the right one."""

from collections.abc import Sequence

import numpy as np

from demosaic.core.cfa import CFA, PATTERNS
from demosaic.core.orientation import orient
from demosaic.core.sensor import levels_by_site
from demosaic.core.window import Window
from demosaic.read.layout_check import layout_seen
from demosaic.read.sampling import patches
from demosaic.read.source import Source
from demosaic.storage.location import Location
from demosaic.write.preview import block_sums, display_matrix, exposed, save_preview

_PANEL_SIDE, _LABEL_HEIGHT, _GAP, _NARROWEST_PANEL = 480, 26, 6, 200
_LETTER = 13  # pixels of a panel for each letter of its pattern, so that a long one can be read
_LARGEST_CROP = 8192  # the middle of a larger mosaic stands for it


def write_pattern_sheet(location: Location, source: Source) -> None:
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
            sheet.paste(Image.fromarray(np.dstack(list(exposed(planes, white)))), (left, top + _LABEL_HEIGHT))
    save_preview(location, np.asarray(sheet).transpose(2, 0, 1))


def _likely_patterns(source: Source) -> list[CFA]:
    """The stated one and those that the pixels suggest; or else all four of Bayer's."""
    stated = source.sensor.pattern
    seen = layout_seen(patches(source), stated)
    named = list(dict.fromkeys([*([stated] if stated else []), *(seen.patterns if seen else ())]))
    return list(map(CFA, PATTERNS)) if all(pattern.is_bayer for pattern in named) else named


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
        (down, across), showing, total = pattern.period, display_matrix(pattern.channels), 0
        levels = levels_by_site(black, pattern.period)
        for (rows, columns, channel), name, level in zip(
            pattern.sites(), pattern.filters, levels, strict=True
        ):
            site = _shrunk(mosaic[rows, columns], side // down, side // across) - level
            total += np.multiply.outer(showing[:, channel] / pattern.filters.count(name), site)
        return orient(np.asarray(total), sensor.orientation or 1)

    return np.stack([picture(pattern) for pattern in patterns]), sensor.white_level - black.max()


def _shrunk(plane: np.ndarray, down: int, across: int) -> np.ndarray:
    whole = Window(0, 0, *plane.shape)
    return block_sums(plane, whole, down, across) / np.outer(*map(np.diff, whole.edges(down, across)))
