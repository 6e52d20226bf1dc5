"""Draws the pictures in the guides and in docs/files.md, from the outputs of those pages' own examples."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.io import fits
from manual_examples import DOCS, run_examples
from matplotlib.figure import Figure
from PIL import Image

Panels = dict[str, np.ndarray]
_WIDTH_INCHES, _TITLE_INCHES = 10, 0.4


def raws(folder: Path) -> Panels:
    names = ("pictures/dawn.jpg", "pictures/tall.jpg", "pictures/dusk.jpg", "smooth.jpg")
    return {name: _read(folder / name) for name in names}


def night(folder: Path) -> Panels:
    def stretched(name: str) -> np.ndarray:
        rgb = np.moveaxis(fits.getdata(folder / name), 0, -1).astype(float)
        return (np.arcsinh((rgb - np.median(rgb) + 90) / 200) / 2).clip(0, 1)

    return {"plain.fits": stretched("plain.fits"), "stack.fits": stretched("stack.fits")}


def slide(folder: Path) -> Panels:
    return {name: _read(folder / name) for name in ("slide.zarr.preview.png", "trial.tif")}


GUIDES: list[Callable[[Path], Panels]] = [raws, night, slide]


def _read(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image)


def _draw(panels: Panels, path: Path) -> None:
    """Side by side, at one height."""
    widths = [rgb.shape[1] / rgb.shape[0] for rgb in panels.values()]
    figure = Figure((_WIDTH_INCHES, _WIDTH_INCHES / sum(widths) + _TITLE_INCHES), layout="constrained")
    row = figure.subplots(1, len(panels), width_ratios=widths)
    for axes, (title, rgb) in zip(row, panels.items(), strict=True):
        axes.imshow(rgb)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(path, dpi=130, pil_kwargs={"quality": 85, "subsampling": 0})


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for guide in GUIDES:
            page, folder = DOCS / f"guides/{guide.__name__}.md", Path(scratch, guide.__name__)
            folder.mkdir()
            run_examples(page, folder)
            _draw(guide(folder), page.with_suffix(".jpg"))
        for words in (["samples", ".", "frame"], ["inspect", "frame.tif", "--preview", "patterns.png"]):
            subprocess.run([sys.executable, "-m", "demosaic", *words], cwd=scratch, check=True)
        with Image.open(Path(scratch, "patterns.png")) as sheet:
            sheet.convert("RGB").save(DOCS / "patterns.jpg", quality=85, subsampling=0)


if __name__ == "__main__":
    main()
