"""A user's methods and metrics in a sweep, and other tools' results."""

import shutil
import subprocess

import imagecodecs
import numpy as np
import pytest
import tifffile

import demosaic
from demosaic import DemosaicError
from tests.support.own_methods import edit, photographs, smooth, write_idea, write_photographs


def test_from_a_new_file_through_an_edit_to_a_latex_table(tmp_path, command):
    idea, output = write_idea(tmp_path), tmp_path / "s.zarr"
    flags = [write_photographs(tmp_path / "R&D_50%", 3), "-o", output, "--method", f"{idea},bilinear"]
    flags += ["--metric", f"cpsnr,{tmp_path}/idea.py:worst", "--param", "gain=1,0.912345"]
    assert "9 computed" in command("sweep", *flags)[1]
    first = demosaic.open_sweep(output).cpsnr
    assert (first.sel(variant="my_idea(Gain=1)").values == first.sel(algorithm="bilinear").values).all()
    assert "0 computed" in command("sweep", *flags)[1]

    edit(tmp_path / "taps_beside.py", "[1, 4, 1]", "[2, 4, 1]")
    code, out, err = command("sweep", *flags, "--workers", 2)
    assert code == 0 and "6 computed, 3 already stored" in out, err
    second = demosaic.open_sweep(output).cpsnr
    assert (second.sel(algorithm="my_idea") < first.sel(algorithm="my_idea")).all()

    assert command("report", output, "-o", tmp_path / "table.tex", "--baseline", "bilinear")[0] == 0
    mean = second.sel(variant="my_idea(Gain=1)").mean()
    assert rf"my\_idea(Gain=1) & {mean:.2f} $\pm$" in (tmp_path / "table.tex").read_text()
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout


def test_a_scripts_function_runs_on_a_scheduler_that_has_never_seen_it(tmp_path, dask_cluster):
    gain = 0.9

    def dimmed(cfa, pattern):
        return gain * smooth(cfa, pattern)

    options = {"method": dimmed, "metric": lambda reference, result: np.abs(reference - result).mean()}
    here = demosaic.sweep(photographs(2), tmp_path / "here.zarr", **options)
    there = demosaic.sweep(photographs(2), tmp_path / "there.zarr", scheduler=dask_cluster.address, **options)
    assert there["lambda"].equals(here["lambda"])
    cfa = demosaic.mosaic(photographs(1)[0], "RGGB")
    np.save(tmp_path / "in.npy", cfa)
    options = {"method": dimmed, "pattern": "RGGB", "tile": 16, "scheduler": dask_cluster.address}
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", **options)
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out.tif"), demosaic.demosaic(cfa, "RGGB", dimmed)
    )


def test_an_error_shows_the_users_own_lines(tmp_path, command):
    idea = write_idea(tmp_path)
    edit(tmp_path / "idea.py", "reshape(2, 2)", "reshape(3, 2)")
    code, _, err = command("sweep", "chart://zone-plate/16", "--method", idea, "-o", tmp_path / "s.zarr")
    assert code == 1 and "ValueError" in err and "in my_idea\n" in err and "reshape(3, 2)\n" in err
    assert "external.py" not in err


def test_functions_that_share_a_name_stay_apart(tmp_path):
    def malvar(cfa, pattern):
        return smooth(cfa, pattern)

    methods = [malvar, "malvar", lambda c, p: smooth(c, p, 5), lambda c, p: smooth(c, p, 7)]
    scores = demosaic.sweep(photographs(1), tmp_path / "s.zarr", method=methods)
    assert scores.variant.values.tolist() == [f"{__name__}:malvar", "malvar", "lambda_1", "lambda_2"]
    assert len(np.unique(scores.cpsnr)) == 4


def test_noisy_samples_are_not_pasted_over_a_method_that_denoises(tmp_path):
    def score(keeps):
        own = demosaic.numpy_method(halo=3, keeps_samples=keeps)(smooth)
        flat = np.full((40, 40, 3), 120, np.uint8)
        options = {"method": own, "params": {"size": 7}, "noise": "gaussian:10"}
        return demosaic.sweep(flat, tmp_path / "s.zarr", **options).cpsnr.item()

    assert score(None) == score(False) > score(True) + 3


def test_a_function_is_a_metric_of_the_whole_image(tmp_path):
    def median_error(reference, result, peak):
        return np.median(np.abs(reference - result).sum(axis=-1)) / peak

    def closeness(reference, result):
        return -np.abs(reference - result).max()

    (photo,) = photographs(1)
    options = {"method": "bilinear", "tile": 16, "border": 2}
    scores = demosaic.sweep(photo, tmp_path / "s.zarr", metric=[median_error, closeness], **options)
    result = demosaic.demosaic(demosaic.mosaic(photo, "RGGB"), "RGGB", "bilinear")
    assert scores.median_error.item() == median_error(photo[2:-2, 2:-2] * 1.0, result[2:-2, 2:-2], 255)
    assert (scores.median_error.better, scores.closeness.better) == ("lower", "higher")

    def closeness(reference, result):
        return 7

    with pytest.raises(DemosaicError, match=r"closeness\.better ="):
        demosaic.sweep(photo, tmp_path / "s.zarr", metric=closeness, **options)
    closeness.better = "higher"
    assert demosaic.sweep(photo, tmp_path / "s.zarr", metric=closeness, **options).closeness.item() == 7


@pytest.mark.parametrize(
    "grid", [{}, {"pattern": "GRBG,BGGR", "noise": "none,gaussian:5", "light": "encoded,linear"}], ids=str
)
def test_a_tool_that_is_given_the_mosaics_scores_like_the_same_method(tmp_path, grid):
    for name in ("one", "two"):  # with the same stems
        write_photographs(tmp_path / "in" / name, 2)
    options = {"method": "malvar", "tile": 32, **grid}
    demosaic.sweep(tmp_path / "in", tmp_path / "s.zarr", mosaics=tmp_path / "mosaics", **options)
    for path in (tmp_path / "mosaics").rglob("*.tif"):
        with tifffile.TiffFile(path) as file:
            cfa, pattern = file.asarray(), file.pages[0].description.split('"')[3]
        result = tmp_path / "tool" / path.relative_to(tmp_path / "mosaics").with_suffix("")
        result.parent.mkdir(parents=True, exist_ok=True)
        np.save(f"{result}_out.npy", demosaic.demosaic(cfa, pattern, "malvar", white_level=255))
    scores = demosaic.sweep(
        tmp_path / "in", tmp_path / "s.zarr", results={"tool": tmp_path / "tool"}, **options
    )
    np.testing.assert_allclose(
        scores.cpsnr.sel(variant="tool"), scores.cpsnr.sel(variant="malvar"), atol=1e-3
    )
    assert scores.attrs["complete"] and scores.seconds.sel(variant="tool").isnull().all()
    assert demosaic.write_report(scores, tmp_path / "r.html", crops=1) == []


def test_results_are_put_on_the_references_scale_and_read_again_when_they_change(tmp_path, command):
    folder, tool = write_photographs(tmp_path / "in", 4), tmp_path / "tool"
    tool.mkdir()
    results = [demosaic.demosaic(demosaic.mosaic(one, "RGGB"), "RGGB", "malvar") for one in photographs(4)]
    flags = ["sweep", folder, "-o", tmp_path / "s.zarr", "--method", "malvar", "--results", f"tool={tool}"]
    imagecodecs.imwrite(tool / "other.png", results[0])
    assert "no results for these references" in command(*flags)[2]
    imagecodecs.imwrite(tool / "p0.png", results[0].astype(np.uint16) * 257)
    np.save(tool / "p1.npy", results[1] / 255)
    np.save(tool / "p2.npy", results[2][1:])
    code, _, err = command(*flags)
    assert code == 1 and "neither crop nor turn" in err and "lack p3.png" in err
    np.save(tool / "p2.npy", results[2].astype(float))
    np.save(tool / "p3.npy", results[3])
    assert "2 computed, 6 already stored, 0 failed" in command(*flags)[1]
    scores = demosaic.open_sweep(tmp_path / "s.zarr").cpsnr
    np.testing.assert_array_equal(scores.sel(variant="tool"), scores.sel(variant="malvar"))
    np.save(tool / "p3.npy", photographs(4)[3].astype(np.float32))
    assert "1 computed" in command(*flags)[1]
    assert np.isinf(demosaic.open_sweep(tmp_path / "s.zarr").cpsnr.sel(variant="tool", image="p3"))


def test_a_bad_reference_costs_only_its_own_mosaic(tmp_path):
    images = {"bad": np.full((8, 8, 3), np.nan), "good": photographs(1)[0] / 255}
    with pytest.warns(RuntimeWarning, match="1 cells failed"):
        demosaic.sweep(images, tmp_path / "s.zarr", method="bilinear", peak=1, mosaics=tmp_path / "m")
    assert [path.name for path in (tmp_path / "m").iterdir()] == ["good.tif"]


def test_mosaics_replace_only_their_own_files(tmp_path):
    options = {"method": "bilinear", "mosaics": tmp_path}
    for _ in range(2):
        demosaic.sweep({"a": photographs(1)[0]}, tmp_path / "s.zarr", **options)
    (tmp_path / "a.tif").write_text("mine")
    with pytest.raises(DemosaicError, match="not a sweep's mosaic"):
        demosaic.sweep({"a": photographs(1)[0]}, tmp_path / "s.zarr", **options)
    assert (tmp_path / "a.tif").read_text() == "mine"
