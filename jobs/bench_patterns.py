"""The methods for X-Trans on one core, against LibRaw's Markesteijn; and a whole job's memory.

With --scores it prints the table of docs/sensors.md instead.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # for LibRaw, which reads it on loading

import argparse
import functools
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
import peers
import skimage.data
import xarray as xr
from bench_kernels import Calls, typical_seconds
from image_sets import SETS, find_images
from measure import demosaic_command, measure

import demosaic
from demosaic.core.cfa import CFA
from demosaic.core.filters import nominal_matrix
from demosaic.methods.registry import methods_for
from demosaic.metrics import cpsnr

XTRANS, WHITE, BORDER = "xtrans", 4095, 10
PEER = "Markesteijn"
METHODS = ("linear", "mixture", "joint")
_PATTERNS = (XTRANS, "quad-RGGB", "nona-RGGB", "CY/GM", "WBWG/BWGW/WGWR/GWRW", "RCCB")
SCORED = [(pattern, 0) for pattern in _PATTERNS]
SCORED += [("RGGB", 10), (XTRANS, 10), ("quad-RGGB", 10)]
_LEAST_FOR_LIBRAW = 516  # rows and columns, in whole periods


def photograph(height: int, width: int) -> np.ndarray:
    """A 12-bit X-Trans mosaic. The mixture's time depends on the scene, so it is a real one."""
    cfa = demosaic.mosaic(skimage.data.astronaut()[:510, :510], XTRANS).astype(np.uint16) * 16
    return np.pad(cfa, [(0, max(0, side - 510)) for side in (height, width)], "wrap")[:height, :width].copy()


def print_speeds(side: int, budget: float) -> None:
    cfa = photograph(side, side)
    ours = functools.partial(demosaic.demosaic, cfa, XTRANS, white_level=WHITE, channel_axis=0, threads=1)
    calls: Calls = {PEER: peers.libraw_ahd(cfa, WHITE, XTRANS)}
    for method in METHODS:
        calls[method] = functools.partial(ours, method)
        calls[f"{method}, sigma=5"] = functools.partial(ours, method, sigma=5)
    seconds = typical_seconds(calls, budget)
    for name, own in seconds.items():
        print(f"{name:18}{cfa.size / own / 1e6:7.1f} MP/s{seconds[PEER] / own:7.1f}x {PEER}", flush=True)


def print_job(side: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "frame.npy", Path(folder) / "frame.tif"
        np.save(source, photograph(2 * side, 3 * side))
        options = ("--pattern", XTRANS, "--white-balance", "grey-world", "--srgb")
        usage = measure(demosaic_command("convert", source, "-o", output, *options))
    print(f"{6 * side**2 / 1e6:.0f} megapixels to an sRGB TIFF with mixture: {usage}")


def restored(rgb: np.ndarray, pattern: str, method: str, sigma: float) -> np.ndarray:
    labelled = xr.DataArray(rgb.astype(np.float32), {"channel": list("RGB")}, ("y", "x", "channel"))
    cfa = demosaic.mosaic(labelled, pattern).values
    if method == PEER:
        padded = np.pad(cfa, [(0, max(0, _LEAST_FOR_LIBRAW - side)) for side in cfa.shape])
        return peers.libraw_ahd(padded, 255, pattern)()[: len(rgb), : rgb.shape[1]] / 257
    cfa += sigma * np.random.default_rng(0).standard_normal(cfa.shape, np.float32)
    channels = demosaic.demosaic(cfa, pattern, method, white_level=255, sigma=sigma)
    return channels @ np.asarray(nominal_matrix(CFA(pattern).channels)).T


def print_scores() -> None:
    sets = [[imagecodecs.imread(path) for path in find_images(stems)] for stems in SETS.values()]

    def scores(pattern: str, method: str, sigma: float) -> str:
        def one(rgb: np.ndarray) -> float:
            result = np.floor(restored(rgb, pattern, method, sigma) + 0.5).clip(0, 255)
            return cpsnr(rgb, result, peak=255, border=BORDER)

        return " / ".join(f"{np.mean(list(map(one, images))):.2f}" for images in sets)

    print("| Pattern | Noise | `linear` | `mixture` | `joint` |\n|---|--:|---|---|---|")
    for pattern, sigma in SCORED:
        row = (scores(pattern, name, sigma) if name in methods_for(CFA(pattern)) else "" for name in METHODS)
        print(f"| `{pattern}` | {sigma} | {' | '.join(row)} |", flush=True)
    print(f"{PEER} on X-Trans: {scores(XTRANS, PEER, 0)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048, help="at least 512")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--scores", action="store_true")
    options = parser.parse_args()
    if options.scores:
        print_scores()
    else:
        print_speeds(options.side, options.seconds)
        print_job(options.side)


if __name__ == "__main__":
    main()
