"""Print the table in docs/denoising.md: what removing noise does to stars of each brightness.

White stars lie on an even sky, with shot and read noise. The same field is also developed without its stars
and with the same draws of noise, which gives each star's own sky and the threshold of detection.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

import demosaic
from demosaic.core.errors import DemosaicError
from demosaic.core.noise_profile import NoiseProfile
from demosaic.methods.registry import methods_for

WHITE, SKY = 65535, 1000  # electrons
NOISE = NoiseProfile(sigma=5, shot=1)
SKY_DEVIATION = float(NOISE.variances(np.array(SKY))) ** 0.5
PEAKS = (1, 2, 4, 8, 32, 256)  # in deviations of the sky
SPACING = 32  # pixels between stars
APERTURE = 2  # its radius, in the stars' widths
FALSE_ALARMS = 0.001  # the share of blank sky that passes for a star
WIDTH_IN_DEVIATIONS = (8 * np.log(2)) ** 0.5


@dataclass(frozen=True)
class StarField:
    light: np.ndarray  # of stars whose peak is 1
    apertures: np.ndarray
    centres: tuple[np.ndarray, ...]  # the pixel nearest to each star
    deviation: float  # of the stars' Gaussian profile, in pixels
    draws: np.ndarray  # of unit noise

    @classmethod
    def drawn(cls, across: int, width: float) -> "StarField":
        """One star near the middle of each square of a grid, at any place on the pattern."""
        random, deviation = np.random.default_rng(0), width / WIDTH_IN_DEVIATIONS
        places = (np.indices((across, across)) + 0.5) * SPACING + random.uniform(-3, 3, (2, across, across))
        offsets = np.indices((across * SPACING,) * 2) - places.repeat(SPACING, 1).repeat(SPACING, 2)
        distances = np.hypot(*offsets)
        return cls(
            light=np.exp(-0.5 * (distances / deviation) ** 2),
            apertures=distances <= APERTURE * width,
            centres=tuple(places.round().astype(int)),
            deviation=deviation,
            draws=random.standard_normal(distances.shape),
        )

    def developed(self, peak: float, **options: Any) -> np.ndarray:
        """The mean of the channels, above the sky and in its deviations."""
        electrons = SKY + peak * SKY_DEVIATION * self.light
        mosaic = (electrons + self.draws * NOISE.variances(electrons) ** 0.5).astype(np.float32)
        image = demosaic.develop(mosaic, white_level=WHITE, **options).values
        return (image.mean(axis=-1, dtype=np.float64) - SKY) / SKY_DEVIATION


def measured(field: StarField, **options: Any) -> tuple[float, dict[str, list[float]]]:
    """The deviation that is left in the sky, and each measure's share at each peak."""
    blank = field.developed(0, **options)
    # Filtering by the stars' own profile is the best test for a star in white noise.
    threshold = np.quantile(ndimage.gaussian_filter(blank, field.deviation), 1 - FALSE_ALARMS)
    images = {peak: field.developed(peak, **options) for peak in PEAKS}

    def kept(where: Any) -> list[float]:
        return [(images[peak] - blank)[where].sum() / (peak * field.light[where].sum()) for peak in PEAKS]

    filtered = (ndimage.gaussian_filter(image, field.deviation) for image in images.values())
    found = [np.mean(image[field.centres] > threshold) for image in filtered]
    return blank.std(), {"Flux": kept(field.apertures), "Peak": kept(field.centres), "Found": found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, all that can denoise")
    parser.add_argument("--pattern", default="RGGB")
    parser.add_argument("--width", type=float, default=2.5, help="of a star at half maximum, in pixels")
    parser.add_argument("--across", type=int, default=24, help="the stars along each side of the field")
    parser.add_argument("--auto", action="store_true", help="measure the noise, in place of being told it")
    options = parser.parse_args()
    if options.across < 2 or not 1 <= options.width <= 6:
        parser.error("Give --across of 2 or more, and --width from 1 to 6.")
    field = StarField.drawn(options.across, options.width)
    denoise = "auto" if options.auto else NOISE.in_levels(WHITE)[:2]
    runs: dict[str, dict[str, Any]] = {"`fast`, with no denoising": {"method": "fast"}}
    for name in options.methods or methods_for(denoising=True):
        runs[f"`{name}`"] = {"method": name, "denoise": denoise}

    print("| Method | Grain | Measure |", " | ".join(f"{peak}σ" for peak in PEAKS), "|")
    print("|---|--:|---|" + "--:|" * len(PEAKS))
    for title, settings in runs.items():
        try:
            grain, rows = measured(field, pattern=options.pattern, **settings)
        except DemosaicError as error:
            parser.error(str(error))
        for number, (measure, shares) in enumerate(rows.items()):
            heads = "|" if number else f"{title} | {grain:.2f}σ"
            print(f"| {heads} | {measure} |", " | ".join(f"{share:.0%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main()
