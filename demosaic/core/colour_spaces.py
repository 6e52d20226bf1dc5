"""The colour spaces that an image can be developed into: their primaries, whites and curves."""

from dataclasses import dataclass

import numpy as np

CAMERA_SPACE, SRGB, LINEAR_SRGB = "camera", "srgb", "linear-srgb"
Chromaticity = tuple[float, float]
D65, D50 = (0.3127, 0.3290), (0.3457, 0.3585)
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def xyz_of(colour: Chromaticity) -> np.ndarray:
    """With a luminance of 1."""
    x, y = colour
    return np.array([x / y, 1.0, (1 - x - y) / y])


def adaptation(white: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Bradford's matrix from XYZ under one white to XYZ under another."""
    return np.linalg.inv(_BRADFORD) @ np.diag((_BRADFORD @ other) / (_BRADFORD @ white)) @ _BRADFORD


@dataclass(frozen=True)
class Curve:
    """`slope`·x up to `knee`, and above that (1 + offset)·x^(1 / gamma) − offset. White is at 1."""

    gamma: float
    offset: float = 0.0
    slope: float = 1.0
    knee: float = 0.0

    def encode(self, linear: np.ndarray) -> np.ndarray:
        """Continued beyond both ends."""
        power = (1 + self.offset) * np.maximum(linear, self.knee) ** (1 / self.gamma) - self.offset
        return np.where(linear <= self.knee, self.slope * linear, power)

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        power = ((np.maximum(encoded, 0) + self.offset) / (1 + self.offset)) ** self.gamma
        return np.where(encoded <= self.knee * self.slope, encoded / self.slope, power)


@dataclass(frozen=True)
class ColourSpace:
    title: str
    primaries: tuple[Chromaticity, Chromaticity, Chromaticity]
    white: Chromaticity
    curve: Curve | None

    def to_xyz(self, white: np.ndarray) -> np.ndarray:
        """The matrix from its linear values to XYZ under `white`."""
        primaries, own = np.transpose([xyz_of(one) for one in self.primaries]), xyz_of(self.white)
        return adaptation(own, white) @ (primaries * np.linalg.solve(primaries, own))

    def to(self, other: "ColourSpace") -> np.ndarray:
        """The matrix from its linear values to the other's."""
        if (self.primaries, self.white) == (other.primaries, other.white):
            return np.eye(3)
        return np.linalg.solve(other.to_xyz(xyz_of(D50)), self.to_xyz(xyz_of(D50)))


SRGB_CURVE = Curve(2.4, 0.055, 12.92, 0.0031308)  # IEC 61966-2-1
_REC_709 = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
SPACES = {
    SRGB: ColourSpace("sRGB", _REC_709, D65, SRGB_CURVE),
    LINEAR_SRGB: ColourSpace("Linear sRGB", _REC_709, D65, None),
    "adobe-rgb": ColourSpace(
        "Compatible with Adobe RGB (1998)", ((0.64, 0.33), (0.21, 0.71), (0.15, 0.06)), D65, Curve(563 / 256)
    ),
    "prophoto": ColourSpace(
        "ProPhoto (ROMM) RGB",
        ((0.7347, 0.2653), (0.1596, 0.8404), (0.0366, 0.0001)),
        D50,
        Curve(1.8, slope=16, knee=1 / 512),
    ),
}
