"""The plot of quality against speed, for bench_kernels.py."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path

import imagecodecs
import numpy as np
import peers
from image_sets import SETS, find_images
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import demosaic

_Point = tuple[Axes, str, tuple[float, float], str]  # with its name and colour
_SIDES = [
    (5, 0, "left", "center"),
    (-5, 0, "right", "center"),
    (0, 5, "center", "bottom"),
    (0, -5, "center", "top"),
]
_PEERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "OpenCV bilinear": peers.opencv,
    "OpenCV VNG": functools.partial(peers.opencv, suffix="_VNG"),
    "LibRaw AHD": lambda cfa: np.rint(peers.libraw_ahd(cfa.astype(np.uint16) * 257, 65535)() / 257),
    "colour Malvar": functools.partial(peers.colour_demosaicing, name="Malvar2004"),
    "colour Menon": peers.colour_demosaicing,
}
# Of librtprocess, which this benchmark does not run: the speed against AHD's, and the score on each set.
_ELSEWHERE = {"RCD": (70 / 11.6, (36.95, 36.07)), "AMaZE": (26 / 11.6, (39.20, 35.95))}


def mean_cpsnr(restore: Callable[[np.ndarray], np.ndarray], images: list[np.ndarray]) -> float:
    scores = [
        demosaic.metrics.cpsnr(rgb, restore(demosaic.mosaic(rgb, "RGGB")), peak=255, border=10)
        for rgb in images
    ]
    return float(np.mean(scores))


def plot(path: Path, ours: Mapping[str, float], theirs: Mapping[str, float]) -> None:
    """Speeds are multiples of LibRaw's AHD."""
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    points: list[_Point] = []
    methods = {name: functools.partial(demosaic.demosaic, pattern="RGGB", method=name) for name in ours}
    for which, (axes, (title, stems)) in enumerate(zip(figure.subplots(1, 2), SETS.items(), strict=True)):
        images = [imagecodecs.imread(each) for each in find_images(stems)]
        for label, speeds, restorers, style in [
            ("dask-demosaic", ours, methods, "oC0"),
            ("peers", theirs, _PEERS, "sC3"),
        ]:
            scores = {name: mean_cpsnr(restorers[name], images) for name in speeds}  # type: ignore[index]
            axes.plot(list(speeds.values()), list(scores.values()), style, label=label)
            for name, score in scores.items():
                print(f"{title:9}{name:17}{score:6.2f} dB{speeds[name]:9.3f}x")
                points.append((axes, name, (speeds[name], score), style[1:]))
        quoted = {name: (speed, by_set[which]) for name, (speed, by_set) in _ELSEWHERE.items()}
        axes.plot(
            *zip(*quoted.values(), strict=True), "sC3", fillstyle="none", label="peers, measured elsewhere"
        )
        points += [(axes, name, place, "C3") for name, place in quoted.items()]
        axes.set(
            title=title, xscale="log", xlabel="Speed on one core (LibRaw AHD = 1)", ylabel="Mean CPSNR (dB)"
        )
        axes.margins(x=0.14, y=0.08)
        axes.grid(alpha=0.25)
    axes.legend(loc="lower left")
    _label(figure, points)
    figure.savefig(path, dpi=90)


def _label(figure: Figure, points: list[_Point]) -> None:
    """Name each point on the side where that covers least."""
    figure.draw_without_rendering()
    taken = [Bbox([axes.transData.transform(place)] * 2).padded(4) for axes, _, place, _ in points]
    for axes, name, place, colour in points:
        options = [
            axes.annotate(name, place, (x, y), textcoords="offset points", ha=ha, va=va, size=8, color=colour)
            for x, y, ha, va in _SIDES
        ]
        best = min(options, key=lambda text: text.get_window_extent().count_overlaps(taken))
        taken.append(best.get_window_extent())
        for text in options:
            text.set(visible=text is best, in_layout=False)
