"""What every registered method guarantees."""

import dask.array as da
import numpy as np
import pytest

import demosaic
from demosaic.core.cfa import CFA, PATTERNS
from demosaic.pipeline.fill import Fill
from tests.support.scoring import photographs, psnr, restored

pytestmark = pytest.mark.parametrize("name", demosaic.list_methods())


def noise(shape, dtype, seed=0):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.random(shape).astype(dtype)
    return rng.integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def ragged_chunks(length, least, rng):
    """Two odd cuts that survive the merging of short chunks, and a last chunk of one pixel."""
    first, second = (least + 1 + 2 * rng.integers(3, size=2)).tolist()
    return first, second, length - first - second - 1, 1


@pytest.mark.parametrize("pattern", PATTERNS)
def test_tiled_equals_whole(name, pattern):
    case = PATTERNS.index(pattern)
    rng = np.random.default_rng(case)
    halo = demosaic.get_method(name).halo + Fill(2).halo * (case < 2)  # floats may have holes to fill
    # Long on one axis only, to spare the slow methods; each axis is long in two cases.
    # The short axis is cut too, unless the halo is so large that its pieces would be merged again.
    length, breadth = 3 * halo + 15, 2 * halo + 5 if halo <= 28 else 15
    shape, chunks = (length, breadth), (ragged_chunks(length, halo, rng), breadth // 2)
    if case % 2:
        shape, chunks = shape[::-1], chunks[::-1]
    cfa = noise(shape, ("float32", "float32", "uint16", "uint8")[case], case)
    tiled = demosaic.demosaic(da.from_array(cfa, chunks), pattern, name)
    assert max(tiled.numblocks) == 3
    np.testing.assert_array_equal(tiled.compute(), demosaic.demosaic(cfa, pattern, name))


@pytest.mark.parametrize("shape", [(2, 2), (2, 7), (5, 3), (9, 12)])
def test_images_smaller_than_the_halo(name, shape):
    cfa = noise(shape, "uint16")
    whole = demosaic.demosaic(cfa, "GBRG", name)
    np.testing.assert_array_equal(demosaic.demosaic(da.from_array(cfa, 1), "GBRG", name).compute(), whole)
    np.testing.assert_array_equal(demosaic.mosaic(whole, "GBRG"), cfa)


@pytest.mark.parametrize(
    ("pattern", "dtype"), [("RGGB", "uint8"), ("GRBG", "uint16"), ("GBRG", "float32"), ("BGGR", "float64")]
)
def test_samples_are_kept(name, pattern, dtype):
    cfa = noise((21, 26), dtype)
    rgb = demosaic.demosaic(cfa, pattern, name)
    assert rgb.dtype == dtype
    np.testing.assert_array_equal(demosaic.mosaic(rgb, pattern), cfa)


@pytest.mark.parametrize(
    ("pattern", "colour"),
    [
        ("RGGB", np.array([200, 90, 30], "uint8")),
        ("GRBG", np.array([65535, 1, 40001], "uint16")),
        ("GBRG", np.array([0, 65535, 65535], "uint16")),
        ("BGGR", np.array([-0.25, 0.7, 3.1], "float32")),
        ("GRBG", np.array([-300, 5, 32767], "int16")),
    ],
)
def test_flat_stays_flat_up_to_the_edge(name, pattern, colour):
    flat = np.broadcast_to(colour, (19, 22, 3))
    rgb = demosaic.demosaic(demosaic.mosaic(flat, pattern), pattern, name)
    np.testing.assert_allclose(rgb, flat, rtol=0, atol=1e-5)


def test_extreme_input_stays_finite(name):
    texture = noise((24, 24), "float32")
    patches = [
        0 * texture,
        0 * texture + 1,
        texture - 2,
        1e-7 * texture,
        1e-30 * texture,
        texture.round(),
        4095 * texture,
    ]
    for cfa in (*patches, np.hstack(patches)):
        assert np.isfinite(demosaic.demosaic(cfa, "RGGB", name)).all()


def test_floats_are_not_clipped(name):
    ramp = np.broadcast_to(np.linspace(-2, 3, 64, dtype="float32")[:, None, None], (64, 24, 3))
    rgb = demosaic.demosaic(demosaic.mosaic(ramp, "RGGB"), "RGGB", name)
    np.testing.assert_allclose(rgb[8:-8], ramp[8:-8], atol=0.1)


def spread(name, poison, axis, seed, **params):
    """How far along `axis` a changed row of samples changes the result."""
    halo = demosaic.get_method(name, **params).halo
    centre = halo + 4 + seed % 2
    cfa = noise((2 * centre + 1, 12 if seed < 4 else 40), "float64", seed)
    if seed % 3 == 2:  # on white noise, a method that chooses its window always takes the smallest
        cfa = cfa.cumsum(axis=0).cumsum(axis=1) ** 0.5 / 40
    changed = cfa.copy()
    changed[centre] = poison(cfa[centre])
    pattern = CFA("RGGB").shifted(0, seed // 2 % 2)
    before, after = (
        demosaic.get_method(name, **params).apply(np.moveaxis(each, 0, axis), pattern, white_level=1)
        for each in (cfa, changed)
    )
    return np.abs(np.nonzero(before != after)[axis] - centre).max()


def test_a_nan_spoils_no_more_than_the_halo(name):
    halo = demosaic.get_method(name).halo
    assert max(spread(name, lambda row: np.nan, axis, seed=axis) for axis in (0, 1)) <= halo


def test_a_missing_sample_spoils_only_its_own_pixel(name):
    cfa = noise((16, 16), "float32")
    cfa[8, 8], cfa[3, 4], cfa[15, 15] = np.nan, np.inf, -np.inf
    rgb = demosaic.demosaic(cfa, "RGGB", name)
    assert np.array_equal(np.isnan(rgb), np.dstack([~np.isfinite(cfa)] * 3)) and not np.isinf(rgb).any()


def test_the_halo_is_enough_and_not_wasteful(name):
    # Influence dies away with each pass until no float can show it, so the formula is tried on two passes.
    params = {"passes": 2} if "passes" in demosaic.get_method(name).params else {}
    halo = demosaic.get_method(name, **params).halo
    poisons = [lambda row: 1 - row, lambda row: 50 * row, lambda row: 1e6 * row, lambda row: np.nan]
    seen = 0
    for seed in range(16):
        poison = poisons[
            (seed + seed // 4) % 4
        ]  # each comes in the first four, and in time meets every phase
        seen = max(seen, *(spread(name, poison, axis, seed, **params) for axis in (0, 1)))
        if seed >= 3 and seen >= halo - 1:
            break
    assert halo % 2 == 0
    assert seen <= halo <= 1.1 * seen + 2


def test_twelve_bits_score_as_eight_or_better(name, data):
    half = min(128, int(400 / demosaic.get_method(name).seconds_per_megapixel ** 0.5))
    eight = photographs(data("kodak"))["kodim23"][212 - half : 212 + half, 472 - half : 472 + half]
    twelve = np.round(eight * (4095 / 255)).astype("uint16")
    result = restored(twelve, name, white_level=4095).clip(0, 4095)
    assert psnr(twelve, result, peak=4095) >= psnr(eight, restored(eight, name))


def test_real_parameters_act_and_are_safe_at_their_limits(name):
    cfa = noise((20, 24), "float32").cumsum(axis=1) / 12
    cfa[:, :8] = 0
    for key, parameter in demosaic.get_method(name).definition.parameters.items():
        if parameter.is_run_time:
            low, high = (
                demosaic.demosaic(cfa, "RGGB", name, **{key: v}) for v in (parameter.low, parameter.high)
            )
            assert np.isfinite([low, high]).all(), key
            assert not np.array_equal(low, high), key
