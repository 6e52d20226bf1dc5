"""What a definition declares, as its method shows it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import demosaic
from demosaic.methods.registry import definitions
from demosaic.stencil import plane


def test_a_revision_is_shown_but_not_recorded(monkeypatch):
    before = demosaic.get_method("zhou").record()
    monkeypatch.setitem(definitions(), "zhou", replace(definitions()["zhou"], revision=7))
    assert demosaic.get_method("zhou").revision == 7
    assert demosaic.get_method("zhou").record() == before


def test_a_method_pickles_small_even_after_it_has_run():
    method = demosaic.get_method("fde")
    method.apply(np.zeros((method.halo, 4), "uint8"), "RGGB", white_level=255)
    assert pickle.loads(pickle.dumps(method)) == method and len(pickle.dumps(method)) < 500


@pytest.mark.parametrize("keeps_samples", [True, False])
@pytest.mark.parametrize("dtype", ["uint16", ">u2", "int64"])
@pytest.mark.parametrize("compiled", [True, False])
def test_one_switch_decides_whether_samples_are_kept(monkeypatch, compiled, dtype, keeps_samples):
    if compiled:
        grey = replace(definitions()["bilinear"], equations=lambda z: [plane(lambda p: 9)] * 3)
    else:
        grey = demosaic.numpy_method(halo=1)(lambda cfa, pattern: np.full((*cfa.shape, 3), 9.0))
    monkeypatch.setitem(definitions(), "grey", replace(grey, name="grey", keeps_samples=keeps_samples))
    cfa = (np.arange(30).reshape(5, 6) + (2**60 if dtype == "int64" else 100)).astype(dtype)
    expected = np.full((3, 5, 6), 9, dtype)
    if keeps_samples:
        for channel, (row, column) in zip((1, 0, 2, 1), np.ndindex(2, 2), strict=True):
            expected[channel, row::2, column::2] = cfa[row::2, column::2]
    out = np.empty((3, 3, 3), dtype)
    demosaic.get_method("grey").fill(out, cfa, "GRBG", white_level=255, corner=(1, 2))
    assert np.array_equal(out, expected[:, 1:4, 2:5])
