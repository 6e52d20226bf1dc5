"""The inputs of a collection share a guessed white level, and on request their grey-world gains."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.batch.convert import collection_survey
from demosaic.read import sampling
from tests.support.cameras import chart, digitised, exposed, shoot
from tests.support.forms import scene

DIM = scene("RGGB", 24, 32) // 2  # below 2047
OPTIONS = {"pattern": "RGGB", "method": "fast", "format": "tiff", "dtype": "uint8"}


def with_glint(level=3000):
    mosaic = DIM.copy()
    mosaic[0, 0] = level
    return mosaic


@pytest.fixture
def job(tmp_path):
    """Adds mosaics to a folder, by name, and converts it."""

    def convert(mosaics, **options):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, mosaic in mosaics.items():
            tifffile.imwrite(tmp_path / f"in/{name}.tif", mosaic)
        return demosaic.convert(tmp_path / "in", tmp_path / "out", **OPTIONS | options)

    return convert


def whites(metrics):
    return dict(zip(metrics["image"].values, metrics["white_level"].values, strict=True))


def test_a_glint_in_one_frame_does_not_make_a_series_flicker(tmp_path, job):
    metrics = job({"a": DIM, "b": with_glint(), "c": DIM})
    assert whites(metrics) == dict.fromkeys("abc", 4095) and not any(metrics["notes"].values)
    assert "job's inputs" in metrics["white_level_origin"].values[0]
    assert_array_equal(*(tifffile.imread(tmp_path / f"out/{name}.tif")[4:] for name in "ab"))


def test_each_kind_has_its_own_level_and_a_damaged_file_sets_none(tmp_path, job):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/broken.tif").write_bytes(b"II*\0 and no more")
    floats = {"f": DIM / np.float32(4095), "g": with_glint(4177) / np.float32(4095)}
    metrics = job({"a": DIM, "b": with_glint(), "small": DIM[:8] // 4, **floats})
    assert whites(metrics.drop_sel(image="broken")) == {"a": 4095, "b": 4095, "small": 511, "f": 1, "g": 1}
    assert metrics["notes"].sel(image="g").item().count("reach 1.02") == 1


def test_the_level_survives_added_inputs_and_what_passes_it_is_told(job):
    first = whites(job({"m": DIM}))["m"]
    metrics = job({"a": DIM // 4, "z": with_glint()})
    assert whites(metrics) == dict.fromkeys("amz", first)
    assert ["Give --white-level" in notes for notes in metrics["notes"].values] == [False, False, True]
    assert whites(job({}, overwrite=True)) == dict.fromkeys("amz", 4095)


def test_parts_that_start_together_agree(tmp_path, job, monkeypatch):
    monkeypatch.setattr(collection_survey, "_MOST_OPENED", 3)
    job({"a": DIM, "b": DIM, "c": with_glint(), "d": DIM, "e": with_glint(9000), "f": DIM}, part="1/2")
    (tmp_path / "out/.demosaic/shared.json").unlink()
    assert whites(job({}, part="2/2")) == dict.fromkeys("abcdef", 4095)


def test_a_rare_kind_is_found_among_many_files(job, monkeypatch):
    monkeypatch.setattr(collection_survey, "_MOST_OPENED", 2)
    found = whites(job({"a": DIM, "b": DIM[:8], "c": with_glint()[:8], "d": DIM}))
    assert found["b"] == found["c"] == 4095 > found["a"]


@pytest.mark.parametrize("tile", [16, 2048])
def test_frames_that_the_guess_missed_are_named(tmp_path, command, monkeypatch, tile):
    monkeypatch.setattr(sampling, "MOST_FRAMES_FOR_WHITE", 2)
    np.save(tmp_path / "a.npy", np.stack([DIM, with_glint(), DIM, with_glint(3500), DIM]))
    flags = ["--pattern", "RGGB", "--method", "fast", "--dtype", "uint8", "--tile", tile]
    status, _, error = command("convert", tmp_path / "a.npy", "-o", tmp_path / "out.zarr", *flags)
    assert status == 0 and "Samples of frames 1, 3 reach 3500, beyond the guessed white level" in error


def test_nodata_does_not_count_as_excess(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", with_glint(65535), extratags=[(42113, "s", 0, "65535")])
    notes = demosaic.convert(tmp_path / "a.tif", tmp_path / "out.tif", **OPTIONS)["notes"].item()
    assert "white level" not in notes


def test_grey_world_job_gives_all_inputs_one_balance_even_later_ones(tmp_path):
    def convert(balance, **scenes):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, rgb in scenes.items():
            shoot(tmp_path / f"in/{name}.dng", digitised(exposed(rgb)))
        options = OPTIONS | {"white_balance": balance, "dtype": "float32"}
        metrics = demosaic.convert(tmp_path / "in", tmp_path / balance, **options)
        return metrics, [tifffile.imread(path)[70:] for path in metrics["output"].values]

    van = chart()
    van[10:60, 20:110] = 0.7, 0.05, 0.05
    metrics, (plain, crossed) = convert("grey-world-job", a=chart(), b=van)
    assert_array_equal(plain, crossed)
    assert_allclose(means := metrics["channel_mean"].mean("image"), means[1].item(), rtol=0.01)
    assert_array_equal(convert("grey-world-job", c=van)[1][2], plain)
    assert not np.allclose(*convert("grey-world")[1][:2], rtol=0.1)


def test_mixed_scales_are_warned_of_and_scale_full_mends_them(tmp_path, command):
    twelve = scene("RGGB", 24, 32)
    for name, mosaic in {"8": (twelve >> 4).astype("u1"), "12": twelve, "float": twelve / 4095}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", mosaic)
    (tmp_path / "list.csv").write_text("path,white_level\n8.tif,255\n12.tif,4095\nfloat.tif,1\n")
    flags = ["--pattern", "RGGB", "--method", "fast", "--dtype", "uint16", "--format", "tiff"]
    for scale in ("auto", "full"):
        status, _, error = command(
            "convert", tmp_path / "list.csv", "-o", tmp_path / scale, "--scale", scale, *flags
        )
        means = [tifffile.imread(path).mean() for path in (tmp_path / scale).glob("*.tif")]
        assert status == 0 and len(means) == 3
        assert ("--scale full" in error) == (max(means) > 1.02 * min(means)) == (scale == "auto")


def test_an_input_with_no_balance_fails_alone(tmp_path):
    (tmp_path / "in").mkdir()
    for name, tags in {"a": {}, "b": {"ColorMatrix1": None, "AsShotNeutral": None}, "c": {}}.items():
        shoot(tmp_path / f"in/{name}.dng", digitised(exposed(chart())), **tags)
    metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", white_balance="camera", **OPTIONS)
    assert ["states no white balance" in error for error in metrics["error"].values] == [False, True, False]
