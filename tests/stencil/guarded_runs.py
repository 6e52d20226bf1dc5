"""Runs in guarded memory, for test_guard.py to start as a process: a routine that strays kills it.

Each case is printed before it runs, so the last line names the one at fault.
"""

import functools
import itertools
import sys

import numpy as np

import demosaic
from demosaic.core.cfa import CFA
from demosaic.core.colour_spaces import SRGB_CURVE
from demosaic.core.corrections import FlatLevels
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.methods.dtypes import KERNEL_DTYPES
from demosaic.pipeline.balance import Balance
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.encoding import encode
from demosaic.pipeline.stage import Block
from demosaic.pipeline.summaries import halved, sums_and_clipped
from demosaic.stencil.runtime.calls import call
from demosaic.stencil.runtime.guard import guarded_memory
from demosaic.write.huffman import HuffmanBlocks
from demosaic.write.interleaving import interleave
from tests.stencil.copying import Copy

PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
LAYOUTS = ("planar", "interleaved")
# A mosaic's shape, and the corner and shape of the part that is wanted.
TINY = [((1, 1), (0, 0), (1, 1)), ((2, 2), (0, 0), (2, 2)), ((3, 5), (0, 0), (3, 5))]
ODD = [((17, 35), (0, 0), (17, 35)), ((19, 33), (3, 1), (16, 32)), ((9, 8), (4, 7), (3, 1))]
SEVERAL_TILES = [((131, 3), (0, 0), (131, 3)), ((3, 2051), (1, 2), (2, 2049))]
FULL_TILES = [((128, 575), (0, 0), (128, 575)), ((32, 2048), (0, 0), (32, 2048))]


def noise(shape, dtype):
    return np.random.default_rng(0).uniform(0, 127, shape).astype(dtype)


def check(function, *arguments, **keywords):
    print(function.__name__, *arguments, flush=True)
    expected = function(*arguments, **keywords)
    for side in ("end", "start"):
        with guarded_memory(side):
            assert function(*arguments, **keywords) == expected, f"other bits, with the guard at the {side}"


def filled(name, pattern, geometry, dtype, out_dtype, layout, threads=1, **params):
    shape, corner, part = geometry
    # A view, so that there are gaps between its rows.
    channels = len(CFA(pattern).channels)
    if layout == "planar":
        out = np.zeros((channels, part[0], part[1] + 3), out_dtype)[..., : part[1]]
    else:
        out = np.zeros((part[0], part[1] + 3, channels), out_dtype)[:, : part[1]].transpose(2, 0, 1)
    method = demosaic.get_method(name, **params)
    method.fill(out, noise(shape, dtype), pattern, white_level=255, corner=corner, threads=threads)
    return out.tobytes()


def methods():
    """Each method at every size in every phase. Each phase has its own dtype, and the layouts take turns."""
    for name in demosaic.list_methods():
        method = demosaic.get_method(name)
        params = {"passes": 2} if "passes" in method.params else {}  # further passes call the same routines
        geometries = [TINY[2], ODD[1]] if method.seconds_per_megapixel > 0.4 else TINY + ODD + SEVERAL_TILES
        for pattern, dtype in zip(PATTERNS, KERNEL_DTYPES, strict=True):
            for geometry, layout in zip(geometries, itertools.cycle(LAYOUTS)):
                check(filled, name, pattern, geometry, dtype, dtype, layout, **params)


def forms():
    """Every load with every store, at both widths of scratch memory."""
    for name, dtype, out_dtype, layout in itertools.product(
        ("zhou", "menon"), KERNEL_DTYPES, KERNEL_DTYPES, LAYOUTS
    ):
        patterns = itertools.cycle(PATTERNS)
        for geometry in TINY + ODD + SEVERAL_TILES:
            check(filled, name, next(patterns), geometry, dtype, out_dtype, layout)


def large():
    """Tiles that fill their scratch memory, the widest windows, a network's several strips, and threads."""
    for name, pattern, geometry in itertools.product(("zhou", "fde"), PATTERNS, FULL_TILES):
        check(filled, name, pattern, geometry, "uint16", "uint16", "planar")
    for name, geometry in itertools.product(("ari", "learned"), [TINY[0], *SEVERAL_TILES]):
        check(filled, name, "BGGR", geometry, "uint16", "uint16", "planar")
    for pattern, sigma in (("RGGB", 0), ("xtrans", 3)):
        check(
            filled,
            "joint",
            pattern,
            ((9, 1100), (1, 7), (8, 1024)),
            "uint16",
            "uint16",
            "planar",
            sigma=sigma,
        )
    for name in ("zhou", "learned-fast"):
        check(
            filled, name, "BGGR", ((259, 515), (0, 0), (259, 515)), "uint8", "uint8", "interleaved", threads=2
        )


def patterns():
    """The methods whose weights are tables, at periods that do and do not divide a vector."""
    cases = [("linear", one) for one in ("xtrans", "polar", "bands-5x3", "RB/")]
    cases += [("mixture", one) for one in ("xtrans", "RGBGG/GBRGB/BGGRG")]
    geometries = [*TINY, *ODD, *SEVERAL_TILES, ((8, 8), (0, 0), (8, 8)), ((21, 1300), (5, 3), (16, 1297))]
    forms = itertools.cycle([("uint16", "planar", 0), ("float64", "interleaved", 0), ("uint16", "planar", 3)])
    for (name, pattern), geometry in itertools.product(cases, geometries):
        dtype, layout, sigma = next(forms)
        check(filled, name, pattern, geometry, dtype, dtype, layout, sigma=sigma)


def summarised(shape, dtype):
    planes = noise((3, *shape), dtype)
    return halved(planes).tobytes(), sums_and_clipped(planes, 100)


def encoded(shape, dtype):
    out, planes = np.zeros((2, 3, *shape), dtype), noise((3, *shape), "float32")
    encode(out[0], planes, np.full((3, 3), 0.3), 127, SRGB_CURVE, 255, 0)
    encode(out[1], planes, None, 127, None, 255, 0)
    return out.tobytes()


def interleaved(shape, dtype):
    pixels = np.zeros((2, *shape, 3), np.dtype(dtype).newbyteorder())
    interleave(noise((3, *shape), dtype), pixels[0])
    interleave(noise((3, *shape), dtype), pixels[1].view(dtype), less_left=dtype != "float32")
    return pixels.tobytes()


def packed(shape):
    code = HuffmanBlocks(np.zeros(50_000, np.uint8))  # which gives all other bytes the longest codes
    return code(noise(shape, "uint8") + 1)


def balanced(shape, dtype):
    sensor = Sensor(CFA("RGGB"), (1.0,) * 4, 100).told("the test", white_balance=(2.0, 1.0, 1.5))
    info = ImageInfo(shape=shape, dtype=np.dtype(dtype), sensor=sensor)
    return Balance(True).apply(Block(noise(shape, dtype), info.bounds, info), info.bounds).tobytes()


def calibrated(shape, dtype):
    light, dark, flat = noise((3, *shape), dtype)
    sensor = Sensor(CFA("RGGB"), (1.0,) * 4, 100, flat_levels=FlatLevels(None, (2.0,) * 4))
    info = ImageInfo(shape=shape, dtype=light.dtype, sensor=sensor)
    masters = {"dark": Block(dark, info.bounds, info), "flat": Block(flat, info.bounds, info)}
    choices = (masters, {"flat": masters["flat"]})
    blocks = (Block(light, info.bounds, info, masters=each) for each in choices)
    return [Calibrate(False).apply(block, info.bounds).tobytes() for block in blocks]


def summaries():
    shapes = [(1, 1), (2, 2), (3, 5), (2, 62), (4, 64), (6, 66), (7, 129), (2**15 + 1, 1)]
    for case in itertools.product(shapes, ("uint8", "uint16", "int8", "int16", "float32", "float64")):
        check(summarised, *case)
    for case in itertools.product([*shapes[:-1], (2, 1025)], ("uint8", "uint16", "float32")):
        for function in (encoded, interleaved, balanced, calibrated):
            check(function, *case)
    for width in (*range(1, 70), 1025):
        check(packed, (2, width))


def copied(side, read_shift, write_shift):
    source, out = noise((2, 5), "float32"), np.zeros((2, 8), "float32")[:, :5]
    copy = functools.partial(call, Copy(), source=source, out=out)
    copy(read_shift=0, write_shift=0)
    print("compiled", flush=True)
    rows = 1 if side == "gap" else 2
    with guarded_memory("end" if side == "gap" else side):
        copy(source=source[:rows], read_shift=int(read_shift), write_shift=int(write_shift))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
    print("clean")
