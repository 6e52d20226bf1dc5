"""--superpixel, --split and --crop: their pixels, and that positions stay true."""

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.read.rows import RowSource
from tests.support.forms import noise
from tests.support.images import planes_of
from tests.support.skies import landscape, star, write_fits

POINTING = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 210.8, "CRVAL2": 54.3}
CENTRE = {"CRPIX1": 31, "CRPIX2": 17.25}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
SIP |= {"A_2_0": 2e-4, "A_1_2": -1e-5, "B_1_1": 3e-4, "B_0_3": 1e-5}
MATRIX = {"CD1_1": -3e-4, "CD1_2": 1e-4, "CD2_1": 1e-4, "CD2_2": 3e-4}
SKIES = {
    "CD": POINTING | CENTRE | MATRIX,
    "PC": POINTING | CENTRE | {"CDELT1": -3e-4, "CDELT2": 2e-4, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6},
    "CROTA": POINTING | CENTRE | {"CDELT1": -3e-4, "CDELT2": 3e-4, "CROTA2": 30.0},
    "defaults": POINTING | {"PC1_1": -3e-4, "PC2_2": 3e-4},
    "SIP": POINTING | CENTRE | MATRIX | SIP,
}


def sites_of(mosaic):
    height, width = (length & ~1 for length in mosaic.shape[-2:])
    return np.stack([mosaic[..., y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)], axis=-3)


@pytest.mark.parametrize("suffix", [".zarr", ".tif", ".fits"])
def test_split_gives_each_site_as_it_was_measured(tmp_path, suffix):
    stack = noise(2, 71, 90)
    source = write_fits(tmp_path / "in.fits", stack, BAYERPAT="GBRG")
    metrics = demosaic.convert(source, tmp_path / f"out{suffix}", split=True, tile=16)
    assert_array_equal(planes_of(tmp_path / f"out{suffix}"), sites_of(stack))
    assert metrics["channel"].values.tolist() == ["G1", "B", "R", "G2"]
    assert "no whole cell" in metrics["notes"].values[0] and "flux" not in metrics["notes"].values[0]
    assert metrics.attrs["method"] == "split"


@pytest.mark.parametrize("suffix", [".zarr", ".tif", ".fits", ".png"])
def test_a_superpixel_averages_its_greens_without_bias(tmp_path, suffix):
    mosaic = noise(200, 240)
    demosaic.convert(
        write_fits(tmp_path / "in.fits", mosaic, BAYERPAT="BGGR"), tmp_path / f"out{suffix}", superpixel=True
    )
    (blue, first, second, red), planes = sites_of(mosaic).astype(float), planes_of(tmp_path / f"out{suffix}")
    assert_array_equal(planes[::2], [red, blue])
    error = planes[1] - (first + second) / 2
    assert np.abs(error).max() == 0.5 and abs(error.mean()) < 0.02


def test_a_stars_flux_survives_and_a_method_that_moves_it_is_named_once(tmp_path, command):
    light = star(30.3, 40.6, 3, (200_000, 120_000, 50_000))
    for name in "abc":
        write_fits(tmp_path / "in" / f"{name}.fits", (light + 900).astype("f4"))
    assert command("convert", tmp_path / "in", "-o", tmp_path / "mlri")[2].count("flux") == 1
    assert "flux" not in command("convert", tmp_path / "in", "-o", tmp_path / "fast", "--method", "fast")[2]
    assert "flux" not in command("convert", tmp_path / "in", "-o", tmp_path / "cells", "--superpixel")[2]
    fluxes = 4 * (planes_of(tmp_path / "cells/a.zarr") - 900.0).sum(axis=(1, 2))
    assert_allclose(fluxes, (200_000, 120_000, 50_000), rtol=0.002)
    np.save(tmp_path / "in.npy", light)
    assert (
        "flux" not in command("convert", tmp_path / "in.npy", "-o", tmp_path / "npy", "--pattern", "RGGB")[2]
    )


def test_a_missing_sample_takes_its_own_site_or_its_whole_superpixel():
    mosaic = landscape().astype("f4")
    mosaic[10, 21] = np.nan
    split, merged = (
        demosaic.develop(mosaic, pattern="RGGB", **{key: True}).values for key in ("split", "superpixel")
    )
    assert np.argwhere(np.isnan(split)).tolist() == [[5, 10, 1]]
    assert np.argwhere(np.isnan(merged)).tolist() == [[5, 10, channel] for channel in range(3)]


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("sky", SKIES)
@pytest.mark.parametrize(
    ("options", "corner", "step"),
    [
        ({"superpixel": True}, (0.5, 0.5), 2),
        ({"crop": "7,12,30,41", "method": "fast"}, (12, 7), 1),
        ({"split": True, "crop": "3,5,20,20"}, (10.5, 6.5), 2),
    ],
)
def test_each_pixel_keeps_its_place_on_the_sky(tmp_path, sky, options, corner, step):
    source = write_fits(tmp_path / "in.fits", landscape(), XPIXSZ=3.76, YBINNING=1, **SKIES[sky])
    demosaic.convert(source, tmp_path / "out.fits", **options)
    header, pixels = fits.getheader(tmp_path / "out.fits"), np.array([(0, 0), (19, 3), (7, 18)])
    before = WCS(fits.getheader(source)).all_pix2world(pixels * step + corner, 0)
    assert_allclose(WCS(header, naxis=2).all_pix2world(pixels, 0), before, rtol=0, atol=1e-9)
    assert (header["XPIXSZ"], header["YBINNING"]) == (3.76 * step, step)


def test_cards_that_cannot_follow_the_pixels_are_dropped_with_a_note(tmp_path):
    cards = {"BIASSEC": "[1:1,1:72]", "EXPSEC": 30, "CPDIS1": "LOOKUP", **SKIES["CD"]}
    metrics = demosaic.convert(
        write_fits(tmp_path / "in.fits", landscape(), **cards), tmp_path / "out.fits", split=True
    )
    header = fits.getheader(tmp_path / "out.fits")
    assert [key for key in cards if key in header] == ["EXPSEC"]
    assert "BIASSEC" in metrics["notes"].item() and "CRPIX1" in metrics["notes"].item()


def test_coordinates_and_pixel_size_follow(tmp_path):
    axes = {"y": 100 + 0.5 * np.arange(72), "x": -3 * np.arange(88.0)}
    coordinates = {name: (name, values, {"units": "um"}) for name, values in axes.items()}
    mosaic = xr.DataArray(landscape(), coordinates, attrs={"cfa_pattern": "RGGB"})
    image = demosaic.develop(mosaic, superpixel=True, crop=(1, 2, 20, 30))
    assert_allclose(image["y"], 101.25 + np.arange(20))
    assert_allclose(image["x"], -13.5 - 6 * np.arange(30))
    demosaic.write_image(image, tmp_path / "out.zarr")
    levels = zarr.open_group(tmp_path / "out.zarr").attrs["ome"]["multiscales"][0]["datasets"]
    assert levels[0]["coordinateTransformations"][0]["scale"][-2:] == [1, 6]


@pytest.mark.parametrize(
    "options", [{}, {"orient": True}, {"superpixel": True}, {"white_balance": "grey-world"}]
)
def test_a_crop_equals_that_part_of_the_whole(tmp_path, options):
    source = tmp_path / "in.tif"
    tifffile.imwrite(source, noise(150, 130), extratags=[(274, "H", 1, 6)])
    options = {"pattern": "GRBG", "tile": 32, **options}
    demosaic.convert(source, tmp_path / "whole.tif", **options)
    demosaic.convert(source, tmp_path / "part.zarr", crop="9,21,53,40", **options)
    assert_array_equal(planes_of(tmp_path / "part.zarr"), planes_of(tmp_path / "whole.tif")[:, 9:62, 21:61])


def test_a_crop_is_scored_against_its_part_of_the_reference(tmp_path):
    truth = noise(60, 70, 3, bits=8)
    tifffile.imwrite(tmp_path / "in.tif", truth)
    options = {"simulate": True, "pattern": "RGGB", "method": "fast", "crop": "5,9,30,41"}
    metrics = demosaic.convert(tmp_path / "in.tif", tmp_path / "out.tif", **options)
    expected = demosaic.metrics.cpsnr(truth[5:35, 9:50], tifffile.imread(tmp_path / "out.tif"), peak=255)
    assert metrics["cpsnr"].item() == pytest.approx(expected)


def test_a_crop_of_a_gigapixel_reads_little_else(tmp_path, monkeypatch):
    for name in ("in", "dark"):
        np.lib.format.open_memmap(tmp_path / f"{name}.npy", "w+", "u2", (32768, 32768))  # a sparse file
    areas, read = [], RowSource.read
    monkeypatch.setattr(
        RowSource, "read", lambda *given: (pixels := read(*given), areas.append(pixels.size))[0]
    )
    options = {"method": "fast", "crop": "20001,30001,300,400", "dark": tmp_path / "dark.npy"}
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", pattern="RGGB", **options)
    assert 0 < sum(areas) < 2**30 / 100
    areas.clear()
    mosaic = demosaic.open_mosaic(tmp_path / "in.npy", pattern="RGGB", white_level=4095, tile=512)
    assert demosaic.develop(mosaic, **options).values.shape == (300, 400, 3)
    assert 0 < sum(areas) < 2**30 / 100


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"crop": "0,0,73,10"}, "72 rows and 88 columns"),
        ({"crop": "0,0,40,10", "split": True}, "36 rows"),
        ({"crop": "1,2,3"}, "Y,X,HEIGHT,WIDTH"),
        ({"crop": "-1,0,5,5"}, "Y,X,HEIGHT,WIDTH"),
        ({"crop": [0, 0, 5.5, 5]}, "Y,X,HEIGHT,WIDTH"),
        ({"split": True, "format": "png"}, "R, G1, G2, B"),
        ({"split": True, "srgb": True}, "superpixel"),
        ({"split": True, "superpixel": True}, "Give one"),
        ({"superpixel": True, "method": "fde"}, "no method"),
    ],
)
def test_refusals(tmp_path, options, reason):
    with pytest.raises(demosaic.DemosaicError, match=reason):
        demosaic.convert(write_fits(tmp_path / "in.fits", landscape()), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("suffix", [".zarr", ".tif", ".fits", ".png"])
def test_an_image_of_one_pixel_which_is_missing(tmp_path, suffix):
    source = write_fits(tmp_path / "in.fits", np.full((3, 2), np.nan, "f4"))
    options = {"superpixel": True, "preview": True, "bad_pixels": "auto", "dtype": "uint8"}
    metrics = demosaic.convert(source, tmp_path / f"out{suffix}", **options)
    assert (metrics["error"].item(), metrics["missing"].item()) == ("", 1)
    assert np.isnan(metrics["channel_mean"]).all()
