"""A night at a made-up telescope: a galaxy among stars, and the frames that calibrate it.

The optics darken the corners and carry dust. The sensor has a bias, hot pixels and a glow at one edge.
"""

from pathlib import Path

import numpy as np

from demosaic.api.arrays import mosaic
from demosaic.core.fits_cards import card_of
from demosaic.core.fits_extension import BLOCK, header_bytes

SHAPE, PATTERN, FRAMES = (400, 600), "RGGB", 5
SKY = (300.0, 300.0, 300.0)  # in counts, which are electrons too

_BIAS, _READ_NOISE, _WHITE, _SIGNED_ZERO = 500, 4.0, 65535, 32768
_PANEL = (24_000.0, 30_000.0, 20_000.0)  # the light of the flats
_STARS, _HOT_PIXELS, _STAR_SIGMA = 260, 240, 1.4
_LIGHT_SECONDS, _FLAT_SECONDS = 120.0, 0.5
_POINTING: dict[str, str | float] = {
    "OBJECT": "Drawn galaxy",
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 180.0,
    "CRVAL2": 45.0,
    "CRPIX1": (SHAPE[1] + 1) / 2,
    "CRPIX2": (SHAPE[0] + 1) / 2,
    "CDELT1": -0.0005,
    "CDELT2": 0.0005,
}


def write_night(folder: Path) -> None:
    random = np.random.default_rng(0)
    passed, dark_current = _transmission(random), _dark_current(random)
    sky = mosaic(SKY + _galaxy() + _stars(random), PATTERN)
    panel = mosaic(np.broadcast_to(_PANEL, (*SHAPE, 3)), PATTERN)
    kinds = {
        "lights": ("Light", _LIGHT_SECONDS, sky * passed + dark_current),
        "darks": ("Dark", _LIGHT_SECONDS, dark_current),
        "flats": ("Flat", _FLAT_SECONDS, panel * passed),
        "biases": ("Bias", 0.0, np.zeros(SHAPE)),
    }
    for hour, (name, (kind, seconds, electrons)) in enumerate(kinds.items()):
        (folder / name).mkdir(parents=True)
        for index in range(FRAMES):
            cards = {"IMAGETYP": kind, "EXPTIME": seconds, "BAYERPAT": PATTERN, "SATURATE": _WHITE}
            cards |= {"DATE-OBS": f"2026-03-14T{hour:02}:{3 * index:02}:00"}
            counts = random.normal(_BIAS + random.poisson(electrons), _READ_NOISE)
            path = folder / name / f"{kind.lower()}{index + 1}.fits"
            _write_fits(path, counts, cards | (_POINTING if kind == "Light" else {}))


def _galaxy() -> np.ndarray:
    y, x = (np.indices(SHAPE).T - np.divide(SHAPE, 2)).T
    along, across = 0.87 * x + 0.5 * y, 1.7 * (0.87 * y - 0.5 * x)
    radius, angle = np.hypot(along, across) + 1, np.arctan2(across, along)
    arms = np.exp(-((radius / 95) ** 2)) * (0.25 + np.cos(angle - 2.6 * np.log(radius)) ** 4)
    return np.multiply.outer(arms, (300, 380, 520)) + np.multiply.outer(
        np.exp(-radius / 11), (3000, 2400, 1600)
    )


def _stars(random: np.random.Generator) -> np.ndarray:
    peaks = np.minimum(120 / random.random(_STARS), 30_000)
    colours = 1 + np.multiply.outer(random.uniform(-0.3, 0.3, _STARS), (1, 0, -1))
    down, across = (
        np.exp(-0.5 * ((np.arange(side)[:, np.newaxis] - random.uniform(0, side, _STARS)) / _STAR_SIGMA) ** 2)
        for side in SHAPE
    )
    return np.dstack([down * peaks * colour @ across.T for colour in colours.T])


def _transmission(random: np.random.Generator) -> np.ndarray:
    y, x = np.indices(SHAPE)
    passed = 1 - 0.45 * (np.hypot(y - SHAPE[0] / 2, x - SHAPE[1] / 2) / np.hypot(*SHAPE) * 2) ** 2
    for row, column in [(90, 420), (300, 150), (120, 130)]:  # dust, far out of focus
        passed *= 1 - 0.2 * np.exp(-(((np.hypot(y - row, x - column) - 20) / 7) ** 2))
    return passed * random.normal(1, 0.01, SHAPE)


def _dark_current(random: np.random.Generator) -> np.ndarray:
    y, x = np.indices(SHAPE)
    current = 20 + 500 * np.exp(-np.hypot(y - 0.7 * SHAPE[0], x - SHAPE[1]) / 60)
    current.flat[random.choice(current.size, _HOT_PIXELS)] = random.uniform(2000, 40_000, _HOT_PIXELS)
    return current


def _write_fits(path: Path, counts: np.ndarray, cards: dict) -> None:
    layout = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 2, "NAXIS1": SHAPE[1], "NAXIS2": SHAPE[0]}
    header = "".join(card_of(*card) for card in (layout | {"BZERO": _SIGNED_ZERO} | cards).items())
    data = (np.rint(counts).clip(0, _WHITE) - _SIGNED_ZERO).astype(">i2").tobytes()
    path.write_bytes(header_bytes(header) + data + bytes(-len(data) % BLOCK))
