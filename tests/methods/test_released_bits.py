"""Every method still gives the pixels that it was released with. See release/record.py."""

import json
from pathlib import Path

import numpy as np
import pytest

import demosaic
from tests.support.outside import digest, scene

DIGESTS = Path(__file__).with_name("released_bits.json")
PIXELS = Path(__file__).with_name("released_bits.npz")
# These use exp, log, LAPACK or fused multiply-adds, whose last bits differ between processors.
INEXACT = (
    "iri",
    "ari",
    "iari",
    "bayesian",
    "ldi-nat",
    "learned",
    "learned-fast",
    "linear",
    "mixture",
    "joint",
)
RELEASED = json.loads(DIGESTS.read_text())
# In single precision these magnify a last bit to hundreds of 16-bit levels, so they are run in double.
ILL_CONDITIONED = ("iri", "ari", "iari")


def result_of(method):
    mosaic = demosaic.mosaic(scene(32, 36), "GRBG")
    if method in ILL_CONDITIONED:
        mosaic = mosaic.astype("float64")
    return demosaic.demosaic(mosaic, "GRBG", method, white_level=65535, dtype="uint16")


def record():
    exact = [method for method in demosaic.list_methods() if method not in INEXACT]
    DIGESTS.write_text(json.dumps({method: digest(result_of(method)) for method in exact}, indent=1) + "\n")
    np.savez_compressed(PIXELS, **{method: result_of(method) for method in INEXACT})


@pytest.mark.parametrize("method", RELEASED)
def test_a_method_gives_its_released_bits(method):
    assert digest(result_of(method)) == RELEASED[method]


@pytest.mark.parametrize("method", INEXACT)
def test_an_inexact_method_is_within_a_16_bit_level_of_its_release(method):
    with np.load(PIXELS) as released:
        error = np.abs(result_of(method).astype(int) - released[method])
    assert np.mean(error > 1) < 0.005  # a last bit may tip a choice at a pixel or two


def test_every_built_in_method_is_pinned():
    methods = [demosaic.get_method(name) for name in demosaic.list_methods()]
    assert {each.name for each in methods if each.fidelity.status != "external"} == {*RELEASED, *INEXACT}
