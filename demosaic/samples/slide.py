"""A stained section of tissue under a made-up 8-bit scanner, drawn by tiles so that it may be any size."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from demosaic.api.arrays import mosaic
from demosaic.samples.camera import PATTERN, pattern_tags

MICROMETRES_PER_PIXEL = 0.25

_TILE, _CELLS_PERIOD, _WAVES = 512, 1024, 48
_GLASS = 235
# The optical density of each stain in red, green and blue.
_EOSIN, _HAEMATOXYLIN = np.array([0.25, 1.3, 0.6]), np.array([1.9, 1.9, 0.6])


def write_slide(path: Path, side: int) -> None:
    tifffile.imwrite(
        path,
        _tiles(side),
        shape=(side, side),
        dtype=np.uint8,
        tile=(_TILE, _TILE),
        bigtiff=True,
        ome=True,
        metadata={"axes": "YX", **dict.fromkeys(["PhysicalSizeX", "PhysicalSizeY"], MICROMETRES_PER_PIXEL)},
        extratags=pattern_tags(),
    )


def _tiles(side: int) -> Iterator[np.ndarray]:
    """The cells repeat, and the outline of the tissue does not."""
    random = np.random.default_rng(0)
    absorbed = _GLASS * (1 - np.exp(-mosaic(_cells(random), PATTERN))).astype(np.float32)
    cycles, phases = random.normal(0, 4, (2, _WAVES)), random.uniform(0, 1, (2, _WAVES))

    def along(axis: int, start: int) -> tuple[np.ndarray, np.ndarray]:
        place = (start + np.arange(_TILE, dtype=np.float32))[:, np.newaxis] / side
        waves = np.cos(2 * np.pi * (place * cycles[axis] + phases[axis])).astype(np.float32)
        return waves, 135 * (place - 0.5) ** 2

    for top in range(0, side, _TILE):
        down, rim_down = along(0, top)
        for left in range(0, side, _TILE):
            across, rim_across = along(1, left)
            depth = 4 + down @ across.T - np.maximum(rim_down + rim_across.T - 18, 0)
            cells = absorbed[top % _CELLS_PERIOD :, left % _CELLS_PERIOD :][:_TILE, :_TILE]
            thickness = np.minimum(3 * depth, 0.65 + depth / 30).clip(0, 1)
            yield np.rint(_GLASS - thickness * cells).astype(np.uint8)


def _cells(random: np.random.Generator) -> np.ndarray:
    """Densities of stain, which join up at opposite edges: dark nuclei among pink fibres."""

    def blotches(size: float) -> np.ndarray:
        frequency = np.hypot(np.fft.fftfreq(_CELLS_PERIOD)[:, np.newaxis], np.fft.rfftfreq(_CELLS_PERIOD))
        spectrum = np.fft.rfft2(random.normal(size=(_CELLS_PERIOD, _CELLS_PERIOD)))
        field = np.fft.irfft2(spectrum * np.exp(-((3 * frequency * size - 1) ** 2) * 4))
        return field / field.std()

    grain = 1 + 0.1 * blotches(2)
    nuclei = (4 * (blotches(20) - 1.3)).clip(0, 1)
    fibres = (0.3 + 1.2 * np.abs(blotches(16))).clip(0, 1)
    return np.multiply.outer(fibres * grain, _EOSIN) + np.multiply.outer(nuclei * grain, _HAEMATOXYLIN)
