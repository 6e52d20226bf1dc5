"""Scores under the papers' protocols, computed apart from the package's own metrics."""

import csv
import functools
from pathlib import Path

import imagecodecs
import numpy as np

import demosaic

PUBLISHED = Path(__file__).parents[2] / "jobs" / "published"


@functools.cache
def photographs(folder):
    return {
        path.stem: imagecodecs.imread(path)
        for path in sorted(folder.iterdir())
        if path.suffix in (".png", ".tif")
    }


@functools.cache
def published(paper, table=None):
    """Figures by (image, method, metric). Name the table where several hold one metric."""
    with open(PUBLISHED / f"{paper}.csv") as file:
        return {
            (row["image"], row["method"], row["metric"]): float(row["value"])
            for row in csv.DictReader(file)
            if table in (None, row["table"])
        }


def psnr(reference, result, border=0, peak=255):
    inner = np.s_[border : -border or None, border : -border or None]
    return 10 * np.log10(peak**2 / np.mean((reference[inner].astype(float) - result[inner]) ** 2))


def restored(rgb, method, pattern="GRBG", **options):
    return demosaic.demosaic(demosaic.mosaic(rgb, pattern), pattern, method, **options)


def mean_cpsnr(folder, method):
    """GRBG, upright, a 10-pixel border, 8-bit output."""
    return np.mean([psnr(rgb, restored(rgb, method), border=10) for rgb in photographs(folder).values()])


def with_edge_sample_repeated(rgb, method):
    halo = demosaic.get_method(method).halo
    cfa = np.pad(demosaic.mosaic(rgb, "RGGB"), halo, mode="symmetric")
    return demosaic.demosaic(cfa, "RGGB", method)[halo:-halo, halo:-halo]
