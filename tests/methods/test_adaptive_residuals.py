"""ARI, IARI and the stand-in for IRI. They are slow, so a few images stand for the sets."""

import tracemalloc

import numpy as np
import pytest

import demosaic
from demosaic.methods import definition, liu2020
from demosaic.stencil import V, compiled_pass, plane
from tests.support.scoring import photographs, psnr, published, restored


def unrounded_cpsnr(rgb, method):
    return psnr(rgb, restored(rgb, method, dtype="float32").clip(0, 255), border=10)


@pytest.fixture
def with_the_authors_zeros(monkeypatch):
    """Their program leaves red at zero on green sites after each pass of the vertical Laplacian chain."""
    improve = liu2020._improve_green.__wrapped__

    def zeroing(*planes, chain, **scalars):
        missing, *others = improve(*planes, chain=chain, **scalars)
        if chain != liu2020.Chain(V, laplacian=True):
            return missing, *others
        return plane(lambda p: 0 if p.is_green and p.line_colour(V) == "R" else missing[p]), *others

    monkeypatch.setattr(liu2020, "_improve_green", compiled_pass(zeroing))
    definition._trace.cache_clear()
    yield
    definition._trace.cache_clear()


def gap_to_the_port(data, method, name):
    rgb = photographs(data("mcmaster" if name.startswith("mcm") else "kodak"))[name]
    return unrounded_cpsnr(rgb, method) - published("ri-family-measured")[name, method, "cpsnr"]


def test_the_zeros_are_all_that_sets_us_apart_from_the_authors_program(data, with_the_authors_zeros):
    for method, name in [("ari", "mcm16"), ("iari", "mcm16"), ("iari", "kodim13")]:
        assert abs(gap_to_the_port(data, method, name)) < 0.02, (method, name)


@pytest.mark.parametrize(("name", "gain"), [("mcm01", -0.02), ("kodim19", 0.15)])
@pytest.mark.parametrize("method", ["ari", "iari"])
def test_against_a_port_of_the_authors_program(data, method, name, gain):
    assert gap_to_the_port(data, method, name) >= gain


@pytest.mark.parametrize("name", ["mcm01", "mcm12"])
def test_iterating_improves_on_ri(data, name):
    score = unrounded_cpsnr(photographs(data("mcmaster"))[name], "iri")
    assert score > published("ri-family-measured")[name, "ri", "cpsnr"]


@pytest.mark.parametrize(("method", "beyond_green"), [("ari", 15), ("iari", 40)])
@pytest.mark.parametrize("passes", [2, 5, 11])
def test_the_halo_follows_the_passes(method, beyond_green, passes):
    radius = passes**2 + 10 * passes + 3 + beyond_green
    assert demosaic.get_method(method, passes=passes).halo == radius + radius % 2


@pytest.mark.parametrize("method", ["iri", "ari", "iari"])
def test_the_declared_memory_is_what_a_run_holds(method):
    cfa = np.zeros((256, 256), "uint8")
    demosaic.demosaic(cfa, "RGGB", method, passes=3, threads=1)  # compiles, and allocates the scratch
    tracemalloc.start()
    try:
        rgb = demosaic.demosaic(cfa, "RGGB", method, passes=3, threads=1)
        held = tracemalloc.get_traced_memory()[1] - rgb.nbytes
    finally:
        tracemalloc.stop()
    assert held / cfa.size == pytest.approx(demosaic.get_method(method).definition.bytes_per_pixel, rel=0.1)


def test_one_nan_spoils_far_less_than_the_halo():
    cfa = np.random.default_rng(0).random((160, 160), "float32")
    cfa[80, 80] = np.nan
    spoilt = np.argwhere(np.isnan(demosaic.get_method("iari").apply(cfa, "RGGB", white_level=1)).any(axis=-1))
    assert np.abs(spoilt - 80).max() < 64
