"""Print the scores in docs/methods.md: mean CPSNR on Kodak and McMaster.

The protocol is GRBG, images upright, 8-bit output, and a 10-pixel border left out.
"""

import argparse

import imagecodecs
import numpy as np
from image_sets import SETS, find_images

import demosaic
from demosaic.core.errors import DemosaicError
from demosaic.metrics import cpsnr

PATTERN = "GRBG"
BORDER = 10
# As floats with white at 1: the exponent, the gain, and the deviation of the noise.
LIGHTS = {
    "linear": (2.2, 1, 0),
    "dark": (2.2, 1 / 64, 0),
    "noisy": (1, 1, 0.01),
    "linear-noisy": (2.2, 1, 0.005),
}
SLOWEST = 10  # seconds per megapixel; a slower method is scored only when named


def centre(rgb: np.ndarray, side: int | None) -> np.ndarray:
    if side is None:
        return rgb
    top, left = (max(n - side, 0) // 4 * 2 for n in rgb.shape[:2])
    return rgb[top : top + side, left : left + side]


def score(method: str, rgb: np.ndarray, light: str | None) -> float:
    if light is None:
        result = demosaic.demosaic(demosaic.mosaic(rgb, PATTERN), PATTERN, method)
        return cpsnr(rgb, result, peak=255, border=BORDER)
    gamma, gain, sigma = LIGHTS[light]
    clean = (gain * (rgb / 255) ** gamma).astype(np.float32)
    cfa = demosaic.mosaic(clean, PATTERN)
    cfa += sigma * np.random.default_rng(0).standard_normal(cfa.shape, np.float32)
    return cpsnr(clean, demosaic.demosaic(cfa, PATTERN, method), peak=gain, border=BORDER)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, all but those that take hours")
    parser.add_argument("--crop", type=int, metavar="SIDE", help="score only a square at each image's centre")
    parser.add_argument("--light", choices=LIGHTS, help="change the images as a sensor would see them")
    parser.add_argument("--mirror", metavar="URL", help="where to fetch images that DEMOSAIC_DATA lacks")
    options = parser.parse_args()
    if options.crop is not None and options.crop <= 2 * BORDER:
        parser.error(f"--crop must be more than {2 * BORDER}, to leave something inside the border.")
    try:
        methods = [demosaic.get_method(name) for name in options.methods or demosaic.list_methods()]
        sets = [
            [centre(imagecodecs.imread(path), options.crop) for path in find_images(stems, options.mirror)]
            for stems in SETS.values()
        ]
    except DemosaicError as error:
        parser.error(str(error))
    print("| Method | Halo |", " | ".join(SETS), "|\n|---|--:|--:|--:|")
    for method in methods:
        if options.methods or method.seconds_per_megapixel <= SLOWEST:
            means = [np.mean([score(method.name, rgb, options.light) for rgb in images]) for images in sets]
            scores = " | ".join(f"{mean:.2f}" for mean in means)
            print(f"| `{method.name}` | {method.halo} | {scores} |", flush=True)


if __name__ == "__main__":
    main()
