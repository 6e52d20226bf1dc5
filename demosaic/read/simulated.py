"""A file of colour images, read as the mosaics that a sensor would have recorded of them."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.colour_spaces import CAMERA_SPACE, SRGB
from demosaic.core.window import Window
from demosaic.pipeline.sample import Sample
from demosaic.pipeline.stage import Block
from demosaic.read.hints import NO_HINTS, ReadHints
from demosaic.read.readers import open_reference
from demosaic.read.source import Source, fields_of, in_memory
from demosaic.storage.location import Location


@dataclass(frozen=True, kw_only=True)
class SimulatedSource(Source):
    """It samples by whichever pattern its sensor is given."""

    colour: Source

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        assert self.sensor.pattern
        window = Window(rows.start, columns.start, rows.stop, columns.stop)
        planes = np.moveaxis(self.colour.read(frame, rows, columns), -1, 0)
        return Sample(self.sensor.pattern).apply(Block(planes, window, self.colour.info), window)

    def release(self) -> None:
        self.colour.release()


def open_simulated(location: Location, hints: ReadHints = NO_HINTS) -> SimulatedSource:
    colour = open_reference(location, hints)
    colour = colour if colour.windowed else in_memory(colour)
    # Such files hold pictures for a screen. Deeper arrays may as well be linear.
    is_encoded = colour.dtype.itemsize == 1 or colour.format in ("PNG", "JPEG")
    info = replace(colour.info, channels=(), colour_space=SRGB if is_encoded else CAMERA_SPACE)
    return SimulatedSource(**fields_of(colour, info=info), colour=colour)
