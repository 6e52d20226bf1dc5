"""Reading an output of any format with a library that is not ours."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
import zarr
from astropy.io import fits

SUFFIXES = {"zarr": ".zarr", "tiff": ".tif", "png": ".png", "jpeg": ".jpg", "fits": ".fits"}


def planes_of(path):
    """The full resolution, as (..., channel, y, x)."""
    path = Path(path)
    if path.suffix == ".zarr":
        return zarr.open_array(path / "0", mode="r")[:]
    if path.suffix == ".fits":
        return fits.getdata(path, memmap=False)
    pixels = tifffile.imread(path) if path.suffix in (".tif", ".btf") else imagecodecs.imread(path)
    return pixels[np.newaxis] if pixels.ndim == 2 else np.moveaxis(pixels, -1, -3)
