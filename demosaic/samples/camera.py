"""What a made-up 12-bit camera records of the drawn scenes."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from demosaic.api.arrays import mosaic
from demosaic.core.colour_spaces import D65, SPACES, SRGB, SRGB_CURVE, xyz_of
from demosaic.samples.scenes import balloons

PATTERN, BLACK, WHITE = "RGGB", 128, 4095
# Each shot's name, shape and ISO speed. One is taken with the camera on its side.
SHOTS = [("dawn", (480, 720), 100), ("noon", (480, 720), 100), ("tall", (720, 480), 100)]
SHOTS += [("dusk", (480, 720), 6400)]

_XYZ_TO_CAMERA = np.array([[0.72, -0.17, -0.06], [-0.44, 1.22, 0.24], [-0.07, 0.19, 0.64]])
_RESPONSE = _XYZ_TO_CAMERA @ SPACES[SRGB].to_xyz(xyz_of(D65))  # to linear sRGB
_RESPONSE /= _RESPONSE[1].sum()
_ELECTRONS_AT_ISO_100, _READ_NOISE = 30_000, 2.0  # at white; and in electrons
_UPRIGHT, _TURN_CLOCKWISE = 1, 6
_MATRIX_DENOMINATOR = 10_000


def write_raws(folder: Path) -> None:
    folder.mkdir()
    for seed, (name, shape, iso) in enumerate(SHOTS):
        is_tall, scene = shape[0] > shape[1], balloons(shape, seed)
        electrons = _ELECTRONS_AT_ISO_100 * 100 / iso
        light = mosaic(SRGB_CURVE.decode(np.rot90(scene, is_tall) / 255) @ _RESPONSE.T, PATTERN)
        random = np.random.default_rng(seed)
        signal = random.normal(random.poisson(light * electrons), _READ_NOISE) / electrons
        tifffile.imwrite(
            folder / f"{name}.dng",
            np.rint(BLACK + signal * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16),
            photometric="cfa",
            extratags=_dng_tags(_TURN_CLOCKWISE if is_tall else _UPRIGHT, iso, electrons),
            metadata=None,
        )


def write_bare_frame(path: Path) -> None:
    """As a machine-vision camera saves it: balanced, with black at 0, and with no word of its sensor."""
    light = mosaic(SRGB_CURVE.decode(balloons((240, 360), seed=5) / 255), PATTERN)
    tifffile.imwrite(path, np.rint(light * WHITE).astype(np.uint16), metadata=None)


def pattern_tags() -> list[Any]:
    return _tags(CFARepeatPatternDim=("H", [2, 2]), CFAPattern=("B", list(map("RGB".index, PATTERN))))


def _dng_tags(orientation: int, iso: int, electrons: float) -> list[Any]:
    return pattern_tags() + _tags(
        Make=("s", "Sample"),
        Model=("s", "Drawn 1"),
        UniqueCameraModel=("s", "Sample Drawn 1"),
        Orientation=("H", [orientation]),
        ISOSpeedRatings=("H", [iso]),
        DNGVersion=("B", [1, 4, 0, 0]),
        BlackLevel=("H", [BLACK]),
        WhiteLevel=("H", [WHITE]),
        ColorMatrix1=("2i", _fractions(_XYZ_TO_CAMERA)),
        CalibrationIlluminant1=("H", [21]),  # D65
        AsShotNeutral=("2I", _fractions(_RESPONSE.sum(axis=1))),
        NoiseProfile=("d", [1 / electrons, (_READ_NOISE / electrons) ** 2]),
    )


def _tags(**named: tuple[str, Any]) -> list[Any]:
    """As tifffile takes them. A type that starts with 2 is a fraction, which takes two numbers."""
    return [
        (tifffile.TIFF.TAGS[name], kind, len(values) // (2 if kind[0] == "2" else 1), values, True)
        for name, (kind, values) in named.items()
    ]


def _fractions(values: np.ndarray) -> list[int]:
    return [part for one in values.flat for part in (round(one * _MATRIX_DENOMINATOR), _MATRIX_DENOMINATOR)]
