import pickle

import numpy as np
import pytest

from demosaic import DemosaicError
from demosaic.core.cfa import CFA, parse_pattern
from demosaic.core.orientation import orient

BLOCKS = ["GRBG", "RGB/GBR", "RRGGRRGGGGBBGGBB", "C/M/Y"]


def painted(cfa, shape):
    mosaic = np.empty(shape, "U1")
    for rows, columns, channel in cfa.sites():
        mosaic[rows, columns] = cfa.channels[channel]
    return mosaic


def test_it_is_its_shortest_spelling():
    assert CFA("RG/GB") == "RGGB" == pickle.loads(pickle.dumps(CFA("RGGB")))
    assert [CFA(one).period for one in BLOCKS] == [(2, 2), (2, 3), (4, 4), (3, 1)]
    assert (CFA("BGGR").channels, CFA("WB/RW").channels) == (("R", "G", "B"), ("W", "B", "R"))
    with pytest.raises(DemosaicError, match="rows of one length"):
        CFA("RG/B")


@pytest.mark.parametrize("spelling", BLOCKS)
def test_a_shifted_or_turned_pattern_is_that_of_the_moved_mosaic(spelling):
    cfa = CFA(spelling)
    for shape in [(12, 12), (13, 14), (14, 11)]:
        mosaic = painted(cfa, shape)
        assert (painted(cfa.shifted(5, 7), mosaic[5:, 7:].shape) == mosaic[5:, 7:]).all()
        for code in range(1, 9):
            turned = orient(mosaic, code)
            assert (painted(cfa.turned(code, shape), turned.shape) == turned).all()


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ("XTrans", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"),
        ("quad-grbg", "GGRR/GGRR/BBGG/BBGG"),
        ("nona-BGGR", "BBBGGG/BBBGGG/BBBGGG/GGGRRR/GGGRRR/GGGRRR"),
        ("RCCB", "RW/WB"),
        ("gm / yc", "GM/YC"),
        ("RGRG/GBGB", "RG/GB"),
        ("RGB/RGB", "RGB/"),
        ("Polarized8", "90 45/135 0"),
        ("BayerRGPolarized12p", "R90 R45 G90 G45/R135 R0 G135 G0/G90 G45 B90 B45/G135 G0 B135 B0"),
        ("bands-2x3", "band1 band2 band3/band4 band5 band6"),
        ("BayerRG8", "RG/GB"),
        ("BayerGB12Packed", "GB/RG"),
        ("bayer_bggr16", "BG/GR"),
        ("SCF1WBWG10", "WBWG/BWGW/WGWR/GWRW"),
    ],
)
def test_a_name_stands_for_its_rows(given, rows):
    expected = [row.split() if " " in rows else list(row) for row in rows.rstrip("/").split("/")]
    pattern = parse_pattern(given)
    assert np.reshape(pattern.filters, pattern.period).tolist() == expected


@pytest.mark.parametrize(
    "given",
    ["xtrans", "polar", "polar-GBRG", "bands-3x1", "bands-1x2", "RC/CB", "RG/BG", "RGB/", "470nm 520nm/R I"],
)
def test_every_phase_can_be_given_as_it_is_printed(given):
    pattern = parse_pattern(given)
    for shift in np.ndindex(pattern.period):
        moved = pattern.shifted(*shift)
        assert parse_pattern(str(moved)).filters == parse_pattern(moved.name).filters == moved.filters


def test_channels_keep_their_numbers_in_a_part_of_the_mosaic():
    pattern, part = CFA("polar"), np.empty((3, 3), int)
    for rows, columns, channel in pattern.sites(1, 3):
        part[rows, columns] = channel
    assert pattern.channels == ("90", "45", "135", "0")
    assert (
        part.tolist()
        == pattern.channel_map(range(1, 4), range(3, 6)).tolist()
        == [[3, 2, 3], [1, 0, 1], [3, 2, 3]]
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("RGG", "not a Bayer pattern"),
        ("RGGX", "not a Bayer pattern"),
        ("RG/GX", "not a Bayer pattern"),
        ("quad-RGBG", "not a Bayer pattern"),
        ("RGBG", "raw_pattern"),
        ("BayerRG", "ambiguous"),
        ("COLOR_BayerRG2RGB", "ambiguous"),
        ("RGG/GB", "rows of one length"),
        ("GGGG", "one filter"),
        ("bands-17x2", "16×16"),
    ],
)
def test_what_is_no_pattern_is_refused(given, message):
    with pytest.raises(DemosaicError, match=message):
        parse_pattern(given)
