import pickle

import numpy as np
import pytest

from demosaic import DemosaicError
from demosaic.core.cfa import CFA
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
