"""All that is known of an image, but its pixels. Readers fill it, stages keep it true, and sinks write it."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from demosaic.core.capture import Capture
from demosaic.core.exif import Exif
from demosaic.core.fits_extension import Extension
from demosaic.core.geo import GeoReference
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window


class Axis(NamedTuple):
    """An axis along which whole frames follow one another, such as time or depth."""

    name: str
    length: int
    coordinates: tuple[Any, ...] | None = None
    unit: str | None = None

    @property
    def step(self) -> float | None:
        """The distance between its coordinates, if they are numbers at even intervals."""
        values = np.asarray(self.coordinates or ())
        if len(values) < 2 or values.dtype.kind not in "uif":
            return None
        step = (float(values[-1]) - float(values[0])) / (len(values) - 1)
        is_even = step and np.allclose(np.diff(values.astype(float)), step, 1e-3, 0)
        return float(f"{abs(step):.12g}") if is_even else None  # without the subtraction's rounding errors

    @property
    def ascends(self) -> bool:
        """Whether its coordinates rise by an even step."""
        return bool(self.step and self.coordinates and self.coordinates[0] < self.coordinates[1])


class PixelSize(NamedTuple):
    y: float
    x: float
    unit: str | None = None


@dataclass(frozen=True, kw_only=True)
class ImageInfo:
    shape: tuple[int, int]  # the rows and columns of a frame
    dtype: np.dtype  # in native byte order
    axes: tuple[Axis, ...] = ()  # frames are numbered through these, with the last running fastest
    # What varies apart from the axes, such as a stage position: a value for each frame, or one for all.
    frame_coordinates: tuple[Axis, ...] = ()
    channels: tuple[str, ...] = ()  # their names; a mosaic has none
    sensor: Sensor = Sensor()  # noqa: RUF009 (immutable)
    colour_space: str = "camera"  # the sensor's own linear values, or "srgb"
    nodata: float | None = None  # marks missing samples, as NaN and infinities always do
    pixel_size: PixelSize | None = None
    geo: GeoReference | None = None
    capture: Capture = Capture()  # noqa: RUF009 (immutable)
    # All that the file says in its own terms, for the formats that share them.
    exif: Exif | None = None
    xmp: str | None = None
    fits_cards: str | None = None  # their axes from 3 on are `axes`, from last to first
    fits_extensions: tuple[Extension, ...] = ()
    notes: tuple[str, ...] = ()  # assumptions and doubts that the user should hear of

    @property
    def frames(self) -> int:
        return math.prod(axis.length for axis in self.axes)

    @property
    def bounds(self) -> Window:
        return Window(0, 0, *self.shape)

    @property
    def pixels(self) -> int:
        """In all frames."""
        return self.frames * math.prod(self.shape)

    @property
    def bytes_per_pixel(self) -> int:
        return max(1, len(self.channels)) * self.dtype.itemsize

    def told(self, origin: str, **facts: Any) -> "ImageInfo":
        """A copy whose sensor also holds those of `facts` that are not None, credited to `origin`."""
        return replace(self, sensor=self.sensor.told(origin, **facts))

    def noted(self, *notes: str) -> "ImageInfo":
        return replace(self, notes=(*self.notes, *notes))
