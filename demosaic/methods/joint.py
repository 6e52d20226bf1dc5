"""A network that corrects the mixture, and takes away noise as it does. See docs/learned.md.

Each layout has one network for clean mosaics and one for noisy ones.
"""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.window import Window
from demosaic.methods.any_pattern import SampleNoise, tabled_method
from demosaic.methods.definition import DEFINITIONS
from demosaic.methods.joint_features import LAYOUTS, Layout, features, mean_reach, quiet
from demosaic.methods.learned import CITATION, ORIGINAL
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.network import Network
from demosaic.stencil.runtime.periodic import PeriodicMosaic

_PIECE = 1024  # pixels each way, at most. It bounds the memory that the features take


@dataclass(frozen=True)
class _Corrector:
    network: Network
    shares: list[float]  # of each adviser's difference, which is added as it is
    cells_read: int  # of the estimates, on each side of one that is made


def weights_path(layout: Layout, is_noisy: bool) -> Path:
    return Path(__file__).with_name("weights") / f"joint-{layout.name}{'-noisy' * is_noisy}.npz"


@functools.cache
def _corrector(layout: Layout, is_noisy: bool) -> _Corrector:
    with np.load(weights_path(layout, is_noisy)) as file:
        kernels = {name: file[name] for name in file if file[name].ndim == 4}
        network = Network(kernels, file["places"], quiet(is_noisy), in_squares=True)
        return _Corrector(network, file["shares"].tolist(), network.cells_read + mean_reach(is_noisy))


@functools.cache
def _layout_of(pattern: CFA) -> tuple[Layout, tuple[int, int]] | None:
    offsets = ((layout, layout.offset(pattern)) for layout in LAYOUTS.values())
    return next(((layout, offset) for layout, offset in offsets if offset), None)


def _reach(pattern: CFA) -> int:
    layout, _ = _layout_of(pattern) or (LAYOUTS["bayer"], None)
    cells = max(_corrector(layout, is_noisy).cells_read for is_noisy in (False, True))
    return 2 * cells + 1 + DEFINITIONS["mixture"].radius({}, pattern)  # no adviser reads further than it


@tabled_method(
    "joint",
    citation=CITATION,
    fidelity=ORIGINAL,
    revision=2,
    seconds_per_megapixel=0.5,
    bytes_per_pixel=40,
    reach=_reach,
    patterns="Bayer, X-Trans and quad Bayer patterns",
    takes=lambda pattern: _layout_of(pattern) is not None,
)
def joint(mosaic: PeriodicMosaic, noise: SampleNoise) -> None:
    """A convolutional network that corrects the mixture, with or without noise."""
    found = _layout_of(mosaic.pattern)
    assert found
    (layout, (down, across)), (top, left) = found, mosaic.canvas.origin
    canvas = replace(mosaic.canvas, origin=(top + down, left + across))
    mosaic = replace(mosaic, canvas=canvas, pattern=layout.pattern)
    mosaic.in_pieces((_PIECE, _PIECE), functools.partial(_fill, layout, mosaic, noise))


def _fill(layout: Layout, mosaic: PeriodicMosaic, noise: SampleNoise, window: Window) -> None:
    corrector, origin = _corrector(layout, bool(noise)), mosaic.canvas.origin
    # These are in the whole mosaic's pixels, whose cells start on even ones.
    wanted = window.moved(*origin)
    made = wanted.aligned(2)
    around = made.grown(2 * corrector.cells_read).within(Window(0, 0, *mosaic.pixels.shape).moved(*origin))
    seen, held = features(layout, mosaic, noise, around.moved(-origin[0], -origin[1])), around.aligned(2)

    cells = Window(*(edge // 2 for edge in made.moved(-held.top, -held.left)))
    canvas = Canvas(held.shape, (0, 0), mosaic.canvas.precision)
    rgb = corrector.network.over(canvas, seen.planes, cells, (held.top // 2, held.left // 2))
    rgb, inner = rgb[:, *wanted.slices_in(made)], (slice(None), *wanted.slices_in(held))

    for share, advice in zip(corrector.shares, seen.advice, strict=True):
        advice *= share
        rgb += advice[inner]
    rgb *= np.broadcast_to(np.asarray(seen.unit, rgb.dtype), seen.start.shape)[inner]
    rgb += seen.start[inner]
    if mosaic.keeps_samples:
        for rows, columns, channel in mosaic.pattern.sites(wanted.top, wanted.left):
            rgb[channel, rows, columns] = mosaic.pixels[window.slices][rows, columns]
    replace(mosaic, keeps_samples=False).store(rgb, window)
