"""What is read from a DNG's tags. tests/pipeline/test_dng_chain.py has what then becomes of its pixels."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from demosaic.core.errors import UnusableFile
from demosaic.core.window import Window
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from tests.support import cameras
from tests.support.cameras import BLACK, SHAPE, bad_list, bad_value, gain_map, shoot, vignette
from tests.support.forms import noise

WITHOUT_COLOUR = dict.fromkeys(("ColorMatrix1", "CalibrationIlluminant1", "AsShotNeutral"))


def opened(tmp_path, mosaic=None, **tags):
    return open_source(
        Location.of(shoot(tmp_path / "a.dng", noise(*SHAPE) if mosaic is None else mosaic, **tags))
    )


@pytest.mark.parametrize("colour", [{}, WITHOUT_COLOUR], ids=["through LibRaw", "as a TIFF"])
@pytest.mark.parametrize("margins", [(0, 0), (4, 16), (3, 5)])
def test_defects_and_the_crop_stay_on_their_pixels_whatever_the_margins(tmp_path, margins, colour):
    (top, left), stored = margins, np.full(SHAPE, 500, np.uint16)
    stored[top + 7 : top + 37, left + 9 : left + 59] = 900
    stored[60, 70] = stored[70:80, 90] = 4000
    source = opened(
        tmp_path,
        stored,
        ActiveArea=(top, left, *SHAPE),
        DefaultCropOrigin=(9, 7),
        DefaultCropSize=(50, 30),
        OpcodeList1=[bad_value(7), bad_list([(60, 70), (500, 500)], [(70, 90, 80, 91)])],
        **colour,
    )
    pixels, sensor = source.read_frame(), source.sensor
    for windows, value in [(sensor.bad_pixels, 4000), ([sensor.default_crop], 900)]:
        marked = np.zeros(pixels.shape, bool)
        for window in windows:
            marked[window.slices] = True
        assert_array_equal(marked, pixels == value)
    assert (len(sensor.bad_pixels), sensor.bad_value, source.notes) == (2, 7, ())


def test_the_bad_value_goes_through_the_linearization_table(tmp_path):
    table = 30 + 3 * np.arange(1024)
    stored = noise(*SHAPE, bits=10)
    source = opened(tmp_path, stored, LinearizationTable=table, OpcodeList1=[bad_value(2)], **WITHOUT_COLOUR)
    assert_array_equal(source.read_frame(), table[stored])
    assert source.sensor.bad_value == 36


@pytest.mark.parametrize("byteorder", "<>")
def test_black_deltas_as_long_as_a_real_sensors_are_read_whole(tmp_path, byteorder):
    deltas = np.arange(3000) % 17 - 3.5
    sensor = opened(tmp_path, noise(32, 3000), BlackLevelDeltaH=deltas, byteorder=byteorder).sensor
    assert_allclose(np.add(sensor.black_level[0], sensor.black_offsets.columns), BLACK + deltas)


@pytest.mark.parametrize(("dtype", "compression"), [("f4", None), ("f4", "zlib"), ("f2", "zlib")])
def test_floats_are_kept(tmp_path, dtype, compression):
    stored = (noise(*SHAPE) / 2**20).astype(dtype)
    tags = {"BlackLevel": None, "WhiteLevel": None, "ActiveArea": (3, 4, 90, 120)}
    source = opened(tmp_path, stored, compression=compression, **tags)
    assert_array_equal(source.read_frame(), stored[3:90, 4:120])
    assert (source.dtype, source.sensor.pattern, source.sensor.white_level) == ("f4", "RGGB", 1)


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"OpcodeList3": [cameras.WARP]}, "WarpRectilinear"),
        ({"OpcodeList2": [(77, b"1234")]}, "opcode 77"),
        ({"OpcodeList1": [gain_map(np.ones((2, 2)))]}, "GainMap"),
        ({"OpcodeList2": [gain_map(np.full((2, 2), np.nan))]}, r"GainMap \(damaged"),
        ({"OpcodeList2": [(9, b"short")]}, r"GainMap \(damaged"),
        ({"OpcodeList3": cameras.opcode_list([vignette([1])])[:-9]}, r"OpcodeList3 \(damaged"),
        ({"OpcodeList1": [(5, b"\xff" * 16)]}, r"FixBadPixelsList \(damaged"),
        ({"ProfileToneCurve": (0, 0, 1, 1)}, "ProfileToneCurve"),
        ({"BlackLevelDeltaV": np.arange(7)}, "BlackLevelDelta"),
        ({"DefaultScale": (2, 1)}, "2 times as wide"),
    ],
)
def test_what_cannot_be_applied_is_named(tmp_path, tags, words):
    source = opened(tmp_path, **tags)
    (note,) = source.notes
    assert re.search(words, note)
    assert not (source.sensor.gain_maps or source.sensor.vignettes or source.sensor.bad_pixels)


def test_oblong_pixels_have_a_size(tmp_path):
    assert opened(tmp_path, DefaultScale=(1.5, 1)).info.pixel_size[:2] == (1, 1.5)
    assert opened(tmp_path, DefaultScale=(2, 2)).info.pixel_size is None


def test_a_crop_ends_with_the_image(tmp_path):
    source = opened(tmp_path, DefaultCropOrigin=(8, 6), DefaultCropSize=(900, 900))
    assert source.sensor.default_crop == Window(6, 8, *SHAPE)


def test_a_truncated_dng_is_refused_before_libraw_can_print(tmp_path, capfd):
    path = shoot(tmp_path / "a.dng", noise(*SHAPE))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(UnusableFile, match="is truncated: it has"):
        open_source(Location.of(path))
    assert capfd.readouterr() == ("", "")
