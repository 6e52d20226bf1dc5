"""The scripts in jobs/ run, at tiny sizes. What they time is not checked here."""

import re
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import zarr

import demosaic

JOBS = Path(__file__).parents[2] / "jobs"


def run(script, *arguments, statuses=(0,)):
    command = [sys.executable, JOBS / script, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode in statuses and "Traceback" not in result.stderr, result.stderr
    return result.stdout


def test_the_gigapixel_job_at_a_small_size(tmp_path):
    assert "largest process" in run("gigapixel.py", "--folder", tmp_path, "--side", 2100)
    cfa = zarr.open_array(tmp_path / "mosaic.zarr")[:]
    assert cfa.max() == 4095 and cfa.std() > 500
    expected = demosaic.demosaic(cfa, "RGGB", "fde", white_level=4095, channel_axis=0)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "rgb.zarr/0")[:], expected)


def test_the_kernel_benchmark_gives_a_ratio_to_each_peer():
    printed = run("bench_kernels.py", "zhou", "fde", "--side", 256, "--seconds", 0.05)
    assert re.search(r"^zhou .*\dx OpenCV bilinear", printed, re.MULTILINE)
    assert re.search(r"^fde .*\dx LibRaw AHD", printed, re.MULTILINE)


def test_the_job_benchmarks_give_their_ratios(tmp_path):
    names = ("raws", "frames", "one_tiff", "gigapixel", "terapixel")
    printed = run("bench_jobs.py", *names, "--folder", tmp_path, "--side", 2048, "--repeats", 1)
    assert len(re.findall(r"(?m)^\w.*: \d+\.\d\d$", printed)) == 8


def test_the_benchmark_of_many_threads_gives_their_share_of_time(monkeypatch):
    monkeypatch.setenv("TILE_SECONDS", "0.1")
    printed = run("bench_workers.py", "--workers", 1, "--threads", 4, "--seconds", 0.4)
    assert "16 tiles" in printed
    running, sleeping = map(float, re.findall(r"threads .*: ([\d.]+)%", printed))
    assert 0 < sleeping < running < 100


def test_the_sweep_benchmark_counts_its_cells():
    assert "200 cells on 1 workers" in run("bench_sweep.py", "--cells", 200, "--workers", 1, statuses=(0, 1))


def test_the_scores_in_the_manual_are_current(data):
    data("kodak"), data("mcmaster")
    manual = (JOBS.parent / "docs/methods.md").read_text()
    rows = run("score_methods.py", "malvar", "fde").splitlines()[2:]
    assert len(rows) == 2
    for name, figures in (row.strip("| ").split(" | ", 1) for row in rows):
        assert re.search(rf"^\| {name} \|[^|]*\| {re.escape(figures)} \|", manual, re.MULTILINE)


def test_the_readmes_picture(tmp_path):
    run("readme_picture.py", tmp_path / "picture.png")
    assert imagecodecs.imread(tmp_path / "picture.png").std() > 30


def test_both_image_sets_are_copied_into_a_folder(data, tmp_path):
    sets = [data("kodak"), data("mcmaster")]
    assert "42 images" in run("image_sets.py", tmp_path)
    assert [len(list((tmp_path / each.name).iterdir())) for each in sets] == [24, 18]
    assert (tmp_path / "kodak/kodim24.png").read_bytes() == (sets[0] / "kodim24.png").read_bytes()
