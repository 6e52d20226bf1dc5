"""Writes a tiny sample of each stored format to tests/fixtures/NAME, for later releases to open.

Run it once for each new format version. A folder that exists is never made again.
"""

import contextlib
import itertools
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

import demosaic
from demosaic.write.ome_zarr import ZarrSink

FIXTURES = Path(__file__).parents[1] / "fixtures"
CONVERT = {"pattern": "GRBG", "method": "malvar", "white_level": 4095, "tile": 16}
SWEEP = {"method": ["bilinear", "malvar"], "metric": ["cpsnr", "ssim"], "pattern": "GRBG"}
CHART = "chart://zone-plate/64"


def mount(folder):
    """A URL for `folder`, under which stored paths and fingerprints are the same on every machine."""

    class Mounted(LocalFileSystem):
        protocol, cachable = "fixture", False

        def __init__(self, **options):
            super().__init__(auto_mkdir=True)

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(str(path).replace("fixture://", f"{folder.parent}/"))

    fsspec.register_implementation("fixture", Mounted, clobber=True)
    os.utime(folder / "mosaic.npy", (1, 1))
    return f"fixture://{folder.name}"


def make(folder):
    folder.mkdir(parents=True)
    np.save(folder / "mosaic.npy", np.random.default_rng(0).integers(0, 4096, (20, 30), "uint16"))
    url = mount(folder)
    for name in ("finished.zarr", "finished.tif", "finished.png", "finished.fits"):
        demosaic.convert(f"{url}/mosaic.npy", f"{url}/{name}", **CONVERT)
    for repeated in folder.glob("finished.*.metrics.zarr"):
        shutil.rmtree(repeated)
    demosaic.sweep(CHART, f"{url}/sweep.zarr", **SWEEP)

    write, writes = ZarrSink.store, itertools.count()

    def fill_the_disk(*arguments):
        if next(writes) >= 2:
            raise OSError(28, "No space left on device")
        return write(*arguments)

    with mock.patch.object(ZarrSink, "store", fill_the_disk), contextlib.suppress(demosaic.JobStopped):
        demosaic.convert(f"{url}/mosaic.npy", f"{url}/interrupted.zarr", **CONVERT)


if __name__ == "__main__":
    make(FIXTURES / sys.argv[1])
