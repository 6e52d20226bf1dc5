"""Each method's speed on one core, as a ratio to a peer that is timed in turn with it.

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

Calls = dict[str, Callable[[], Any]]
OPENCV, AHD = "OpenCV bilinear", "LibRaw AHD"
TARGETS = {
    **dict.fromkeys(("bilinear", "malvar", "luo", "wang", "zhou"), (OPENCV, 1.0)),
    **dict.fromkeys(("acp", "xia", "gbtf"), (AHD, 15.0)),
    **dict.fromkeys(("mg", "fde"), (AHD, 10.0)),
    **dict.fromkeys(("ri", "mlri"), (AHD, 3.0)),
    "bayesian": (AHD, 2.5),
    **dict.fromkeys(("ari", "iari"), (AHD, 0.05)),
    "learned": (AHD, 0.15),
    "learned-fast": (AHD, 1.5),
}


def best_seconds(calls: Calls, budget: float) -> dict[str, float]:
    """The least time of each call. They take turns, so that noise strikes all alike."""
    best = dict.fromkeys(calls, np.inf)
    deadline, rounds = time.perf_counter() + budget, 0
    while rounds < 2 or time.perf_counter() < deadline:
        for name, call in calls.items():
            spent = 0.0
            while spent < budget / 30:
                started = time.perf_counter()
                call()
                seconds = time.perf_counter() - started
                best[name], spent = min(best[name], seconds), spent + seconds
        rounds += 1
    return best


def ours(method: str, cfa: np.ndarray, **changes: Any) -> Callable[[], Any]:
    options = {"white_level": WHITE, "channel_axis": 0, "threads": 1, **changes}
    return functools.partial(demosaic.demosaic, cfa, PATTERN, method, **options)


def benchmark(method: str, cfa: np.ndarray, rivals: Calls, budget: float) -> float:
    """Print a row of the table, and return the speed as a multiple of AHD's."""
    peer, target = TARGETS.get(method, (AHD, None))
    calls = {**rivals, "ours": ours(method, cfa)}
    if target:
        calls["channel-last"] = ours(method, cfa, channel_axis=-1)
        calls["uint8"] = ours(method, (cfa >> 4).astype(np.uint8), white_level=255)
        calls["flat"] = ours(method, np.full_like(cfa, 1000))
        calls["black"] = ours(method, np.zeros_like(cfa))
        calls["all cores"] = ours(method, cfa, threads=None)
    seconds = best_seconds(calls, budget)
    own = seconds["ours"]
    row = f"{method:14}{cfa.size / own / 1e6:8.1f}{seconds[peer] / own:8.2f}x {peer:16}"
    if target:
        row += f"{target:6g}x {'met' if seconds[peer] / own >= target else 'MISSED':7}"
        row += f"{seconds['channel-last'] / own:9.2f}{seconds['uint8'] / own:7.2f}"
        row += f"{max(seconds['flat'], seconds['black']) / own:7.2f}{own / seconds['all cores']:8.2f}x"
    print(row, flush=True)
    return seconds[AHD] / own


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="default: those with a target")
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--seconds", type=float, default=4, help="for each method")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args()

    cfa = patchwork((options.side, options.side))
    rivals: Calls = {OPENCV: functools.partial(peers.opencv, cfa), AHD: peers.libraw_ahd(cfa, WHITE)}
    for name, seconds in best_seconds(rivals, options.seconds).items():
        print(f"{name}: {cfa.size / seconds / 1e6:.1f} MP/s")
    print(f"{'':61}time against 16-bit planar")
    print(
        f"{'method':14}{'MP/s':>8}{'speed':>9} {'against':16}{'target':>7}{'':8}"
        f"{'ch. last':>9}{'uint8':>7}{'flat':>7}{'cores':>9}"
    )
    methods = options.methods or [name for name in demosaic.list_methods() if name in TARGETS]
    speeds = {method: benchmark(method, cfa, rivals, options.seconds) for method in methods}
    if options.plot:
        from quality_plot import plot

        others: Calls = {
            "OpenCV VNG": functools.partial(peers.opencv, (cfa >> 4).astype(np.uint8), "_VNG"),
            "colour Malvar": functools.partial(peers.colour_demosaicing, cfa, "Malvar2004"),
            "colour Menon": functools.partial(peers.colour_demosaicing, cfa),
        }
        times = best_seconds(rivals | others, options.seconds)
        plot(options.plot, speeds, {name: times[AHD] / each for name, each in times.items()})


if __name__ == "__main__":
    main()
