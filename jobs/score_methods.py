"""Print the scores in docs/methods.md: mean CPSNR on Kodak and McMaster.

The protocol is GRBG, images upright, 8-bit output, and a 10-pixel border left out.
"""

import argparse
from collections.abc import Sequence

import imagecodecs
import numpy as np
from image_sets import find_images

import demosaic
from demosaic.errors import DemosaicError
from demosaic.metrics import cpsnr

SETS = {"Kodak": [f"kodim{k:02}" for k in range(1, 25)], "McMaster": [f"mcm{k:02}" for k in range(1, 19)]}
PATTERN = "GRBG"
BORDER = 10
SLOWEST = 10  # seconds per megapixel; a slower method is scored only when named


def centre(rgb: np.ndarray, side: int | None) -> np.ndarray:
    if side is None:
        return rgb
    top, left = (max(n - side, 0) // 4 * 2 for n in rgb.shape[:2])
    return rgb[top : top + side, left : left + side]


def mean_cpsnr(method: str, images: Sequence[np.ndarray]) -> float:
    results = (demosaic.demosaic(demosaic.mosaic(rgb, PATTERN), PATTERN, method) for rgb in images)
    return float(
        np.mean([cpsnr(*pair, peak=255, border=BORDER) for pair in zip(images, results, strict=True)])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, all but those that take hours")
    parser.add_argument("--crop", type=int, metavar="SIDE", help="score only a square at each image's centre")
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
            scores = " | ".join(f"{mean_cpsnr(method.name, images):.2f}" for images in sets)
            print(f"| `{method.name}` | {method.halo} | {scores} |", flush=True)


if __name__ == "__main__":
    main()
