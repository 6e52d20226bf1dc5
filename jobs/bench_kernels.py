"""Each method's speed on one core, as a ratio to a peer that is timed in turn with it.

With --plot it also scores every method and peer on Kodak and McMaster, and draws quality against speed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # for LibRaw, which reads it on loading

import argparse
import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import peers
from gigapixel import PATTERN, WHITE, patchwork

import demosaic

Calls = dict[str, Callable[[], Any]]
OPENCV, AHD = "OpenCV bilinear", "LibRaw AHD"
_TURN_SECONDS, _LEAST_ROUNDS = 0.05, 3
_SECOND_THREAD = ThreadPoolExecutor(1)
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


def ours(method: str, cfa: np.ndarray, **changes: Any) -> Callable[[], Any]:
    options = {"white_level": WHITE, "channel_axis": 0, "threads": 1, **changes}
    return functools.partial(demosaic.demosaic, cfa, PATTERN, method, **options)


def twice_at_once(call: Callable[[], Any]) -> None:
    """Two calls share nothing, so they show what two of this machine's cores can give."""
    other = _SECOND_THREAD.submit(call)
    call()
    other.result()


def benchmark(method: str, cfa: np.ndarray, rivals: Calls, budget: float) -> float:
    """Print a row of the table, and return the speed as a multiple of AHD's."""
    peer, target = TARGETS.get(method, (AHD, None))
    calls = {**rivals, "ours": ours(method, cfa)}
    if target:
        calls["channel-last"] = ours(method, cfa, channel_axis=-1)
        calls["uint8"] = ours(method, (cfa >> 4).astype(np.uint8), white_level=255)
        calls["flat"] = ours(method, np.full_like(cfa, 1000))
        calls["black"] = ours(method, np.zeros_like(cfa))
        calls["two threads"] = ours(method, cfa, threads=2)
        calls["two calls"] = functools.partial(twice_at_once, ours(method, cfa))
    seconds = typical_seconds(calls, budget)
    own = seconds["ours"]
    row = f"{method:14}{cfa.size / own / 1e6:8.1f}{seconds[peer] / own:8.2f}x {peer:16}"
    if target:
        row += f"{target:6g}x {'met' if seconds[peer] / own >= target else 'MISSED':7}"
        row += f"{seconds['channel-last'] / own:9.2f}{seconds['uint8'] / own:7.2f}"
        row += f"{max(seconds['flat'], seconds['black']) / own:7.2f}{own / seconds['two threads']:10.2f}x"
        row += f"{2 * own / seconds['two calls']:8.2f}x"
    print(row, flush=True)
    return seconds[AHD] / own


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="default: those with a target")
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--seconds", type=float, default=20, help="for each method")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args()

    cfa = patchwork((options.side, options.side))
    rivals: Calls = {OPENCV: functools.partial(peers.opencv, cfa), AHD: peers.libraw_ahd(cfa, WHITE)}
    for name, seconds in typical_seconds(rivals, options.seconds).items():
        print(f"{name}: {cfa.size / seconds / 1e6:.1f} MP/s")
    print(f"{'':61}time against 16-bit planar")
    print(
        f"{'method':14}{'MP/s':>8}{'speed':>9} {'against':16}{'target':>7}{'':8}"
        f"{'ch. last':>9}{'uint8':>7}{'flat':>7}{'2 threads':>11}{'2 calls':>9}"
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
        times = typical_seconds(rivals | others, options.seconds)
        plot(options.plot, speeds, {name: times[AHD] / each for name, each in times.items()})


if __name__ == "__main__":
    main()
