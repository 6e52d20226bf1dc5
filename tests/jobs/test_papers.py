"""The papers' protocols, metrics and noise against their printed figures."""

import functools
import http.server
import importlib
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import demosaic
from demosaic import DemosaicError
from demosaic.inputs.manifest import load_manifest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "jobs")
    return importlib.import_module


@pytest.fixture
def reproduce(job, data, tmp_path, monkeypatch):
    def run(*arguments):
        data("kodak"), data("mcmaster")
        monkeypatch.setattr(sys, "argv", ["reproduce_papers.py", "-o", str(tmp_path), *arguments])
        assert job("reproduce_papers").main() == 0
        return pd.read_csv(tmp_path / "cells.csv")

    return run


def from_manifest(name, tmp_path, monkeypatch, data, **changes):
    monkeypatch.setenv("DEMOSAIC_DATA", str(data("kodak").parent))
    _, settings = load_manifest(ROOT / "manifests" / f"{name}.yaml")
    return demosaic.sweep(**settings | {"output": tmp_path / "m.zarr"} | changes)


@pytest.mark.parametrize("name", ["zhou2017", "xia2019", "fan2016", "wang2018", "liu2020", "iari-exponents"])
def test_each_manifest_can_be_planned(name, tmp_path, monkeypatch, data):
    data("mcmaster")
    plan = from_manifest(name, tmp_path, monkeypatch, data, dry_run=True)
    assert plan.cpsnr.size >= 72 and plan.attrs["failed_cells"] == 0


def test_check_values_of_afd_on_kodim01(tmp_path, monkeypatch, data):
    changes = {"references": data("kodak") / "kodim01.png", "method": "afd", "noise": "none", "metric": "all"}
    scores = from_manifest("wang2018", tmp_path, monkeypatch, data, **changes)
    expected = {"cpsnr": 37.558, "scielab": 1.1927, "fsimc": 0.99860, "fsim": 0.99910}
    expected |= {"zipper": 0.1067, "zipper_rgb": 0.3656}
    bounds = {"cpsnr": 1e-3, "fsim": 1e-5, "fsimc": 1e-5}
    for name, value in expected.items():
        assert scores[name].item() == pytest.approx(value, abs=bounds.get(name, 1e-4)), name


def test_zhou2017_is_reproduced_in_every_cell(reproduce):
    cells = reproduce("--papers", "zhou2017")
    assert len(cells) == 288 and (cells.difference.abs() < 0.01).all()  # one unit of the last printed digit


def test_ssim_of_fde_matches_fan2016(tmp_path, monkeypatch, data):
    data("mcmaster")
    scores = from_manifest("fan2016", tmp_path, monkeypatch, data, method="fde")
    published = pd.read_csv(ROOT / "jobs/published/fan2016.csv").query("method == 'fde' and metric == 'ssim'")
    gaps = scores.ssim.squeeze().to_series() - published.set_index("image").value
    assert len(gaps) == 42 and (gaps.abs() <= 3e-4).all()


def test_bayesian_under_noise_matches_wang2018(tmp_path, monkeypatch, data):
    noise = {"cpsnr_gaussian": "gaussian:5", "cpsnr_poisson": "poisson:100"}
    changes = {"method": "bayesian", "metric": "cpsnr", "noise": list(noise.values())}
    scores = from_manifest("wang2018", tmp_path, monkeypatch, data, **changes)
    published = pd.read_csv(ROOT / "jobs/published/wang2018.csv").query("method == 'bayesian'")
    for table, spec in noise.items():
        expected = published.value[published.metric == table].mean()
        assert scores.cpsnr.sel(noise=spec).mean().item() == pytest.approx(expected, abs=0.15)


def test_typos_and_missing_methods_are_marked(reproduce):
    cells = reproduce("--papers", "fan2016", "--images", "mcm17", "mcm01", "--methods", "mg", "rad-menon")
    marks = cells.set_index(["method", "metric", "image"]).mark
    assert (marks["mg", "cpsnr", "mcm17"], marks["mg", "cpsnr", "mcm01"]) == ("typo", "agrees")
    assert (marks["rad-menon"] == "not implemented").all()


def test_missing_images_are_downloaded_once_and_verified(job, data, tmp_path, monkeypatch):
    served = tmp_path / "served" / "kodak"
    served.mkdir(parents=True)
    whole = (data("kodak") / "kodim01.png").read_bytes()
    for name in ("kodim01.png", "kodim02.png"):
        (served / name).write_bytes(whole)
    monkeypatch.delenv("DEMOSAIC_DATA")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        find = functools.partial(
            job("image_sets").find_images, mirror=f"http://127.0.0.1:{server.server_port}"
        )
        try:
            (path,) = find(["kodim01"])
            (served / "kodim01.png").unlink()
            assert find(["kodim01"]) == [path] and path.read_bytes() == whole
            with pytest.raises(DemosaicError, match="does not match"):
                find(["kodim02"])
            with pytest.raises(DemosaicError, match="404"):
                find(["mcm01"])
        finally:
            server.shutdown()
    assert [one.name for one in (tmp_path / "cache").rglob("*") if one.is_file()] == ["kodim01.png"]
