"""What a sweep can vary, how it may be written, and what it warns of."""

import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic import DemosaicError
from demosaic.batch.sweep.options import SweepOptions
from demosaic.batch.sweep.references import sets_of
from demosaic.batch.sweep.variants import Variant, expand_variants
from tests.support.own_methods import photographs, smooth, write_photographs

PHOTOS = photographs(2)


def parsed(**options):
    return SweepOptions.parse({"references": "in", "output": "out", **options})


@pytest.mark.parametrize(
    ("given", "models"),
    [
        ("gaussian:5,10,15", "gaussian:5 gaussian:10 gaussian:15"),
        (["gaussian:5", 10, "none"], "gaussian:5 gaussian:10 none"),
        ([{"gaussian": 5}, {"poisson": [1, 2]}], "gaussian:5 poisson:1 poisson:2"),
        ({"poisson": 9, "gaussian": {"log": [1, 4, 2]}}, "poisson:9+gaussian:1 poisson:9+gaussian:4"),
        ("poisson:9+gaussian:1,2", "poisson:9+gaussian:1 poisson:9+gaussian:2"),
        ("Gaussian:linear:0:10:3", "none gaussian:5 gaussian:10"),
    ],
    ids=str,
)
def test_noise_is_written_in_many_ways(given, models):
    assert " ".join(map(str, parsed(noise=given).noise)) == models


def test_words_are_taken_in_any_case_and_parameters_by_method():
    assert parsed(display="sRGB", edge="Repeat").protocol == parsed(edge="repeat").protocol
    assert len(expand_variants(["ALL"], {})) == len(demosaic.list_methods())
    variants = expand_variants(["malvar", "luo"], {"Malvar": {"alpha": [0, 1], "beta": 0.1}})
    assert [one.label for one in variants] == ["malvar(alpha=0,beta=0.1)", "malvar(alpha=1,beta=0.1)", "luo"]


def test_a_sweep_under_an_older_label_resumes_with_what_was_added(tmp_path, monkeypatch):
    options = {"method": "malvar", "params": {"alpha": 0.1}}
    with monkeypatch.context() as patch:
        patch.setattr(Variant, "label", "malvar")
        first = demosaic.sweep(PHOTOS, tmp_path / "s.nc", **options)
    first.assign(note=("variant", [4.0])).to_netcdf(tmp_path / "s.nc", engine="h5netcdf")
    second = demosaic.sweep(PHOTOS, tmp_path / "s.nc", **options)
    assert second.note.sel(variant="malvar(alpha=0.1)") == 4
    np.testing.assert_array_equal(second.seconds, first.seconds)


def test_random_ranges_are_drawn_together_and_repeatably():
    def drawn(count, seed=0):
        params = {"alpha": f"random:0.2:0.8:{count}", "beta": {"lograndom": [0.01, 1, count]}}
        variants = expand_variants(["malvar"], params, seed=seed)
        return np.array([[one.method.params[name] for name in params] for one in variants])

    many = drawn(200)
    assert many.shape == (200, 2) and abs(np.corrcoef(many.T)[0, 1]) < 0.3
    assert many[:, 0].min() >= 0.2 and many[:, 0].max() <= 0.8 and 0.05 < np.median(many[:, 1]) < 0.2
    assert (drawn(5) == many[:5]).all() and (drawn(5, seed=1) != many[:5]).all()
    with pytest.raises(DemosaicError, match="one count"):
        expand_variants(["malvar"], {"alpha": "random:0:1:3", "beta": "random:0:1:4"})


@pytest.mark.parametrize("suffix", ["zarr", "csv"])
def test_each_seed_gives_what_it_gives_alone(tmp_path, suffix):
    options = {"method": "malvar", "noise": "none,gaussian:5"}
    alone = [demosaic.sweep(PHOTOS, tmp_path / f"{seed}.{suffix}", seed=seed, **options) for seed in (3, 4)]
    demosaic.sweep(PHOTOS, tmp_path / f"3.{suffix}", seed="3,4", **options)
    both = demosaic.open_sweep(tmp_path / f"3.{suffix}")
    np.testing.assert_array_equal(both.cpsnr, np.stack([one.cpsnr for one in alone], axis=-1))
    np.testing.assert_array_equal(both.seconds.sel(seed=3), alone[0].seconds)
    assert (both.cpsnr.sel(noise="gaussian:5").std("seed") > 0).all()
    again = demosaic.sweep(PHOTOS, tmp_path / f"3.{suffix}", seed=3, **options)
    assert again.cpsnr.equals(alone[0].cpsnr) and "set_aside" not in again.attrs


def test_linear_light_is_demosaicked_linear_and_scored_encoded(tmp_path):
    scores = demosaic.sweep(PHOTOS[0], tmp_path / "s.zarr", method="malvar", light="encoded,linear", tile=16)
    unit = PHOTOS[0] / 255
    linear = np.where(unit <= 0.04045, unit / 12.92, ((unit + 0.055) / 1.055) ** 2.4)
    result = demosaic.demosaic(demosaic.mosaic(linear, "RGGB"), "RGGB", "malvar").clip(0, 1)
    encoded = np.where(result <= 0.0031308, 12.92 * result, 1.055 * result ** (1 / 2.4) - 0.055)
    expected = demosaic.metrics.cpsnr(PHOTOS[0], np.rint(encoded * 255), peak=255)
    assert scores.cpsnr.sel(light="linear").item() == pytest.approx(expected, abs=0.01)
    assert abs(scores.cpsnr.sel(light="encoded").item() - expected) > 0.1


def test_arrays_score_as_their_files_do(tmp_path):
    options = {"method": "malvar", "noise": "gaussian:3"}
    files = demosaic.sweep(write_photographs(tmp_path / "in", 2), tmp_path / "files.zarr", **options)
    named = {"mine/p0": PHOTOS[0], "mine/p1": xr.DataArray(PHOTOS[1], dims=("y", "x", "channel")).T}
    scores = demosaic.sweep(named, tmp_path / "s.zarr", **options)
    np.testing.assert_array_equal(scores.cpsnr, files.cpsnr)
    assert scores["set"].values.tolist() == ["mine", "mine"]
    assert demosaic.sweep(named, tmp_path / "s.zarr", **options).seconds.equals(scores.seconds)
    with pytest.raises(DemosaicError, match="has changed"):
        demosaic.sweep({"mine/p0": PHOTOS[1]}, tmp_path / "s.zarr", **options)
    assert demosaic.sweep(np.stack(PHOTOS), tmp_path / "stack.zarr", **options).sizes["image"] == 2
    with pytest.raises(DemosaicError, match=r"\(y, x, 3\)"):
        demosaic.sweep(PHOTOS[0][..., 0], tmp_path / "grey.zarr")


def test_sets_are_folders_told_apart():
    sources = ["/d/a/test/1.png", "/d/b/test/1.png", "s3://bucket/kodak/1.png", "chart://zone-plate/64"]
    assert sets_of(sources) == ["a/test", "b/test", "kodak", "charts"]


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        (PHOTOS[0] / 255, {"peak": 255}, "but the peak is 255"),
        (PHOTOS[0], {"noise": "gaussian:0.01"}, "write gaussian:2.55"),
        (PHOTOS[0], {"method": smooth, "params": {"size": "linear:3:3.4:5"}}, "collapse to 1"),
        (PHOTOS[0], {"seed": [1, 2]}, "no noise"),
    ],
    ids=["peak", "noise", "range", "seeds"],
)
def test_what_would_mislead_is_warned_of(tmp_path, reference, options, message):
    with pytest.warns(RuntimeWarning, match=message):
        demosaic.sweep(reference, tmp_path / "s.zarr", **{"method": "bilinear", **options})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_sound_settings_are_not(tmp_path):
    demosaic.sweep(PHOTOS[0] / 255, tmp_path / "s.zarr", method="bilinear", peak=1, noise="gaussian:0.01")
