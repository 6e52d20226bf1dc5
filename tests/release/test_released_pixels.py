"""Jobs still give the pixels and scores that they were released with. See record.py."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

import demosaic
from tests.support.outside import digest, read_levels, scene

RECORD = Path(__file__).with_name("pixels.json")
SRGB_PIXELS = Path(__file__).with_name("srgb.npz")

BLACK = {"black_level": "250,256,260,270", "subtract_black": True}
GAINS = {"white_balance": "2.1,1,1.6"}
GREY = {"white_balance": "grey-world"}
# The keys `shape`, `frames`, `stored` and `turn` describe the input, and `suffix` the output.
CONVERSIONS = {
    "plain": {},
    "no pyramid": {"pyramid": False},
    **{f"tile {tile}": {"shape": (37, 1061), "tile": tile} for tile in (34, 100, 256, 2048)},
    "black": BLACK,
    "one black level": {"black_level": 256, "subtract_black": True},
    "black not subtracted": {"black_level": 256},
    "gains": GAINS,
    "gains and black": GAINS | {"black_level": 256},
    "grey world": GREY,
    "grey world and black in tiles": GREY | BLACK | {"tile": 18},
    **{f"to {dtype}": {"dtype": dtype} for dtype in ("uint8", "uint16", "float32")},
    **{f"developed to {dtype}": BLACK | GAINS | {"dtype": dtype} for dtype in ("uint8", "uint16", "float32")},
    "from uint8": {"stored": "uint8", "white_level": 255},
    "from uint8 to uint16": {"stored": "uint8", "white_level": 255, "dtype": "uint16"},
    "from float32": {"stored": "float32"},
    "from float32 developed to uint16": BLACK | GAINS | {"stored": "float32", "dtype": "uint16"},
    **{f"orientation {turn}": {"turn": turn, "orient": True} for turn in range(1, 9)},
    **{
        f"orientation {turn} developed in tiles": BLACK | GAINS | {"turn": turn, "orient": True, "tile": 18}
        for turn in range(1, 9)
    },
    "orientation not applied": {"turn": 6},
    "stack": {"frames": 3, "tile": 32},
    "stack in grey world": GREY | BLACK | {"frames": 3},
    "simulate": {"simulate": True},
    "simulate in tiles": {"simulate": True, "tile": 18, "pattern": "BGGR"},
    **{
        f"developed {suffix}": BLACK | GAINS | {"suffix": suffix, "turn": 7, "orient": True, "tile": 32}
        for suffix in ("tif", "png", "fits")
    },
    "pyramid in tif": {"suffix": "tif", "shape": (37, 1061), "tile": 100},
    **{f"stack in {suffix}": {"suffix": suffix, "frames": 3, "tile": 32} for suffix in ("tif", "fits")},
}
SMALL = {"shape": (19, 26), "srgb": True}
SRGB_CONVERSIONS = {
    "curve alone": SMALL,
    "8 bits": SMALL | BLACK | GAINS | {"dtype": "uint8"},
    "grey world turned in tiles": SMALL | BLACK | GREY | {"turn": 6, "orient": True, "tile": 10},
}

NOISY = {"noise": "gaussian:20"}
SWEEPS = {
    "plain": {"metric": "all", "pattern": ["RGGB", "GBRG"]},
    "noise": {"noise": ["gaussian:5", "poisson:2", "poisson:4+gaussian:3"], "pattern": ["RGGB", "GBRG"]},
    "noise in small tiles": {"noise": ["gaussian:5", "poisson:2"], "tile": 48},
    "seed": NOISY | {"seed": 7},
    "clockwise": {"portrait": "clockwise"},
    "anticlockwise with noise": NOISY | {"portrait": "anticlockwise", "tile": 64},
    "repeated edge": {"edge": "repeat"},
    "repeated edge with noise in tiles": NOISY | {"edge": "repeat", "tile": 48},
    "clipped": NOISY,
    "not clipped": NOISY | {"clip": False},
    "not rounded": {"rounding": False},
    "neither": NOISY | {"clip": False, "rounding": False},
    "border": {"border": 10},
    "uneven border in tiles": {"border": "1,2,17,4", "tile": 16},
    "small tiles": {"metric": "all", "tile": 48},
    "peak": NOISY | {"peak": 300},
}


def converted(folder, shape=(45, 58), frames=1, stored="uint16", turn=1, suffix="zarr", **options):
    options = {"pattern": "GRBG", "method": "malvar", "white_level": 4095} | options
    colour = np.minimum(scene(*shape) // 12, 4095)  # with some highlights clipped
    pixels = colour if options.get("simulate") else demosaic.mosaic(colour, options["pattern"])
    pixels = (pixels >> 4 * (stored == "uint8")).astype(stored)
    if frames > 1:
        pixels = np.stack([np.roll(pixels, 6 * frame, 1) // (frame + 1) for frame in range(frames)])
    photometric = "rgb" if options.get("simulate") else "minisblack"
    tifffile.imwrite(
        folder / "in.tif", pixels, photometric=photometric, extratags=[(274, "H", 1, turn, True)]
    )
    metrics = demosaic.convert(folder / "in.tif", folder / f"out.{suffix}", **options)
    assert not any(metrics["error"].values)
    return read_levels(folder / f"out.{suffix}")


def scores(folder, **options):
    np.save(folder / "tall.npy", (scene(150, 135) >> 8).astype("uint8"))
    np.save(folder / "wide.npy", (scene(40, 66) >> 8).astype("uint8"))
    references = [folder / "tall.npy", folder / "wide.npy"]
    dataset = demosaic.sweep(references, folder / "out.zarr", method="malvar", **options)
    assert not dataset.attrs["failed_cells"]
    names = [name for name in dataset.attrs["metrics"].split(",") if name != "seconds"]
    return {name: dataset[name].values.ravel().tolist() for name in names}


def record():
    def fresh(job, options):
        with tempfile.TemporaryDirectory() as folder:
            return job(Path(folder), **options)

    found = {
        "convert": {name: list(map(digest, fresh(converted, each))) for name, each in CONVERSIONS.items()},
        "sweep": {name: fresh(scores, each) for name, each in SWEEPS.items()},
    }
    RECORD.write_text(json.dumps(found, indent=1) + "\n")
    levels = {name: fresh(converted, each) for name, each in SRGB_CONVERSIONS.items()}
    np.savez_compressed(SRGB_PIXELS, **{f"{name} {k}": levels[name][k] for name in levels for k in (0, 1)})


@pytest.mark.parametrize("name", CONVERSIONS)
def test_every_level_has_its_released_bits(tmp_path, name):
    levels = converted(tmp_path, **CONVERSIONS[name])
    assert list(map(digest, levels)) == json.loads(RECORD.read_text())["convert"][name]


@pytest.mark.parametrize("name", SRGB_CONVERSIONS)
def test_srgb_is_within_a_level_of_its_release(tmp_path, name):
    levels = converted(tmp_path, **SRGB_CONVERSIONS[name])
    assert len(levels) == 2
    with np.load(SRGB_PIXELS) as released:
        for k, level in enumerate(levels):
            assert level.dtype == released[f"{name} {k}"].dtype
            np.testing.assert_allclose(level.astype(int), released[f"{name} {k}"].astype(int), rtol=0, atol=1)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_gives_its_released_scores(tmp_path, name):
    found = scores(tmp_path, **SWEEPS[name])
    for metric, released in json.loads(RECORD.read_text())["sweep"][name].items():
        # PSNR is plain sums. The others filter and take powers, partly in single precision.
        np.testing.assert_allclose(found[metric], released, rtol=1e-9 if "psnr" in metric else 1e-5)
