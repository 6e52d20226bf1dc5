import itertools

import numpy as np
import pytest

import demosaic
from demosaic.stencil.compiler.one_step import EvaluateAndStoreRows
from demosaic.stencil.runtime.calls import CallTable


@pytest.mark.parametrize(
    ("name", "params"),
    [("bilinear", {}), ("malvar", {}), ("zhou", {}), ("luo", {}), ("malvar", {"alpha": 1.9, "beta": 0.3})],
)
def test_integers_give_the_bits_that_floats_do(name, params):
    random = np.random.default_rng(0)
    cases = zip(
        ("RGGB", "GRBG", "GBRG", "BGGR"), itertools.product((np.uint8, np.uint16), (0, -1)), strict=True
    )
    for pattern, (dtype, axis) in cases:
        top = np.iinfo(dtype).max
        cfa = random.integers(0, top, (71, 2151), dtype, endpoint=True)
        cfa[:30] = top * (cfa[:30] > top // 2)  # the largest sums, which must not overflow
        options = {"white_level": top, "channel_axis": axis, **params}
        through_floats = demosaic.demosaic(cfa.astype(np.float32), pattern, name, dtype=dtype, **options)
        np.testing.assert_array_equal(demosaic.demosaic(cfa, pattern, name, **options), through_floats)


def test_a_linear_filter_on_integers_stores_no_planes(monkeypatch):
    routines, add = [], CallTable.add
    monkeypatch.setattr(
        CallTable, "add", lambda table, one, **given: routines.append(one) or add(table, one, **given)
    )
    monkeypatch.setattr("demosaic.methods.definition._trace", demosaic.methods.definition._trace.__wrapped__)
    demosaic.demosaic(np.zeros((4, 4), np.uint8), "RGGB", "bilinear")
    assert [isinstance(one, EvaluateAndStoreRows) for one in routines] == [False, True, True]
