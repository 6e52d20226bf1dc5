"""What a report concludes, for whole sweeps and for the user's selections, in each format."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import demosaic
from demosaic import DemosaicError
from demosaic.report.crops import compare_crops
from demosaic.report.point_labels import label_points
from demosaic.report.statistics import rankings_of
from demosaic.report.tables import ranking_table
from demosaic.report.text import as_text
from demosaic.report.verdict import verdict
from tests.support.own_methods import photographs


@pytest.fixture(scope="module")
def scores(tmp_path_factory):
    photos = photographs(7, side=64)
    named = {f"{'faces' if index < 4 else 'suits'}/{index}": photo for index, photo in enumerate(photos)}
    options = {"method": "bilinear,malvar,luo", "params": {"luo.alpha": "0.4,0.5"}, "metric": "all"}
    yield demosaic.sweep(named, tmp_path_factory.mktemp("findings") / "s.zarr", **options)


def table(scores, folder, **options):
    demosaic.write_report(scores, folder / "t.csv", **options)
    return pd.read_csv(folder / "t.csv")


def test_sets_are_ranked_apart_and_tested_against_a_baseline(scores, tmp_path):
    rows = table(scores, tmp_path, baseline="fast").set_index(["set", "variant"])
    faces = scores.cpsnr.sel(set="faces").squeeze()
    gaps = faces.sel(variant="bilinear") - faces.sel(variant="malvar")
    row = rows.loc["faces", "bilinear"]
    assert len(rows) == 8 and (row["images"], row["rank"]) == (4, 4)
    assert (row.cpsnr, row.gap) == pytest.approx((faces.values[:, 0].mean(), gaps.values.mean()))
    assert row.holm_p == pytest.approx(3 * stats.wilcoxon(gaps).pvalue)
    with pytest.raises(DemosaicError, match=r"Choose from: luo\(alpha=0.4\), luo\(alpha=0.5\)"):
        table(scores, tmp_path, baseline="luo")


def test_the_verdict_claims_a_win_only_beyond_the_interval(scores):
    pair = scores.sel(variant=["bilinear", "malvar"], set="faces")

    def said(gaps):
        values = np.stack([np.full(4, 30.0), 30 + np.array(gaps)], axis=1)[..., None, None]
        return verdict(rankings_of(pair.assign(cpsnr=pair.cpsnr.copy(data=values)), "cpsnr")[0], False)

    assert "malvar is best" in said([1, 1.1, 0.9, 1]) and "wins on 4 of 4" in said([1, 1.1, 0.9, 1])
    assert "within its 95% interval" in said([3, -2, 1, -1]) and "tie" in said([0, 0, 0, 0])


@pytest.mark.parametrize(
    "select",
    [
        lambda one: one.sel(algorithm="luo", pattern="RGGB", noise="none")[["ssim"]],
        lambda one: one.sel(algorithm="malvar").isel(image=0),
        lambda one: one.cpsnr.mean("pattern").sel(set="suits"),
    ],
    ids=["metric", "cell", "array"],
)
def test_a_selection_has_a_report(scores, tmp_path, select):
    chosen = select(scores)
    demosaic.write_report(chosen, tmp_path / "r.html", crops=1)
    assert 'class="verdict">On ' in (tmp_path / "r.html").read_text()
    assert set(table(chosen, tmp_path).variant) == set(chosen.variant.values.flat)


def test_an_added_metric_ranks_in_its_own_direction(scores, tmp_path):
    added = scores.assign(mse=10 ** (-scores.cpsnr / 10))
    assert table(added, tmp_path, metric="mse").variant[3] == "bilinear"
    added.mse.attrs = {"better": "higher"}
    assert table(added, tmp_path, metric="mse").variant[0] == "bilinear"


def test_names_are_escaped_and_other_files_are_spared(scores, tmp_path):
    odd = scores.assign_coords(variant=["=a|b_c*", "50% {x} #1", "c", "d"])
    for suffix, expected in (("md", r"=a\|b\_c\*"), ("tex", r"50\% \{x\} \#1"), ("csv", "'=a|b_c*")):
        for _ in range(2):
            demosaic.write_report(odd, tmp_path / f"t.{suffix}")
        assert expected in (tmp_path / f"t.{suffix}").read_text()
        (tmp_path / f"t.{suffix}").write_text("my paper")
        with pytest.raises(DemosaicError, match="not a report"):
            demosaic.write_report(odd, tmp_path / f"t.{suffix}")


def test_a_papers_table_of_two_metrics_and_the_time_is_in_one_piece(scores, tmp_path):
    chosen = scores[["cpsnr", "ssim", "seconds", "error"]].sel(set="faces")
    demosaic.write_report(chosen, tmp_path / "t.tex", baseline="malvar")
    (head,) = re.findall(r"(?m)^\\# & .*", (tmp_path / "t.tex").read_text())
    assert "Holm p" in head and "SSIM" in head and r"Kernel\\time\\(s/MP)" in head


def test_eighty_columns_hold_every_number(scores):
    long = scores.assign_coords(
        variant=[f"m(alpha=0.123456,beta=0.654321,gamma=0.11111{n})" for n in range(4)]
    )
    whole = ranking_table(rankings_of(long, "cpsnr")[0])
    text = as_text(whole, 80, str)
    assert max(map(len, text.splitlines())) <= 80
    assert all(cell in text for row in whole.rows for cell in [*row[2:], *re.findall(r"\w+=[\d.]+", row[1])])


def test_a_weak_method_changes_neither_the_crops_nor_their_scale(scores):
    strong = scores.sel(variant=["malvar", "luo(alpha=0.5)"])
    with_weak = scores.sel(variant=["malvar", "luo(alpha=0.5)", "bilinear"])
    shown = [compare_crops(rankings_of(one, "cpsnr")[0], 2, {})[0] for one in (strong, with_weak)]
    first, second = ([(one.image, one.place, one.largest_error) for one in each] for each in shown)
    assert first == second and len(first) == 2


def test_a_report_runs_no_file_that_the_user_has_not_run(scores, tmp_path):
    (tmp_path / "theirs.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    settings = '{"code": "0", "name": "f", "params": {}}'
    foreign = scores.isel(variant=[0]).assign_coords(
        origin=("variant", [f"{tmp_path}/theirs.py:f"]), settings=("variant", [settings])
    )
    (note,) = demosaic.write_report(foreign, tmp_path / "r.html")
    assert "has not been run here" in note and not (tmp_path / "ran").exists()


def test_labels_cover_no_point():
    places = np.random.default_rng(0).random((60, 2))
    axes = Figure((6, 4), layout="constrained").add_subplot()
    (drawn,) = axes.plot(*places.T, "o")
    label_points(axes, drawn, {f"method {index}": tuple(place) for index, place in enumerate(places[:15])})
    axes.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts if text.get_text()]
    assert len(boxes) >= 12 and not any(box.count_contains(axes.transData.transform(places)) for box in boxes)
