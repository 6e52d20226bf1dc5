"""Reads a reference's pixels, turned and checked as a sweep's protocol says."""

import hashlib
from typing import Any

import numpy as np

from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.references import Reference
from demosaic.core.checksum import checksum
from demosaic.core.errors import UnusableFile
from demosaic.core.orientation import orient
from demosaic.core.window import Window


class ReferenceReader:
    """Reads boxes of one reference, keeping what it last decoded for the next region."""

    def __init__(self, reference: Reference, protocol: Protocol) -> None:
        self.reference, self.protocol = reference, protocol
        self.held, self.pixels = Window(0, 0, 0, 0), np.empty(0)
        self.derived: dict[
            Any, Any
        ] = {}  # other tools' results for it, and the noise measured in its mosaics

    def read(self, region: Window) -> np.ndarray:
        pixels = self._unchecked(region)
        self._check(pixels)
        return pixels

    def digest(self, tile: Window) -> int:
        """Of the pixels of a tile, and of all else about the image that its scores depend on."""
        reference, region = self.reference, tile.within(self.reference.bounds)
        facts = (*map(int, (*region, *reference.bounds.shape)), reference.peak, reference.noise_seed)
        text = ascii((*facts, reference.info.dtype.name, checksum(self._unchecked(region))))
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())

    def _unchecked(self, region: Window) -> np.ndarray:
        stored = self.reference.stored(region)
        if stored.within(self.held) != stored:
            self.held, self.pixels = self.reference.decoded_with(stored), np.empty(0)
            self.pixels = self.reference.source.read(0, *self.held.slices)
        planes = orient(
            np.moveaxis(self.pixels[stored.slices_in(self.held)], -1, 0), self.reference.orientation
        )
        return np.ascontiguousarray(np.moveaxis(planes, 0, -1), self.reference.info.dtype)

    def _check(self, pixels: np.ndarray) -> None:
        location, peak = self.reference.source.location, self.reference.peak
        low, high = pixels.min(), pixels.max()
        if not (np.isfinite(low) and np.isfinite(high)):
            raise UnusableFile(f"{location} holds NaN or infinite samples. Mend it, or leave it out.")
        if self.protocol.clip and (low < 0 or high > peak):
            raise UnusableFile(
                f"{location} holds the value {low if low < 0 else high:g}, outside 0 to the peak {peak:g}, "
                "where results are clipped. Give the right --peak, or --no-clip."
            )
