"""The memory that a dry run promises for a task, against what a run takes."""

import gc
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

import demosaic
from tests.support.outside import on_one_core

SIDE = 2048
MOST_TO_SPARE = 4  # times the peak: an estimate that is far too high refuses jobs that would fit


def noise(*shape):
    return np.random.default_rng(0).integers(0, 4096, shape, "uint16")


def store(folder, kind, side):
    """An input of `kind`, with about side² pixels or, if it is a stack, twice that."""
    path = folder / f"mosaic.{kind.split()[0]}"
    if kind == "zarr":
        zarr.create_array(path, data=noise(side, side), chunks=(side // 4, side // 4))
    elif kind == "zarr of blocks":
        codec = zarr.codecs.BloscCodec(cname="lz4")
        zarr.create_array(path, data=noise(side, side), chunks=(side, side // 2), compressors=codec)
    elif kind == "zarr stack":
        frames = noise(32, side // 4, side // 4)
        zarr.create_array(path, data=frames, chunks=frames.shape)
    elif kind == "npy":
        np.save(path, noise(side, side))
    elif kind == "npy wide":
        np.save(path, noise(side // 4, side * 4))
    elif kind == "tif":
        tifffile.imwrite(path, noise(side, side), compression="zlib", compressionargs={"level": 1})
    else:
        imagecodecs.imwrite(path, noise(side, side), level=1)
    return path


def job(folder, side, kind, suffix, options):
    folder.mkdir()
    options = {"pattern": "RGGB", "method": "malvar", "white_level": 4095, "tile": side // 2} | options
    if "reference" in options:
        options["reference"] = folder / options["reference"]
        write = np.save if options["reference"].suffix == ".npy" else imagecodecs.imwrite
        write(options["reference"], noise(side, side, 3))
    return {"inputs": store(folder, kind, side), "output": folder / f"out.{suffix}", **options}


JOBS = {
    "zarr in chunks": ("zarr", "zarr", {}),
    "zarr read by rows": ("zarr of blocks", "zarr", {"tile": 256}),
    "a chunk of many frames": ("zarr stack", "zarr", {}),
    "npy": ("npy", "zarr", {}),
    "npy in small tiles": ("npy", "zarr", {"tile": 256}),
    "npy of long rows": ("npy wide", "zarr", {}),
    "TIFF in strips": ("tif", "zarr", {}),
    "PNG decoded whole": ("png", "zarr", {}),
    "PNG in small tiles": ("png", "zarr", {"tile": 256}),
    "sRGB": ("npy", "zarr", {"srgb": True, "white_balance": "2,1,1.5"}),
    "grey world": ("npy", "zarr", {"white_balance": "grey-world"}),
    "floats": ("npy", "zarr", {"dtype": "float32"}),
    "a method with passes": ("npy", "zarr", {"method": "bayesian"}),
    "a preview": ("npy", "zarr", {"preview": True}),
    "to TIFF": ("npy", "tif", {}),
    "to PNG": ("npy", "png", {}),
    "to FITS": ("npy", "fits", {}),
    "a reference": ("npy", "zarr", {"reference": "truth.npy"}),
    "a reference decoded whole": ("npy", "zarr", {"reference": "truth.png"}),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_estimate_covers_the_peak_and_is_not_far_above_it(tmp_path, name):
    real = job(tmp_path / "real", SIDE, *JOBS[name])
    with on_one_core():
        demosaic.convert(**job(tmp_path / "warm-up", 64, *JOBS[name]))  # imports and compiles
        estimate = demosaic.convert(**real, dry_run=True).attrs["task_memory"]
        gc.collect()
        tracemalloc.start()
        try:
            metrics = demosaic.convert(**real)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert not any(metrics["error"].values)
    figures = f"{estimate / 2**20:.1f} MiB were estimated, and {peak / 2**20:.1f} MiB taken"
    assert peak <= estimate <= MOST_TO_SPARE * peak, figures
