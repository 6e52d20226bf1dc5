"""The ways in which cameras lay samples out in bytes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Columns = list[np.ndarray]  # one uint16 array for each byte, or each sample, of a group
# By mode: the size of a step, and the number of steps from which on each is twice that.
_PISP_STEPS, _PISP_KNEES = np.array([16, 64, 128, 256], np.int32), np.array([320, 1024, 1024, 94], np.int32)
_PISP_OFFSET = 2048
_NOISE_ROUGHNESS = 0.7  # in standard deviations; white noise has 1.13


def _mipi10(b: Columns) -> Columns:
    """MIPI CSI-2 RAW10: four high bytes, then the low bits with the first sample's lowest."""
    return [b[i] << 2 | b[4] >> 2 * i & 3 for i in range(4)]


def _mipi12(b: Columns) -> Columns:
    """MIPI CSI-2 RAW12: two high bytes, then both low nibbles."""
    return [b[0] << 4 | b[2] & 15, b[1] << 4 | b[2] >> 4]


def _mipi14(b: Columns) -> Columns:
    """MIPI CSI-2 RAW14: four high bytes, then 24 low bits with the first sample's lowest."""
    lows = (b[4], b[4] >> 6 | b[5] << 2, b[5] >> 4 | b[6] << 4, b[6] >> 2)
    return [b[i] << 6 | low & 63 for i, low in enumerate(lows)]


def _genicam_10p(b: Columns) -> Columns:
    """GenICam Bayer..10p: a stream of bits, least significant first."""
    return [(b[i] | b[i + 1] << 8) >> 2 * i & 1023 for i in range(4)]


def _genicam_12p(b: Columns) -> Columns:
    """GenICam Bayer..12p: a stream of bits, least significant first."""
    return [b[0] | (b[1] & 15) << 8, b[2] << 4 | b[1] >> 4]


def _gige_12packed(b: Columns) -> Columns:
    """GigE Vision Bayer..12Packed: both low nibbles between the two high bytes."""
    return [b[0] << 4 | b[1] & 15, b[2] << 4 | b[1] >> 4]


def _pisp_comp1(b: Columns) -> Columns:
    """The Raspberry Pi 5's lossy mode: one 32-bit word for four even columns, and one for the odd ones."""
    even, odd = (_pisp_word(b[at] | b[at + 1] << 8, b[at + 2] | b[at + 3] << 8) for at in (0, 4))
    return [samples for pair in zip(even, odd, strict=True) for samples in pair]


def _pisp_word(low: np.ndarray, high: np.ndarray) -> Columns:
    """The lowest two bits choose how coarsely the four samples are quantised."""
    mode, fields = low & 3, high.astype(np.int32) << 14 | low >> 2
    # Modes 0 to 2 hold the inner two as a base and a difference, and each outer one by its neighbour.
    base, difference = fields & 511, (fields >> 9 & 127) - 64
    is_bright = (mode == 2) & (base >= 384)
    second = np.where(is_bright, base, base + np.maximum(-difference, 0))
    third = np.where(is_bright, difference + 448, base + np.maximum(difference, 0))
    highest = np.where(mode == 2, 384, 1023)
    first = (fields >> 16 & 127) + np.clip(second - 64, 0, highest)
    fourth = (fields >> 23) + np.clip(third - 64, 0, highest)
    # Mode 3 holds two pairs of numbers below 176.
    pairs = (fields & 32767, fields >> 15)
    coarse = [one for pair in pairs for one in (pair % 16 + pair // 2816 * 16, pair // 16 % 176)]
    steps = (np.where(mode == 3, *both) for both in zip(coarse, (first, second, third, fourth), strict=True))
    size, knee = _PISP_STEPS[mode], _PISP_KNEES[mode]
    return [
        np.minimum(size * np.maximum(step, 2 * step - knee) + _PISP_OFFSET, 65535).astype(np.uint16)
        for step in steps
    ]


@dataclass(frozen=True)
class Packing:
    """A group of `samples` takes `size` bytes."""

    dtype: np.dtype  # of a stored sample, or of an unpacked one
    samples: int
    size: int
    split: Callable[[Columns], Columns] | None = None
    depth: int | None = None  # of a decoded sample, if the packing compresses it
    black: int | None = None  # if the packing all but fixes it

    @classmethod
    def plain(cls, dtype: np.dtype | str) -> "Packing":
        return cls(np.dtype(dtype), 1, np.dtype(dtype).itemsize)

    @property
    def bits(self) -> int:
        return self.depth or 8 * self.size // self.samples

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
    "mipi14": Packing(np.dtype("u2"), 4, 7, _mipi14),
    "10p": Packing(np.dtype("u2"), 4, 5, _genicam_10p),
    "12p": Packing(np.dtype("u2"), 2, 3, _genicam_12p),
    "12packed": Packing(np.dtype("u2"), 2, 3, _gige_12packed),
    "pisp-comp1": Packing(np.dtype("u2"), 8, 8, _pisp_comp1, depth=16, black=4096),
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
