import json
import os
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import xarray as xr

import demosaic

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    imagecodecs.imwrite(tmp_path / "a.png", np.random.default_rng(0).integers(0, 256, (40, 50), "uint8"))

    def run(*arguments, stdout=subprocess.PIPE):
        command = [sys.executable, "-m", "demosaic", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, stdout=stdout, stderr=subprocess.PIPE, text=True)
        assert "Traceback" not in result.stderr
        return result

    return run


def test_exit_statuses_and_streams(run, tmp_path):
    refused = run("convert", "a.png", "-o", "out")
    assert (refused.returncode, refused.stdout) == (2, "") and "--pattern" in refused.stderr

    (tmp_path / "b.png").write_bytes((tmp_path / "a.png").read_bytes()[:500])
    partly = run("convert", "*.png", "-o", "out", "--pattern", "rggb", "--method", "fde", "--param", "w1=0.5")
    assert partly.returncode == 1 and "b.png" in partly.stderr and "1 of 1 tile," in partly.stderr
    assert "50 x 40" in partly.stdout and "tiles" not in partly.stdout
    assert json.loads(xr.open_zarr(tmp_path / "out/metrics.zarr").attrs["settings"])["params"]["w1"] == 0.5

    assert "1 of 2 done, 1 failed" in run("status", "out").stdout
    assert run("status", "elsewhere").returncode == 2


@pytest.mark.parametrize("manifest", [False, True])
def test_quiet_leaves_only_failures(run, tmp_path, manifest):
    (tmp_path / "job.yaml").write_text("{inputs: '*.png', output: out, pattern: RGGB}")
    job = ["run", "job.yaml"] if manifest else ["convert", "*.png", "-o", "out", "--pattern", "RGGB"]
    done = run(*job, "--quiet")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "") and (tmp_path / "out/a.zarr").exists()
    (tmp_path / "b.png").write_bytes((tmp_path / "a.png").read_bytes()[:500])
    partly = run(*job, "-q")
    assert (partly.returncode, partly.stdout) == (1, "")
    assert "b.png" in partly.stderr and "tiles" not in partly.stderr


def test_a_quiet_sweep_and_report_print_nothing(command, tmp_path):
    scores, table = tmp_path / "scores.zarr", tmp_path / "table.md"
    assert command("sweep", "chart://zone-plate/64", "-o", scores, "--method", "fast", "-q") == (0, "", "")
    assert command("report", scores, "-o", table, "-q") == (0, "", "") and "malvar" in table.read_text()


@pytest.mark.parametrize("where", [[], ["--workers", 2]], ids=["here", "on workers"])
def test_compiling_is_announced_once_and_only_when_it_happens(run, tmp_path, monkeypatch, where):
    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path / "cache"))
    job = ["convert", "a.png", "--pattern", "RGGB", "--method", "bilinear", "--tile", 16, *where]
    assert run(*job, "-o", "first.tif").stderr.count("Compiling") == 1
    assert run(*job, "-o", "second.tif").stderr.count("Compiling") == 0


def test_a_report_says_that_its_crops_are_compiling(command, run, tmp_path, monkeypatch):
    command("sweep", "chart://zone-plate/64", "-o", tmp_path / "scores.zarr", "--method", "bilinear")
    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path / "cache"))
    assert run("report", "scores.zarr", "-o", "report.html").stderr.count("Compiling") == 1


def test_a_dry_run_prints_the_plan_and_writes_nothing(run, tmp_path):
    result = run("convert", "a.png", "-o", "a.zarr", "--pattern", "RGGB", "--tile", "16", "--dry-run")
    facts = dict(map(str.strip, line.split("  ", 1)) for line in result.stdout.splitlines())
    assert (facts["tiles"], facts["halo"]) == ("12 of at most 16 x 16", "28 pixels")
    assert {"tasks", "memory per task", "output size", "estimated time"} < facts.keys()
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_a_closed_pipe_is_no_fault_in_storage(run, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        result = run("convert", "a.png", "-o", "a.zarr", "--pattern", "RGGB", "--dry-run", stdout=pipe)
    assert result.stderr == ""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, file names are always Unicode")
def test_a_name_beyond_the_locale_is_refused_with_the_remedy(run, tmp_path, monkeypatch):
    (tmp_path / "a.png").rename(tmp_path / "é.png")
    (tmp_path / "job.yaml").write_text("{inputs: é.png, output: a.zarr, pattern: RGGB}", "utf-8")
    for name, value in {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}.items():
        monkeypatch.setenv(name, value)
    refused = run("run", "job.yaml")
    assert refused.returncode == 2 and "PYTHONUTF8=1" in refused.stderr
    monkeypatch.setenv("PYTHONUTF8", "1")
    assert run("run", "job.yaml").returncode == 0


def test_methods_shows_halos_parameters_and_fidelity(run):
    listed = {each["name"]: each for each in json.loads(run("methods", "--json").stdout)}
    assert list(listed) == demosaic.list_methods()
    assert (listed["fde"]["halo"], listed["fde"]["parameters"]["w2"]["default"]) == (14, 0.8)
    assert listed["esf"]["fidelity"].startswith("approximate") and listed["malvar"]["presets"] == ["fast"]
    assert "--param w1" in run("methods", "fde").stdout


def test_help_imports_nothing_heavy():
    code = "import sys, demosaic.cli.app; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "dask", "pydantic", "halide", "fsspec"} & set(imported.split())


def test_the_demo(run, tmp_path):
    result = run("run", ROOT / "manifests/demo.yaml", "-o", "demo")
    assert result.returncode == 0 and "astronaut" in result.stdout and str(tmp_path / "demo") in result.stdout
    scores = xr.open_zarr(tmp_path / "demo/metrics.zarr")["cpsnr"].values
    assert len(scores) == 5 and (scores > 35).all()
    assert imagecodecs.imread(tmp_path / "demo/coffee.preview.png").shape == (400, 600, 3)
