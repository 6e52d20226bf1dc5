"""The ways in which cameras lay samples out in bytes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Columns = list[np.ndarray]  # one uint16 array for each byte, or each sample, of a group
_NOISE_ROUGHNESS = 0.7  # in standard deviations; white noise has 1.13


def _mipi10(b: Columns) -> Columns:
    """MIPI CSI-2 RAW10: four high bytes, then the low bits with the first sample's lowest."""
    return [b[i] << 2 | b[4] >> 2 * i & 3 for i in range(4)]


def _mipi12(b: Columns) -> Columns:
    """MIPI CSI-2 RAW12: two high bytes, then both low nibbles."""
    return [b[0] << 4 | b[2] & 15, b[1] << 4 | b[2] >> 4]


def _genicam_12p(b: Columns) -> Columns:
    """GenICam Bayer..12p: a stream of bits, least significant first."""
    return [b[0] | (b[1] & 15) << 8, b[2] << 4 | b[1] >> 4]


def _gige_12packed(b: Columns) -> Columns:
    """GigE Vision Bayer..12Packed: both low nibbles between the two high bytes."""
    return [b[0] << 4 | b[1] & 15, b[2] << 4 | b[1] >> 4]


@dataclass(frozen=True)
class Packing:
    """A group of `samples` takes `size` bytes."""

    dtype: np.dtype  # of a stored sample, or of an unpacked one
    samples: int
    size: int
    split: Callable[[Columns], Columns] | None = None

    @classmethod
    def plain(cls, dtype: np.dtype | str) -> "Packing":
        return cls(np.dtype(dtype), 1, np.dtype(dtype).itemsize)

    @property
    def bits(self) -> int:
        return 8 * self.size // self.samples

    @property
    def native(self) -> np.dtype:
        return np.dtype(self.dtype.newbyteorder("=").name)

    def row_bytes(self, samples: int) -> int:
        return -(-samples // self.samples) * self.size

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """Rows of whole groups, as bytes, to rows of samples. `stored` is consumed."""
        if self.split is None:
            samples = stored.view(self.dtype)
            return (samples if self.dtype.isnative else samples.byteswap(inplace=True)).view(self.native)
        columns = [stored[:, i :: self.size].astype(np.uint16) for i in range(self.size)]
        return np.stack(self.split(columns), axis=-1).reshape(len(stored), -1)


PACKINGS = {
    "u8": Packing.plain("u1"),
    "u16le": Packing.plain("<u2"),
    "u16be": Packing.plain(">u2"),
    "mipi10": Packing(np.dtype("u2"), 4, 5, _mipi10),
    "mipi12": Packing(np.dtype("u2"), 2, 3, _mipi12),
    "12p": Packing(np.dtype("u2"), 2, 3, _genicam_12p),
    "12packed": Packing(np.dtype("u2"), 2, 3, _gige_12packed),
}


def looks_byte_swapped(rows: np.ndarray) -> bool:
    """Whether 16-bit rows of a mosaic make far more sense in the other byte order.

    The wrong order puts the noisy low byte on top, so neighbours differ by much more, in darks and flats
    as in pictures. But if a byte is mere padding, swapping only scales the samples.
    """
    if rows.size < 256 or rows.shape[1] < 16:
        return False
    if pads_low_byte(rows):
        # A picture may well be 8 bits in the high byte, but bare noise is likelier to be a faint dark.
        return _roughness(rows) > _NOISE_ROUGHNESS * float(rows[::2, ::2].std())
    return not pads_low_byte(rows.byteswap()) and _roughness(rows.byteswap()) < _roughness(rows) / 2


def pads_low_byte(rows: np.ndarray) -> bool:
    low = rows & 255
    return bool(low.min() == low.max() and low.flat[0] in (0, 128, 255) and rows.min() < rows.max())


def _roughness(rows: np.ndarray) -> float:
    """The mean step between neighbours of one colour."""
    return float(np.abs(np.diff(rows[::2, ::2].astype(np.float32))).mean())
