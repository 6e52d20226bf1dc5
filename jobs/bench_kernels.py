"""Each method's speed on one core, as a ratio to a peer that is timed in turn with it, at the same dtype.

With --plot it also scores every method and peer on Kodak and McMaster, and draws quality against speed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # for LibRaw, which reads it on loading

import argparse
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peers
from gigapixel import PATTERN, WHITE, patchwork

import demosaic
from demosaic.core.cfa import CFA
from demosaic.core.corrections import FlatLevels
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.pipeline.balance import Balance
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.colour import Colour
from demosaic.pipeline.stage import Block
from demosaic.write.interleaving import interleave

Calls = dict[str, Callable[[], Any]]
OPENCV, AHD = "OpenCV bilinear", "LibRaw AHD"
LINEAR = ("bilinear", "malvar", "zhou")
OTHERS = (
    "acp",
    "hoi",
    "xia",
    "gbtf",
    "rcd",
    "fde",
    "bayesian",
    "ri",
    "mlri",
    "learned-fast",
    "learned",
    "joint",
    "iari",
)
SIGMA = 5
_TURN_SECONDS, _LEAST_ROUNDS = 0.05, 3


def typical_seconds(calls: Calls, budget: float) -> dict[str, float]:
    """Each call's median time. They take short turns, so that a slow spell strikes all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()  # compiles
    deadline, rounds = time.perf_counter() + budget, 0
    while rounds < _LEAST_ROUNDS or time.perf_counter() < deadline:
        for name, call in calls.items():
            turn_ends = time.perf_counter() + _TURN_SECONDS
            while (started := time.perf_counter()) < turn_ends:
                call()
                times[name].append(time.perf_counter() - started)
        rounds += 1
    return {name: float(np.median(each)) for name, each in times.items()}


def ours(method: str, cfa: np.ndarray, **params: Any) -> Callable[[], Any]:
    white = 255 if cfa.dtype == np.uint8 else WHITE
    return functools.partial(demosaic.demosaic, cfa, PATTERN, method, white_level=white, threads=1, **params)


def compare(
    methods: list[str], cfa: np.ndarray, peer: str, theirs: Callable[[], Any], each: float, **params: Any
) -> dict[str, float]:
    """Print a row for each method, and return their speeds as multiples of the peer's."""
    calls = {peer: theirs} | {method: ours(method, cfa, **params) for method in methods}
    seconds = typical_seconds(calls, each * len(methods))
    for name, own in seconds.items():
        print(
            f"{name:16}{cfa.dtype.name:7}{cfa.size / own / 1e6:8.1f} MP/s{seconds[peer] / own:8.2f}x {peer}",
            flush=True,
        )
    return {method: seconds[peer] / seconds[method] for method in methods}


def stages(cfa: np.ndarray) -> Calls:
    """Those around the method, from a calibrated raw to 16-bit sRGB as TIFF stores it."""
    sensor = Sensor(CFA(PATTERN), (64.0,) * 4, WHITE, flat_levels=FlatLevels(None, (2000.0,) * 4)).told(
        "the benchmark",
        white_balance=(2.0, 1.0, 1.5),
        camera_to_srgb=((1.6, -0.4, -0.2), (-0.2, 1.5, -0.3), (0, -0.5, 1.5)),
    )
    info = ImageInfo(shape=(cfa.shape[0], cfa.shape[1]), dtype=cfa.dtype, sensor=sensor)
    whole, colour = info.bounds, Colour("srgb", cfa.dtype)
    raw = Block(
        cfa,
        whole,
        info,
        masters={"dark": Block(cfa >> 6, whole, info), "flat": Block(cfa | 2048, whole, info)},
    )
    calibrated = Block(Calibrate(False).apply(raw, whole), whole, Calibrate(False).describe(info))
    planes = Block(np.stack([calibrated.pixels] * 3), whole, info)
    developed, pixels = colour.apply(planes, whole), np.empty((*cfa.shape, 3), cfa.dtype)
    return {
        "calibration": lambda: Calibrate(False).apply(raw, whole),
        "balance": lambda: Balance(True).apply(calibrated, whole),
        "colour": lambda: colour.apply(planes, whole),
        "interleaving": lambda: interleave(developed, pixels, less_left=True),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=[*LINEAR, *OTHERS])
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--seconds", type=float, default=3, help="for each method")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args()

    cfa = patchwork((options.side, options.side))
    narrow, ahd = (cfa >> 4).astype(np.uint8), peers.libraw_ahd(cfa, WHITE)
    for mosaic in (narrow, cfa) if (linear := [one for one in options.methods if one in LINEAR]) else ():
        compare(linear, mosaic, OPENCV, functools.partial(peers.opencv, mosaic), options.seconds)
    speeds = compare(options.methods, cfa, AHD, ahd, options.seconds)
    if "joint" in options.methods:
        grain = np.random.default_rng(0).normal(0, SIGMA * WHITE / 255, cfa.shape)
        print(f"With noise of sigma {SIGMA} to remove:")
        compare(
            ["joint"], (cfa + grain).clip(0, WHITE).astype(cfa.dtype), AHD, ahd, options.seconds, sigma=SIGMA
        )
    seconds = typical_seconds(stages(cfa), options.seconds)
    for name, own in (*seconds.items(), ("those together", sum(seconds.values()))):
        print(f"{name:23}{cfa.size / own / 1e6:8.1f} MP/s")
    if options.plot:
        from quality_plot import plot

        others: Calls = {
            AHD: ahd,
            OPENCV: functools.partial(peers.opencv, cfa),
            "OpenCV VNG": functools.partial(peers.opencv, narrow, "_VNG"),
            "colour Malvar": functools.partial(peers.colour_demosaicing, cfa, "Malvar2004"),
            "colour Menon": functools.partial(peers.colour_demosaicing, cfa),
        }
        times = typical_seconds(others, options.seconds)
        plot(options.plot, speeds, {name: times[AHD] / each for name, each in times.items()})


if __name__ == "__main__":
    main()
