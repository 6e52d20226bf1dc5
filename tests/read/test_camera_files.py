"""Real cameras' files, against what their sources say of them."""

from dataclasses import replace

import numpy as np
import pytest
import rawpy
import tifffile
from skimage.color import deltaE_ciede2000, rgb2lab

import demosaic
from demosaic.core.errors import UnusableFile
from demosaic.read.overrides import open_with_options
from demosaic.read.survey import settle
from demosaic.storage.location import Location

HD = {"width": 1920, "height": 1080}
CHECKER = "ColorCheckerRAW_1920x1080_12bit_BGGR.raw"
PACKED = "libcamera_1920x1080_RAW10_packed.raw"
MARS = "ZL0_0038_0670307360_057ECM_N0031392ZCAM08007_1100LUJ.png"
GIVEN = {
    CHECKER: {**HD, "packing": "u16le", "pattern": "BGGR"},
    "chart_1920x1080_10bit_RGGB.RAW": {**HD, "packing": "u16le", "bits": 10, "pattern": "RGGB"},
    PACKED: {**HD, "packing": "mipi10", "pattern": "RGGB"},
    "Calendar.BGGR.pgm": {"pattern": "BGGR"},
    MARS: {"pattern": "RGGB"},
}


@pytest.fixture
def surveyed(data):
    def survey(name):
        given = GIVEN.get(name, {})
        return settle(open_with_options(Location.of(data("camera") / name), given), given)

    return survey


def colour_of(source, rows=slice(None), columns=slice(None)):
    """Mean red, green and blue in a window that starts on a whole cell."""
    window = source.read_frame()[rows, columns]
    means = np.array([window[y::2, x::2].mean() for y in (0, 1) for x in (0, 1)])
    return np.array([means[[one == colour for one in source.sensor.pattern]].mean() for colour in "RGB"])


@pytest.mark.parametrize(
    ("name", "shape", "pattern", "black", "white", "peak"),
    [
        ("colorchart.dng", (1, 1156, 1734), "RGGB", (2056,) * 4, 15000, 12128),
        ("RAW_NIKON_D1.NEF", (1, 1324, 2012), "BGGR", (0,) * 4, 4095, 4095),
        ("Debayer.GRBG.fits", (1, 1080, 1920), "GRBG", None, 255, 255),
        (CHECKER, (1, 1080, 1920), "BGGR", None, 4095, 4092),
        ("chart_1920x1080_10bit_RGGB.RAW", (1, 1080, 1920), "RGGB", None, 1023, 1020),
        (PACKED, (1, 1080, 1920), "RGGB", None, 1023, 695),
        ("Calendar.BGGR.pgm", (1, 1080, 1920), "BGGR", None, 255, 255),
        (MARS, (1, 1200, 1648), "RGGB", None, 255, 254),
        ("jupiter.ser", (2, 480, 640), "RGGB", None, 255, 176),
    ],
)
def test_facts_and_greens(surveyed, name, shape, pattern, black, white, peak):
    source = surveyed(name)
    sensor = source.sensor
    assert (source.frames, source.height, source.width) == shape
    assert (sensor.pattern, sensor.black_level, sensor.white_level) == (pattern, black, white)
    assert source.read_frame().max() == peak
    assert source.notes == ()
    wrong = source.with_sensor(replace(sensor, pattern=sensor.pattern.shifted(0, 1)))
    assert "other diagonal" in " ".join(settle(wrong, {}).notes)


@pytest.mark.parametrize("name", ["top-down", "top-down_x1_y0", "bottom-up", "bottom-up_x0_y1"])
def test_the_fits_conformance_charts_show_red_green_and_blue(surveyed, name):
    source = surveyed(f"bayer_v6_{name}.fits.gz")
    rows = slice(52, 58) if name.startswith("top") else slice(140, 146)
    lit = [colour_of(source, rows, slice(left, left + 16)) > 1000 for left in (8, 44, 84)]
    assert np.array_equal(lit, np.eye(3))


def test_packed_low_bits_are_in_csi2_order(surveyed):
    mosaic = surveyed(PACKED).read_frame()
    means = [mosaic[y::2, x::2].mean() for y in (0, 1) for x in (0, 1)]
    assert means == pytest.approx([107.7, 139.7, 139.2, 126.8], abs=0.05)


@pytest.mark.parametrize("name", ["colorchart.dng", "RAW_NIKON_D1.NEF"])
def test_srgb_is_within_a_ciede2000_of_one_of_libraws(tmp_path, data, name):
    """Both interpolate bilinearly, so that only the development differs."""
    demosaic.convert(
        data("camera") / name, tmp_path / "ours.tif", srgb=True, method="bilinear", pyramid=False
    )
    options = {
        "no_auto_bright": True,
        "adjust_maximum_thr": 0,
        "demosaic_algorithm": rawpy.DemosaicAlgorithm.LINEAR,
    }
    with rawpy.imread(str(data("camera") / name)) as raw:
        theirs = raw.postprocess(gamma=(2.4, 12.92), use_camera_wb=True, output_bps=16, **options)
    ours = tifffile.imread(tmp_path / "ours.tif")
    assert deltaE_ciede2000(rgb2lab(ours[::3, ::3]), rgb2lab(theirs[::3, ::3])).mean() < 1


def test_the_makers_own_white_is_where_highlights_are_cut(surveyed):
    assert surveyed("RAW_NIKON_D1.NEF").sensor.saturation == 3827
    assert surveyed("colorchart.dng").sensor.saturation is None


def test_mars_is_peach(surveyed):
    red, green, blue = colour_of(surveyed(MARS))
    assert red > green > blue


@pytest.mark.parametrize(
    ("name", "words"), [("linear_sample_1mp.dng", "already demosaicked"), ("chart1.cine", "CINE")]
)
def test_refused(surveyed, name, words):
    with pytest.raises(UnusableFile, match=words):
        surveyed(name)
