"""A FITS header stays true of the pixels under it, as astropy reads it."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from tests.support.described import QUICK, SIP, SKY, table
from tests.support.skies import SHAPE, landscape, write_fits

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
PLAIN = {key: value for key, value in SKY.items() if not key.startswith("CD")}
SKIES = {
    "CD": SKY,
    "PC": PLAIN | {"CDELT1": -2e-3, "CDELT2": 3e-3, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8},
    "CROTA": PLAIN | {"CDELT1": -2e-3, "CDELT2": 3e-3, "CROTA2": 25.0},
    "SIP": SKY | SIP,
}
CLOCK = {"CTYPE3": "TIME", "CUNIT3": "min", "CRPIX3": 2.0, "CRVAL3": 4.0, "MJDREF": 60310.5}
# The options, and where a new (x, y) lies in the old image, which is stored bottom-up.
MOVES = {
    "none": (QUICK, lambda x, y: (x, y)),
    "flipped": (QUICK | {"orient": True}, lambda x, y: (x, 71 - y)),
    "all": (
        {"orient": True, "superpixel": True, "crop": "3,5,20,30"},
        lambda x, y: (2 * (x + 5) + 0.5, 2 * (35 - y - 3) + 0.5),
    ),
}
POINTS = np.array([0.0, 29, 11]), np.array([19.0, 2, 8])


def converted(folder, cards, *extensions, data=None, **options):
    data = landscape("GBRG") if data is None else data
    source = write_fits(folder / "in.fits", data, *extensions, ROWORDER="BOTTOM-UP", **cards)
    notes = demosaic.convert(source, folder / "out.fits", **options or QUICK)["notes"].values[0]
    with fits.open(folder / "out.fits") as units:
        units.verify("exception")
        return units[0].header, notes


def sky_at(header, x, y, key=" "):
    return WCS(fits.Header(header), naxis=2, key=key).all_pix2world(x, y, 0)


@pytest.mark.parametrize(("options", "old"), MOVES.values(), ids=MOVES)
@pytest.mark.parametrize("sky", SKIES.values(), ids=SKIES)
def test_the_sky_and_the_clock_stay_true(tmp_path, sky, options, old):
    cards = sky | CLOCK | {"CD3_3" if "CD1_1" in sky else "CDELT3": 1.5, "WCSAXES": 3}
    header, notes = converted(tmp_path, cards, data=np.stack([landscape("GBRG")] * 4), **options)
    assert_allclose(sky_at(header, *POINTS), sky_at(sky, *old(*POINTS)), 0, 1e-10)
    assert header["ROWORDER"] == ("TOP-DOWN" if "orient" in options else "BOTTOM-UP") and not notes
    for key in SIP.keys() - SKY.keys():  # astropy takes SIP only with two axes
        header.remove(key, ignore_missing=True)
    assert_allclose(WCS(header).sub([4]).wcs_pix2world(np.arange(4), 0)[0], [2.5, 4, 5.5, 7])
    assert (header["CTYPE4"], header["CUNIT4"], header["MJDREF"]) == ("TIME", "min", 60310.5)
    assert header["CTYPE3"] == "RGB" and np.ptp(WCS(header).sub([3]).wcs_pix2world([0, 1], 0)) == 1


def test_a_second_system_and_the_inverse_distortion_follow_too(tmp_path):
    other = {f"{key}B": value for key, value in (SKY | {"CRVAL1": 12.0, "CRPIX2": 50}).items()}
    options, old = MOVES["all"]
    header, _ = converted(tmp_path, other, **options)
    assert_allclose(sky_at(header, *POINTS, "B"), sky_at(other, *old(*POINTS), "B"), 0, 1e-10)

    cards = SKY | SIP | {"AP_ORDER": 2, "BP_ORDER": 2, "AP_1_1": 3e-4, "BP_0_2": -5e-4}
    header, _ = converted(tmp_path, cards, overwrite=True, **options)
    new, given = WCS(header, naxis=2), WCS(fits.Header(cards))
    found = new.sip_foc2pix(*new.sip_pix2foc(*POINTS, 1), 1)
    truth = given.sip_foc2pix(*given.sip_pix2foc(*np.add(old(*np.subtract(POINTS, 1)), 1), 1), 1)
    assert_allclose(np.add(old(*np.subtract(found, 1)), 1), truth, 0, 1e-9)


def test_further_axes_keep_their_order_and_their_coordinates(tmp_path):
    cards = {
        "CTYPE3": "STOKES",
        "CRVAL3": 2.0,
        "CRPIX3": 1.0,
        "CTYPE4": "WAVE",
        "CUNIT4": "nm",
        "CRVAL4": 500.0,
    }
    cards |= {"CRPIX4": 1.0, "CDELT4": 20.0, "CTYPE5": "TIME", "CRPIX5": 1.0, "CDELT5": 30.0}
    header, _ = converted(tmp_path, cards, data=np.broadcast_to(landscape("GBRG"), (2, 3, 1, *SHAPE)))
    assert [header[f"NAXIS{axis}"] for axis in (3, 4, 5)] == [3, 3, 2]
    assert_allclose(WCS(header).wcs_pix2world([[0, 0, 0, 2, 1, 0]], 0)[0, 3:], [540e-9, 30, 2])
    mosaic = demosaic.open_mosaic(tmp_path / "in.fits")
    assert mosaic.dims[:2] == ("t", "wave") and list(mosaic["wave"].values) == [500, 520, 540]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (MOVES["flipped"][0], ["[1:88,1:8]", "[5:84,9:72]", "[105:184,264:201]", 8, 273]),
        (QUICK | {"crop": "10,20,58,30"}, ["[1:30,55:58]", "[1:30,1:54]", "[121:150,211:264]", -12, -210]),
        (MOVES["all"][0], ["[1:30,1:1]", "[1:30,2:20]", "[111:170,264:227]", -0.75, 133.75]),
    ],
)
def test_sections_name_the_same_pixels(tmp_path, options, expected):
    cards = {
        "BIASSEC": "[1:88,65:72]",
        "DATASEC": "[5:84,1:64]",
        "CCDSEC": "[105:184,201:264]",
        "LTV1": 8,
        "LTV2": -200,
    }
    header, notes = converted(tmp_path, cards, **options)
    assert [header[key] for key in cards] == expected and not notes


LEVELS = {
    "SATURATE": 4000,
    "PEDESTAL": 100,
    "BUNIT": "adu",
    "EGAIN": 0.25,
    "GAIN": 120,
    "RDNOISE": 1.6,
    "MAGZERO": 25.0,
}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"dtype": "float32", "scale": "keep"}, list(LEVELS.values())),
        ({"dtype": "float32"}, [1, 0.025, None, 1000, 120, 1.6, 25 - 2.5 * np.log10(4000)]),
        ({"subtract_black": True}, [3900, 0, "adu", 0.25, 120, 1.6, 25]),
        ({"exposure": 1, "clip": True}, [4000, 200, None, 0.125, 120, 1.6, 25 + 2.5 * np.log10(2)]),
        ({"white_balance": "2,1,1.5"}, [3900, 0, None, None, 120, 1.6, None]),
        ({"srgb": True, "dtype": "uint8"}, [255, 0, None, None, 120, 1.6, None]),
    ],
)
def test_levels_units_and_gains_follow_the_values(tmp_path, options, expected):
    header, notes = converted(tmp_path, LEVELS, **QUICK, **options)
    assert [header.get(key) for key in LEVELS] == pytest.approx(expected)
    assert [f" {key}" in notes for key in LEVELS] == [value is None for value in expected]


def test_the_electrons_of_a_calibrated_frame_can_still_be_counted(tmp_path):
    dark = write_fits(tmp_path / "dark.fits", np.full(SHAPE, 100, "u2"), BAYERPAT=None)
    header, _ = converted(tmp_path, LEVELS, dark=str(dark), dtype="float32", split=True)
    electrons = fits.getdata(tmp_path / "out.fits").sum(dtype=float) * header["EGAIN"]
    assert electrons == pytest.approx((landscape("GBRG") - 100).sum() * 0.25)
    assert (header["SATURATE"], header["PEDESTAL"]) == (1, 0) and "adu" in str(header["HISTORY"])


@pytest.mark.parametrize(("move", "kept"), [("none", ["WEATHER", "STARS"]), ("flipped", ["WEATHER"])])
def test_tables_are_kept_unless_they_name_pixels_that_have_moved(tmp_path, move, kept):
    tables = table("WEATHER", WIND=[3.5, 4]), table("STARS", X_IMAGE=[4.0], Y_IMAGE=[9.0])
    _, notes = converted(tmp_path, {}, *tables, **MOVES[move][0])
    with fits.open(tmp_path / "out.fits") as units:
        assert [unit.name for unit in units[1:]] == kept and ("STARS" in notes) == ("STARS" not in kept)
        assert_array_equal(units["WEATHER"].data["WIND"], [3.5, 4])
