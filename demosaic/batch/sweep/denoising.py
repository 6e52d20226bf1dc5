"""The noise that a sweep tells a method of: the cell's own, a measurement of its mosaic, or a number."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.core.info import ImageInfo
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.window import Window
from demosaic.pipeline.options import CAMERA, parse_denoise
from demosaic.read.measured_noise import quiet_patches
from demosaic.read.source import Source
from demosaic.storage.location import Location

TRUE = "true"
_PIECE = 1024


def parse_sweep_denoise(given: Any) -> str | tuple[float, ...] | None:
    """The camera of a sweep is simulated, so what it would state is the true noise."""
    if (word := str(given).strip().lower()) in (TRUE, CAMERA, "false"):
        return None if word == "false" else TRUE
    try:
        return parse_denoise(given)
    except DemosaicError as error:
        raise DemosaicError(str(error).replace(CAMERA, TRUE, 1)) from None


def measured_in(info: ImageInfo, make: Callable[[Window], np.ndarray]) -> NoiseProfile:
    """What `convert` would measure in a mosaic, of which `make` gives any window. It is in levels of 255."""
    quiet = quiet_patches(_MadeMosaic(location=Location("The mosaic"), format="array", info=info, make=make))
    return quiet.profile(knows_black=True).in_levels(info.sensor.span) if quiet else NoiseProfile(0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class _MadeMosaic(Source):
    make: Callable[[Window], np.ndarray]

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        """Piece by piece, since making a mosaic takes many times its own memory."""
        window = Window(rows.start, columns.start, rows.stop, columns.stop)
        pixels = np.empty(window.shape, self.dtype)
        for piece in window.tiles(_PIECE):
            pixels[piece.slices_in(window)] = self.make(piece)
        return pixels
