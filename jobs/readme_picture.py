"""Draws the README's picture: a generated scene, its mosaic, and what the three presets make of it."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import demosaic

SIDE, PATTERN = 72, "RGGB"
_SAMPLES = 8  # along each side of a pixel


def scene() -> np.ndarray:
    """A grey Siemens star, whose centre is too fine for the sensor, and coloured discs."""
    y, x = np.mgrid[-1 : 1 : SIDE * _SAMPLES * 1j, -1 : 1 : SIDE * _SAMPLES * 1j]
    spokes = np.sin(28 * np.arctan2(y + 0.55, x + 1.25)) > 0
    rgb = np.where(spokes[..., None], (215, 210, 195), (50, 50, 55))
    for row, column, colour in [(0.55, 0.5, (200, 50, 45)), (-0.5, 0.62, (45, 105, 190))]:
        rgb[np.hypot(y - row, x - column) < 0.3] = colour
    return rgb.reshape(SIDE, _SAMPLES, SIDE, _SAMPLES, 3).mean((1, 3)).round().astype(np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, metavar="FILE.png")
    output = parser.parse_args().output

    truth = scene()
    cfa = demosaic.mosaic(truth, PATTERN)
    filters = demosaic.mosaic(np.broadcast_to(np.arange(3), truth.shape), PATTERN)
    panels = {"scene": truth, "mosaic": truth * (filters[..., None] == np.arange(3))}
    for preset in ("fast", "balanced", "best"):
        rgb = demosaic.demosaic(cfa, PATTERN, preset)
        score = demosaic.metrics.cpsnr(truth, rgb, peak=255)
        panels[f"{preset} ({demosaic.get_method(preset).name}), {score:.1f} dB"] = rgb

    figure = Figure(figsize=(12, 2.7), layout="constrained")
    for axes, (title, rgb) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(rgb, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    main()
