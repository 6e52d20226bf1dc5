"""Small scenes for the tests of calibration and photometry, and ways to store and develop them."""

import numpy as np
from astropy.io import fits

import demosaic
from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.pipeline.development import development
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.stage import Block

SHAPE = (72, 88)
ROWS, COLUMNS = np.indices(SHAPE)


def landscape(pattern="RGGB"):
    """A smooth 12-bit mosaic."""
    light = 1.2 + 0.3 * np.cos(COLUMNS / 11) * np.sin(ROWS / 13)
    rgb = np.dstack([1300 * light, 2100 * light, (600 + 5 * ROWS) * light])
    return demosaic.mosaic(rgb, pattern).round().astype("u2")


def star(row, column, width, fluxes, shape=SHAPE):
    """An RGGB mosaic of a Gaussian star, whose full width at half maximum is `width`."""
    rows, columns = np.indices(shape)
    profile = 0.5 ** (4 * ((rows - row) ** 2 + (columns - column) ** 2) / width**2)
    return demosaic.mosaic((profile / profile.sum())[..., None] * fluxes, "RGGB")


def scattered(share, seed=0, shape=SHAPE):
    return np.random.default_rng(seed).random(shape) < share


def write_fits(path, data, *extensions, **cards):
    path.parent.mkdir(exist_ok=True)
    header = fits.Header()
    header.update({key: value for key, value in {"BAYERPAT": "RGGB", **cards}.items() if value is not None})
    fits.HDUList([fits.PrimaryHDU(data, header), *extensions]).writeto(path, overwrite=True)
    return path


def developed(mosaic, sensor=None, nodata=None, **options):
    """(channel, y, x), and its description."""
    sensor = Sensor(**{"pattern": CFA("RGGB"), "white_level": 4095} | (sensor or {}))
    info = ImageInfo(shape=mosaic.shape[-2:], dtype=mosaic.dtype, sensor=sensor, nodata=nodata)
    pipeline = development(PixelOptions.parse(options), info)
    return pipeline.apply(Block(mosaic, info.bounds, info), pipeline.output.bounds), pipeline.output
