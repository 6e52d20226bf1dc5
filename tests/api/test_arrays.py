import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic import DemosaicError

RNG = np.random.default_rng(0)
CFA = RNG.integers(0, 256, (37, 50), "uint8")


def test_each_pattern_puts_its_colours_where_it_says():
    rgb = np.broadcast_to(np.array([1, 2, 3]), (2, 2, 3))
    found = {p: demosaic.mosaic(rgb, p).ravel().tolist() for p in ("rggb", "Grbg", "GBRG", "BGGR")}
    assert found == {"rggb": [1, 2, 2, 3], "Grbg": [2, 1, 3, 2], "GBRG": [2, 3, 1, 2], "BGGR": [3, 2, 2, 1]}


@pytest.mark.parametrize(
    "dtype", ["u1", "<u2", ">u2", "i1", "<i2", ">i2", "u4", ">i4", "i8", "u8", "f2", ">f4", "f8"]
)
def test_every_dtype_gives_the_same_picture(dtype):
    cfa = (CFA // 2).astype(dtype)
    rgb = demosaic.demosaic(cfa, "GRBG", "fde", white_level=127)
    exact = demosaic.demosaic(cfa.astype(float), "GRBG", "fde", white_level=127)
    assert rgb.dtype == np.dtype(dtype)
    if rgb.dtype.kind != "f":
        exact = exact.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    np.testing.assert_allclose(rgb, exact, rtol=0, atol=0.1 if rgb.dtype.kind == "f" else 0.501)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "uint32", "int64", "uint64"])
@pytest.mark.filterwarnings("ignore:No white_level")
def test_overshoot_saturates_and_samples_survive(dtype):
    limits = np.iinfo(dtype)
    cfa = np.where(CFA > 127, np.array(limits.max - 1, dtype), np.array(limits.min + 1, dtype))
    rgb = demosaic.demosaic(cfa, "RGGB", "malvar")
    exact = demosaic.demosaic(cfa, "RGGB", "malvar", dtype="float64")
    assert exact.max() > limits.max and exact.min() < limits.min
    assert (rgb[exact > limits.max] == limits.max).all() and (rgb[exact < limits.min] == limits.min).all()
    np.testing.assert_array_equal(demosaic.mosaic(rgb, "RGGB"), cfa)


def test_halves_round_up():
    cfa = np.tile(np.array([[0, 0, 1, 0], [0, 0, 0, 0]], "uint8"), (2, 2))
    assert demosaic.demosaic(cfa, "RGGB", "bilinear", dtype="float32")[0, 1, 0] == 0.5
    assert demosaic.demosaic(cfa, "RGGB", "bilinear")[0, 1, 0] == 1


def test_the_white_level_scales_the_constants():
    dark = CFA / 64
    expected = demosaic.demosaic(dark, "RGGB", "mlri", white_level=255)
    np.testing.assert_allclose(demosaic.demosaic(dark / 255, "RGGB", "mlri") * 255, expected, atol=1e-9)
    assert np.abs(demosaic.demosaic(dark, "RGGB", "mlri") - expected).max() > 0.1


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("axis", range(-5, 5))
def test_stacks_with_the_channels_anywhere(axis, lazy):
    stack = RNG.integers(0, 4096, (2, 3, 11, 14), "uint16")
    frames = np.array([[demosaic.demosaic(frame, "GBRG", "zhou") for frame in row] for row in stack])
    rgb = demosaic.demosaic(
        da.from_array(stack, (1, 2, 5, 3)) if lazy else stack, "GBRG", "zhou", channel_axis=axis
    )
    assert rgb.shape == np.moveaxis(frames, -1, axis).shape
    np.testing.assert_array_equal(rgb, np.moveaxis(frames, -1, axis))


@pytest.mark.parametrize(
    "view",
    [lambda a: a.T, lambda a: a[::-1], lambda a: a[:, ::-1], lambda a: a[1::2, 3::3], np.asfortranarray],
)
def test_any_memory_layout(view):
    np.testing.assert_array_equal(
        *(demosaic.demosaic(a, "RGGB", "fde") for a in (view(CFA), view(CFA).copy()))
    )


def test_a_dask_array_stays_lazy_and_goes_through_map_overlap():
    def refuse(*arguments, **keywords):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        rgb = demosaic.demosaic(da.zeros((4000, 4000), chunks=1001, dtype="uint16"), "RGGB")
    assert (rgb.shape, rgb.dtype) == ((4000, 4000, 3), "uint16")
    assert any(name.startswith("overlap") for name in rgb.dask.layers)


def test_lazy_results_with_different_settings_do_not_share_keys():
    lazy = da.from_array(CFA, 20)
    settings = [("RGGB", 0.1), ("RGGB", 0.9), ("BGGR", 0.9)]
    results = dask.compute(*(demosaic.demosaic(lazy, pattern, "fde", w1=w1) for pattern, w1 in settings))
    for result, (pattern, w1) in zip(results, settings, strict=True):
        np.testing.assert_array_equal(result, demosaic.demosaic(CFA, pattern, "fde", w1=w1))
    assert not np.array_equal(results[0], results[1])


def test_worker_processes_give_the_same_bits():
    cfa = RNG.random((90, 70), "float32")
    lazy = demosaic.demosaic(da.from_array(cfa, (31, 29)), "GRBG", "fde")
    np.testing.assert_array_equal(
        lazy.compute(scheduler="processes", num_workers=2), demosaic.demosaic(cfa, "GRBG", "fde")
    )


@pytest.mark.parametrize("method", ["zhou", "fde", "mlri"])
def test_threads_and_the_kernels_own_tiles_leave_no_seam(method):
    cfa = RNG.random((415, 2301), "float32")
    expected = demosaic.demosaic(da.from_array(cfa, (91, 173)), "BGGR", method).compute()
    with ThreadPoolExecutor(3) as pool:
        for rgb in pool.map(lambda n: demosaic.demosaic(cfa, "BGGR", method, threads=n), (1, 2, 5)):
            np.testing.assert_array_equal(rgb, expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_labels(lazy):
    data = da.from_array(CFA, 15) if lazy else CFA
    cfa = xr.DataArray(
        data, dims=("row", "col"), coords={"col": np.arange(50) / 2}, attrs={"lens": 1}, name="sky"
    )
    rgb = demosaic.demosaic(cfa, "BGGR", "malvar", channel_axis=0)
    assert (rgb.dims, rgb.name, rgb.attrs, rgb.chunks is not None) == (
        ("channel", "row", "col"),
        "sky",
        {"lens": 1},
        lazy,
    )
    np.testing.assert_array_equal(rgb.sel(channel="B"), demosaic.demosaic(CFA, "BGGR", "malvar")[..., 2])
    xr.testing.assert_identical(demosaic.mosaic(rgb.transpose(..., "channel"), "BGGR"), cfa)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"pattern": None}, "not a Bayer pattern"),
        ({"pattern": "RGBG"}, "RGGB, GRBG"),
        ({"pattern": "BayerBG"}, "BayerBG is RGGB"),
        ({"method": "malver"}, "Did you mean 'malvar'"),
        ({"method": "fde", "w11": 1}, "Did you mean 'w1'"),
        ({"method": "fde", "w1": 7}, "from 0 to 1"),
        ({"method": "fde", "w1": float("nan")}, "from 0 to 1"),
        ({"white_level": 0}, "positive"),
        ({"dtype": bool}, "integers or floats"),
        ({"channel_axis": 3}, "from -3 to 2"),
        ({"cfa": CFA[:1]}, "at least 2×2"),
        ({"cfa": CFA.astype(complex)}, "integers or floats"),
        ({"cfa": np.dstack([CFA] * 3)}, "full-colour"),
        ({"nodata": -1}, "can hold"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DemosaicError, match=message):
        demosaic.demosaic(**{"cfa": CFA, "pattern": "RGGB", **call})


def test_a_preset_gives_the_real_name():
    method = demosaic.get_method("fast", alpha="0.25")
    assert (method.name, method.halo, method.params["alpha"]) == ("malvar", 2, 0.25)
    np.testing.assert_array_equal(
        *(demosaic.demosaic(CFA, "RGGB", m, **p) for m, p in [(method, {}), ("malvar", {"alpha": 0.25})])
    )


def test_the_compile_cache_is_shared_by_parameters_and_survives_damage(tmp_path, monkeypatch):
    def run(alpha):
        result = f"demosaic.demosaic(numpy.eye(6), 'RGGB', 'zhou', alpha={alpha})"
        code = f"import demosaic, numpy; print({result}.std())"
        return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout

    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path))
    first = run(0.5)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert run(0.1) != first
    assert written and {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == written
    damaged = min(written)
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert run(0.5) == first


def test_code_loads_in_a_process_that_has_mapped_gigabytes():
    code = """
import mmap, numpy, demosaic
held = []
for name in ["bilinear", "malvar", "acp", "xia", "gbtf", "fde"]:
    assert (demosaic.demosaic(numpy.full((8, 8), 7, "uint16"), "RGGB", name) == 7).all()
    # This fills the gaps near the last code, and puts the next free page 4 GiB away.
    held += [mmap.mmap(-1, size, prot=0) for size in [4096] * 2000 + [2**32]]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_changes_no_global_setting():
    code = """
import os, signal, warnings, dask, dask.array, numpy, xarray, zarr
def state():
    return repr((os.environ, dask.config.config, zarr.config.config, numpy.geterr(), signal.getsignal(2)))
before = state()
import demosaic
demosaic.convert, demosaic.sweep, demosaic.demosaic(numpy.eye(4), "RGGB", "fast")
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("chunks", [None, 5])
@pytest.mark.parametrize("order", [("y", "x", "time"), ("x", "time", "y"), ("time", "x", "y")])
def test_dimension_names_beat_positions(order, chunks):
    stack = np.random.default_rng(0).integers(0, 256, (3, 12, 14), "uint8")
    labelled = xr.DataArray(stack, dims=("time", "y", "x")).transpose(*order)
    rgb = demosaic.demosaic(labelled.chunk(chunks) if chunks else labelled, "GRBG", "malvar")
    assert rgb.dims == (*order, "channel")
    np.testing.assert_array_equal(
        rgb.transpose("time", "y", "x", ...), demosaic.demosaic(stack, "GRBG", "malvar")
    )
    for colours in (rgb.transpose("channel", ...), rgb.sel(channel=["B", "G", "R"])):
        xr.testing.assert_equal(demosaic.mosaic(colours, "GRBG"), labelled)
