"""What an output says of where its pixels lie is true."""

import numpy as np
import pytest
import zarr
from astropy.io import fits
from astropy.wcs import WCS

import demosaic
from tests.support.outside import scrambled

HEIGHT, WIDTH = 40, 60
STAR = (7, 44)
PLAIN = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 83.8,
    "CRVAL2": -5.4,
    "CRPIX1": 21,
    "CRPIX2": 12,
}
SCALES = {
    "CD": {"CD1_1": -2e-3, "CD1_2": 5e-4, "CD2_1": 5e-4, "CD2_2": 2e-3},
    "PC": {"CDELT1": -2e-3, "CDELT2": 2e-3, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8},
    "CROTA": {"CDELT1": -2e-3, "CDELT2": 2e-3, "CROTA2": 25.0},
}


@pytest.mark.parametrize(("frames", "tile"), [((), 2048), ((), 36), ((2,), 256)])
def test_each_pyramid_level_lies_where_its_metadata_says(tmp_path, frames, tile):
    # A ramp's value tells its place, and both interpolation and averaging keep that.
    y, x = np.mgrid[:96, :1200].astype("float32")
    np.save(tmp_path / "ramp.npy", np.broadcast_to(x + 3 * y, (*frames, *x.shape)))
    options = {"pattern": "RGGB", "method": "malvar", "white_level": 2000, "tile": tile}
    demosaic.convert(tmp_path / "ramp.npy", tmp_path / "out.zarr", **options)

    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    levels = group.attrs["ome"]["multiscales"][0]["datasets"]
    assert len(levels) == 4
    for level in levels:
        steps = {step["type"]: step[step["type"]] for step in level["coordinateTransformations"]}
        pixels = group[level["path"]][:]
        scale, shift = steps["scale"], steps.get("translation", [0] * pixels.ndim)
        assert set(scale[:-2]) == {1} and set(shift[:-2]) == {0}
        rows, columns = (np.arange(pixels.shape[axis]) * scale[axis] + shift[axis] for axis in (-2, -1))
        error = pixels - (columns + 3 * rows[:, None])
        assert np.abs(error[..., 2:-2, 2:-2]).max() < 0.01


def convert_a_star(folder, scale, **options):
    """The star's true place on the sky, the output's header, and the star's (y, x) in the output."""
    mosaic = scrambled((HEIGHT, WIDTH), 100)
    mosaic[STAR] = 60000
    header = fits.Header(
        PLAIN | SCALES[scale] | {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP", "OBJECT": "M42"}
    )
    fits.writeto(folder / "sky.fits", mosaic, header)
    demosaic.convert(folder / "sky.fits", folder / "out.fits", method="malvar", **options)
    pixels, written = fits.getdata(folder / "out.fits", header=True, memmap=False)
    assert written["OBJECT"] == "M42"
    place = np.unravel_index(pixels.argmax(), pixels.shape)[1:]
    return WCS(header).array_index_to_world(*STAR), written, place


@pytest.mark.parametrize("scale", SCALES)
def test_an_unturned_fits_file_keeps_its_wcs(tmp_path, scale):
    truth, header, place = convert_a_star(tmp_path, scale)
    assert place == STAR and header["ROWORDER"] == "BOTTOM-UP"
    assert WCS(header, naxis=2).array_index_to_world(*place).separation(truth).arcsec < 0.01


@pytest.mark.parametrize("scale", SCALES)
def test_a_flipped_fits_file_has_a_true_wcs_or_none(tmp_path, scale):
    truth, header, place = convert_a_star(tmp_path, scale, orient=True)
    assert place == (HEIGHT - 1 - STAR[0], STAR[1]) and header["ROWORDER"] == "TOP-DOWN"
    if any(key in header for key in PLAIN | SCALES[scale]):
        assert WCS(header, naxis=2).array_index_to_world(*place).separation(truth).arcsec < 0.01
