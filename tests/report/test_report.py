import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser

import imagecodecs
import numpy as np
import pandas as pd
import pytest
import skimage.data
import xarray as xr
from scipy import stats

import demosaic
from demosaic import DemosaicError
from demosaic.report.crops import busiest_square
from demosaic.report.statistics import Ranking, half_width, paired_tests, pareto_front

HOSTILE = "<img src=x onerror=alert(1)>$a_$&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data.strip())

    def pictures(self, alt):
        uris = [one["src"] for tag, one in self.tags if tag == "img" and one["alt"] == alt]
        return [imagecodecs.png_decode(base64.b64decode(uri.partition(",")[2])) for uri in uris]


def report(metrics, **options):
    page = metrics.with_suffix(".html")
    demosaic.write_report(metrics, page, **options)
    return Page(page.read_text("utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "in").mkdir()
    for index, name in enumerate(["a", "b", "c", "d"]):
        np.save(folder / "in" / f"{name}.npy", skimage.data.astronaut()[index * 90 :, 200:][:48, :48])
    (folder / "in" / f"{HOSTILE}.png").write_bytes(b"damaged")
    grid = {
        "method": "bilinear,zhou",
        "params": {"alpha": "0.25,0.5", "beta": "0.5,1"},
        "noise": "none,gaussian:4",
    }
    with pytest.warns(RuntimeWarning, match="cells failed"):
        demosaic.sweep(folder / "in", folder / "m.csv", metric="cpsnr,zipper", **grid)
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return report(folder / "m.csv", crops=4)


def test_the_page_has_every_section_and_needs_no_other_file(page):
    sections = [one["id"] for tag, one in page.tags if tag == "section"]
    assert sections == [
        "ranking",
        "speed",
        "parameters",
        "noise",
        "tests",
        "crops",
        "images",
        "failures",
        "methods",
        "protocol",
    ]
    assert "zhou over alpha and beta." in page.text
    assert all(one["src"].startswith("data:image/") for _, one in page.tags if "src" in one)
    assert {one["href"] for _, one in page.tags if "href" in one} <= {f"#{name}" for name in sections}


def test_file_names_stay_text(page):
    assert any(HOSTILE in text for text in page.text)
    assert not [tag for tag, one in page.tags if tag == "script" or "onerror" in one]


def test_crops_are_the_methods_own_results(folder, page):
    shown = page.pictures("bilinear")
    assert len(shown) == 4
    for truth, crop in zip(page.pictures("The reference"), shown, strict=True):
        assert any((np.load(path) == truth).all() for path in (folder / "in").glob("*.npy"))
        assert (crop == demosaic.demosaic(demosaic.mosaic(truth, "RGGB"), "RGGB", "bilinear")).all()


def test_a_browser_shows_the_page(folder, page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        (pytest.fail if os.environ.get("DEMOSAIC_REQUIRE_SERVICES") else pytest.skip)("needs chromium")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1200,2400"
    flags += " --no-sandbox" if os.geteuid() == 0 else ""
    paths = [
        f"--user-data-dir={tmp_path}/profile",
        f"--screenshot={tmp_path}/page.png",
        (folder / "m.html").as_uri(),
    ]
    subprocess.run([browser, *flags.split(), *paths], check=True, capture_output=True, timeout=120)
    pixels = imagecodecs.imread(tmp_path / "page.png")[..., :3]
    # Nothing above the fold but the Pareto plot has this colour in so many columns.
    assert (pixels == (0xC8, 0x50, 0x1E)).all(axis=-1).any(axis=0).sum() > 20


@pytest.mark.parametrize("fate", ["moved", "changed"])
def test_without_its_references_the_report_says_why_it_has_no_crops(tmp_path, fate):
    np.save(tmp_path / "a.npy", skimage.data.astronaut()[:20, :20])
    demosaic.sweep(tmp_path / "a.npy", tmp_path / "m.zarr", method="bilinear")
    (tmp_path / "a.npy").unlink()
    if fate == "changed":
        np.save(tmp_path / "a.npy", skimage.data.astronaut()[:30, :20])
    page = report(tmp_path / "m.zarr")
    assert any(text.startswith("No crops of a") for text in page.text) and not page.pictures("bilinear")


def test_a_sweep_with_only_infinite_scores_has_a_report(tmp_path):
    np.save(tmp_path / "flat.npy", np.full((8, 8, 3), 9, np.uint8))
    demosaic.sweep(tmp_path / "flat.npy", tmp_path / "m.nc", method="bilinear")
    assert "inf" in report(tmp_path / "m.nc").text


def test_what_is_not_a_sweep_or_a_report_is_refused(folder, tmp_path, command):
    (tmp_path / "mine.html").write_text("mine")
    assert command("report", folder / "m.csv", "-o", tmp_path / "mine.html")[0] == 2
    assert (tmp_path / "mine.html").read_text() == "mine"
    with pytest.raises(DemosaicError, match="Choose from: cpsnr, seconds, zipper"):
        report(folder / "m.csv", metric="ssim")
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(DemosaicError, match="not a sweep"):
        report(tmp_path / "other.nc")


def test_failing_on_a_hard_image_wins_no_rank():
    values = np.array([[1, 2, np.nan], [3, 4, np.nan], [50, np.nan, np.nan]])[..., None, None]
    labels = {"image": list("xyz"), "variant": list("abc"), "pattern": ["RGGB"], "noise": ["none"]}
    ranking = Ranking.of(xr.Dataset({"scielab": (list(labels), values)}, labels), "scielab", "none")
    assert (ranking.variants, ranking.images_left_out, ranking.variants_left_out) == (["a", "b"], 1, ["c"])


def test_intervals_and_paired_tests():
    base = np.array([30.0, 35, 41, 33, 38, 44])
    scores = pd.DataFrame({"a": base + np.arange(1, 7) / 10, "b": base, "c": base})
    low, high = stats.ttest_1samp(base, 0).confidence_interval()
    assert half_width(scores)["b"] == pytest.approx((high - low) / 2)
    tests = paired_tests(scores, ["a", "b", "c"], higher_is_better=True)
    assert tests.wins.tolist() == [6, 6, 0]
    assert tests.wilcoxon.tolist() == pytest.approx([2 / 2**6, 2 / 2**6, 1])
    assert tests.holm.tolist() == pytest.approx([6 / 2**6, 6 / 2**6, 1])
    assert (tests.regression < 1e-4).all()  # even for the pair that does not differ


def test_pareto_front():
    seconds, quality = pd.Series([1, 2, 3, 3], list("abcd")), pd.Series([30, 29, 31, 35], list("abcd"))
    assert pareto_front(seconds, quality, higher_is_better=True) == ["a", "d"]
    assert pareto_front(seconds, quality, higher_is_better=False) == ["a", "b"]


def test_the_crop_covers_the_disagreement():
    energy = np.zeros((40, 50))
    energy[30:40, 3:13] = 1
    assert busiest_square(energy, 10) == (30, 3, 40, 13)
