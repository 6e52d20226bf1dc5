"""Grids, settings, and the command."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic import DemosaicError
from demosaic.batch.sweep.variants import expand_variants, method_from

CHART = "chart://zone-plate/32"


def labels(methods, params):
    return [variant.label for variant in expand_variants(methods, params)]


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        ("0.25, 1", ["0.25", "1"]),
        ([0.5, 0.5], ["0.5"]),
        (np.array([0, 2]), ["0", "2"]),
        ("linear:0:0.3:4", ["0", "0.1", "0.2", "0.3"]),
        ({"log": [0.01, 1, 3]}, ["0.01", "0.1", "1"]),
    ],
    ids=str,
)
def test_lists_and_ranges(spec, values):
    assert labels(["zhou"], {"alpha": spec}) == [f"zhou(alpha={value})" for value in values]


def test_a_parameter_reaches_the_methods_that_have_it():
    params = {"luo.alpha": 0.1, "alpha": [0, 1], "zhou.beta": "1,2"}
    expected = [
        "zhou(alpha=0,beta=1)",
        "zhou(alpha=0,beta=2)",
        "zhou(alpha=1,beta=1)",
        "zhou(alpha=1,beta=2)",
    ]
    assert labels(["bilinear", "luo", "zhou"], params) == ["bilinear", "luo(alpha=0.1)", *expected]


def test_weights_are_swept_by_content_and_can_be_found_again(tmp_path):
    path = tmp_path / "mine.npz"
    shutil.copy(Path(demosaic.__file__).parent / "methods/weights/standard.npz", path)
    variants = expand_variants(["learned"], {"weights": ["standard", path]})
    assert [one.label for one in variants] == ["learned(weights=standard)", f"learned(weights={path})"]
    assert [method_from(one.settings) for one in variants] == [one.method for one in variants]
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = b"retrained"
    assert expand_variants(["learned"], {"weights": path})[0].key != variants[1].key


def test_a_preset_is_its_method():
    name = demosaic.get_method("fast").name
    assert labels(["fast", name], {}) == [name]


def test_swept_parameters_are_coordinates_and_reach_the_kernel(tmp_path):
    default = demosaic.sweep(CHART, tmp_path / "m.zarr", method="zhou")
    scores = demosaic.sweep(
        CHART, tmp_path / "m.zarr", methods=["bilinear", "zhou"], params={"alpha": [0.5, 1]}
    )
    assert scores.method.values.tolist() == ["bilinear", "zhou", "zhou"]
    np.testing.assert_equal(scores.alpha.values, [np.nan, 0.5, 1])
    assert len(np.unique(scores.cpsnr)) == 3
    assert scores.seconds.sel(variant="zhou(alpha=0.5)").item() == default.seconds.item()  # the same cell


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "zhuo"}, "Did you mean 'zhou'"),
        ({"method": []}, "method"),
        ({"methods": "luo"}, "same setting"),
        ({"metric": "sim"}, "Did you mean"),
        ({"pattern": "RGBG"}, "not a Bayer pattern"),
        ({"noise": "gaussian"}, "not a noise model"),
        ({"noise": "gaussian:-1"}, "not a noise model"),
        ({"noise": "gaussian:nan"}, "not a noise model"),
        ({"noise": 5}, "not a noise model"),
        ({"border": -1}, "not a border"),
        ({"border": [1, 2]}, "not a border"),
        ({"border": 16}, "smaller border"),
        ({"tile": 33}, "tile"),
        ({"boarder": 1}, "Did you mean 'border'"),
        ({"params": {"alhpa": 1}}, "Did you mean 'alpha'"),
        ({"params": {"luo.alpha": 1}}, "not swept"),
        ({"params": {"alpha": []}}, "empty list"),
        ({"params": {"alpha": "1,99"}}, "must be"),
        ({"params": {"alpha": "log:0:1:3"}}, "not a range"),
        ({"params": {"alpha": {"linear": [0, 1]}}}, "not a range"),
        ({"params": dict.fromkeys(["alpha", "beta", "gamma"], "linear:0:1:100")}, "1,000,000 variants"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(DemosaicError, match=message):
        demosaic.sweep(CHART, tmp_path / "m.zarr", **{"method": "zhou", **options})
    assert not list(tmp_path.iterdir())


def test_the_command_ranks_and_reports_failures(tmp_path, command):
    (tmp_path / "broken.png").write_bytes(b"not a picture")
    flags = [
        "--method",
        "bilinear,zhou",
        "--param",
        "alpha=0.5,1",
        "--noise",
        "none",
        "--noise",
        "gaussian:5",
    ]
    flags += ["--no-rounding", "--border", "1,2,3,4", "-o", tmp_path / "m.zarr"]
    code, out, _ = command("sweep", CHART, *flags, "--dry-run")
    assert code == 0 and "6 to compute" in out and not (tmp_path / "m.zarr").exists()

    code, out, _ = command("sweep", CHART, *flags)
    scores = xr.open_zarr(tmp_path / "m.zarr")
    ranked = scores.cpsnr.sel(noise="none").squeeze().to_series().sort_values(ascending=False)
    assert code == 0 and (scores.attrs["rounding"], scores.attrs["border"]) == (0, "1,2,3,4")
    assert [line.split()[1:3] for line in out.splitlines()[2:5]] == [
        [k, f"{v:.2f}"] for k, v in ranked.items()
    ]

    code, out, err = command("sweep", CHART, tmp_path / "broken.png", *flags)
    assert code == 1 and "0 computed, 6 already stored, 6 failed" in out and "broken.png" in err
    assert command("sweep", CHART, *flags, "--param", "beta")[0] == 2
