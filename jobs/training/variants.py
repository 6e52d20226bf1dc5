"""Random variants of a reference, so that a few photographs stand for many cameras and subjects."""

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

SIDE = 256
LUMA = np.array([0.299, 0.587, 0.114], np.float32)
GAMMA = 2.2
SWAPPED = 0.5  # the share of variants whose channels are shuffled
Random = np.random.Generator


def crop(image: np.ndarray, rng: Random, reduce: bool) -> np.ndarray:
    """A square of (3, y, x) integers, flipped or transposed, as floats from 0 to 1."""
    shortest = min(image.shape[1:])
    side = SIDE
    if reduce and rng.random() < (0.75 if shortest > 3 * SIDE else 0.35):
        side = min(shortest, round(SIDE * rng.uniform(1.2, 3 if shortest > 3 * SIDE else 2)))

    def anywhere() -> np.ndarray:
        top, left = (rng.integers(n - side + 1) for n in image.shape[1:])
        return image[:, top : top + side, left : left + side]

    # Sky teaches little, so the busier of two squares is taken.
    square = max(anywhere(), anywhere(), key=lambda each: np.diff(each[1, ::8].astype(np.float32)).std())
    rgb = square.astype(np.float32) / np.iinfo(image.dtype).max
    if side != SIDE:
        kernel = Image.Resampling.LANCZOS if rng.random() < 0.6 else Image.Resampling.BOX
        planes = [np.asarray(Image.fromarray(plane).resize((SIDE, SIDE), kernel)) for plane in rgb]
        rgb = np.stack(planes).clip(0, 1)
    rgb = rgb[:, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    return np.ascontiguousarray(rgb.transpose(0, 2, 1) if rng.random() < 0.5 else rgb)


def _luma(rgb: np.ndarray) -> np.ndarray:
    return np.tensordot(LUMA, rgb, 1)


def _sharpened(plane: np.ndarray, amount: float) -> np.ndarray:
    return plane + amount * (plane - gaussian_filter(plane, 0.8, radius=2))


def soft_chroma(rgb: np.ndarray, rng: Random) -> np.ndarray:
    """As after chroma subsampling and sharpening: nearly all fine detail is grey."""
    luma, sigma = _luma(rgb), rng.uniform(0.6, 1.6)
    chroma = gaussian_filter(rgb - luma, (0, sigma, sigma), truncate=3)
    return _sharpened(luma, rng.uniform(0, 1.2)) + rng.uniform(0.5, 1.1) * chroma


def vivid(rgb: np.ndarray, rng: Random) -> np.ndarray:
    """Saturated, with channels that differ in tone curve and focus: they predict each other poorly."""
    luma = _luma(rgb)
    rgb = (luma + rng.uniform(1, 2) * (rgb - luma)).clip(0, 1)
    if rng.random() < 0.5:
        rgb = rgb ** np.exp(rng.normal(0.1, 0.25, (3, 1, 1))).astype(np.float32)
        rgb = rgb * rng.uniform(0.6, 1, (3, 1, 1)).astype(np.float32)
    if rng.random() < 0.5:
        rgb = np.stack([_sharpened(plane, rng.uniform(-0.6, 0.4)) for plane in rgb])
    return rgb


def linear(rgb: np.ndarray, rng: Random) -> np.ndarray:
    """Linear light, before white balance."""
    gains = np.array([rng.uniform(0.4, 1), 1, rng.uniform(0.4, 1)], np.float32)
    return rgb.clip(0, 1) ** GAMMA * gains[:, None, None]


def noisy(rgb: np.ndarray, rng: Random) -> np.ndarray:
    """With mild read noise and shot noise."""
    sigma = rng.uniform(0.5, 4) / 255 * np.sqrt(0.1 + rgb.clip(0, 1))
    return rgb + sigma * rng.standard_normal(rgb.shape, np.float32)


def quantised(rgb: np.ndarray, eight_bit: bool) -> np.ndarray:
    """As uint16."""
    steps = 255 if eight_bit else 65535
    return (rgb.clip(0, 1) * steps + 0.5).astype(np.uint16) * np.uint16(65535 // steps)


def restyled(rgb: np.ndarray, rng: Random, swapped: float = SWAPPED) -> np.ndarray:
    if rng.random() < swapped:
        rgb = rgb[rng.permutation(3)]
    style = rng.random()
    return soft_chroma(rgb, rng) if style < 0.35 else vivid(rgb, rng) if style < 0.7 else rgb


def star_field(rgb: np.ndarray, rng: Random) -> np.ndarray:
    """Linear light: stars of many sizes of flux on a dim sky, with the blurred image as a nebula."""
    count, colour = int(np.exp(rng.uniform(4, 7))), rng.uniform(0.5, 1, (3, 1, 1))
    width = rng.uniform(0.55, 2)  # the deviation of a star's core, in pixels
    peaks = 0.004 / rng.uniform(1e-3, 1, count) ** rng.uniform(0.7, 1.2)
    warmth = np.exp(np.outer([1, 0, -1], rng.normal(0, 0.3, count)))
    centres = rng.uniform(0, SIDE, (2, count, 1))
    sky = rng.uniform(0.01, 0.15) + rng.uniform(0, 0.1) * gaussian_filter(rgb.clip(0, 1) ** GAMMA, (0, 2, 2))
    for spread, share in ((width, 0.92), (2.5 * width, 0.08)):  # the core and the wings
        down, across = np.exp(-0.5 * ((np.arange(SIDE) - centres) / spread) ** 2)
        sky = sky + share * (down.T * (peaks * warmth)[:, np.newaxis]) @ across
    return (colour * sky).astype(np.float32)


def variant(image: np.ndarray, rng: Random, restyle: bool, swapped: float = SWAPPED) -> np.ndarray:
    """A (3, SIDE, SIDE) uint16 reference. Unless `restyle`, it is only cut and turned."""
    rgb = crop(image, rng, restyle)
    if not restyle:
        return quantised(rgb, eight_bit=False)
    rgb = restyled(rgb, rng, swapped)
    is_linear = rng.random() < 0.1
    if is_linear:
        rgb = linear(rgb, rng)
    if rng.random() < 0.2:
        rgb = noisy(rgb, rng)
    return quantised(rgb, eight_bit=not is_linear)
