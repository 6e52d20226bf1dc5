"""`best` stood for `learned` in the first release. Programs and work that rely on that go on as they did."""

import json

import numpy as np
import pytest

import demosaic
from tests.support.outside import read_levels, scene, stamps

CFA = demosaic.mosaic(scene(24, 30), "RGGB")
CHART = "chart://zone-plate/48"


def test_weights_still_choose_the_former_method():
    expected = demosaic.demosaic(CFA, "RGGB", "learned-fast")
    for best in ("best", demosaic.get_method("best")):
        np.testing.assert_array_equal(demosaic.demosaic(CFA, "RGGB", best, weights="small"), expected)


def test_a_job_keeps_the_method_that_it_was_begun_with(tmp_path):
    def convert(method, *names, **options):
        inputs = [tmp_path / f"{name}.npy" for name in names]
        demosaic.convert(inputs, tmp_path / "out", format="tiff", pattern="RGGB", method=method, **options)

    def check(name, method):
        expected = demosaic.demosaic(CFA, "RGGB", method, channel_axis=0)
        np.testing.assert_array_equal(read_levels(tmp_path / f"out/{name}.tif")[0], expected)

    for name in "abc":
        np.save(tmp_path / f"{name}.npy", CFA)
    convert("learned", "a", "b")
    before = stamps(tmp_path / "out/a.tif")
    convert("best", "a", "b", "c")
    assert stamps(tmp_path / "out/a.tif") == before
    check("c", "learned")
    convert("best", "a", "b", "c", overwrite=True)
    check("a", "joint")


@pytest.mark.parametrize("key", ["weights", "best.weights", "learned.weights"])
def test_a_sweep_of_weights_is_of_the_former_method(tmp_path, key):
    scores = demosaic.sweep(CHART, tmp_path / "out.zarr", method=["fast", "best"], params={key: "small"})
    assert scores["algorithm"].values.tolist() == ["malvar", "learned"]


def test_a_sweep_of_the_first_release_keeps_its_presets(tmp_path):
    def methods(method, **options):
        scores = demosaic.sweep(CHART, tmp_path / "out.zarr", method=method, **options)
        return scores["algorithm"].values.tolist()

    methods("learned")
    header = tmp_path / "out.zarr/.sweep/sweep.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 1}))
    assert methods("best") == methods("best") == ["learned"]
    assert methods("best", overwrite=True) == methods("best") == ["joint"]
