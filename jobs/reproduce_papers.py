"""Run the five papers' manifests, and set each measured figure beside the published one.

Writes cells.csv (every cell) and summary.md (every column) in the output folder. Running it again resumes.
"""

import argparse
import fnmatch
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from image_sets import CHECKSUMS, find_images

import demosaic

JOBS = Path(__file__).resolve().parent
PAPERS = ("zhou2017", "xia2019", "fan2016", "wang2018", "liu2020")
SLOW_METHOD, SLOW_IMAGE = "ldi-nat", "kodim01"

# Where a table's heading is not our name for the thing.
OUR_METHOD = {("fan2016", "ri"): "mlri-weighted"}
OUR_METRIC = {"fsim": "fsimc", "zipper": "zipper_rgb", "cpsnr_gaussian": "cpsnr", "cpsnr_poisson": "cpsnr"}
# Parts of a paper that do not follow its manifest, or need only some of it. Each is a sweep of its own.
DEPARTURES: dict[str, dict[str, Any]] = {
    "main": {},
    "slow": {},
    "upright": {"portrait": "upright"},
    "unrounded": {"rounding": False},
    "gaussian": {"noise": "gaussian:5"},
    "poisson": {"noise": "poisson:100"},
}
# A cell agrees within this much.
TOLERANCE = {"ssim": 3e-4, "fsim": 1.5e-4, "scielab": 0.02, "zipper": 0.01}
DECIBEL_TOLERANCE = 0.05
DECIMALS = {"ssim": 4, "fsim": 5, "scielab": 3, "zipper": 3}


def departure(cell: Any) -> str:
    if cell.method == SLOW_METHOD:
        return "slow"
    if cell.metric.startswith("cpsnr_"):
        return cell.metric.removeprefix("cpsnr_")
    if (cell.paper, cell.dataset, cell.metric) == ("fan2016", "kodak", "cpsnr") and cell.method != "fde":
        return "upright"  # these columns are quoted from other papers
    if (cell.paper, cell.metric) == ("wang2018", "cpsnr") and cell.method in ("mlri", "hoi"):
        return "unrounded"
    return "main"


def measure(paper: str, arguments: argparse.Namespace) -> pd.DataFrame:
    """The paper's published cells, with a column `measured` that is NaN where nothing was run."""
    manifest = yaml.safe_load((JOBS.parent / "manifests" / f"{paper}.yaml").read_text("utf-8"))
    protocol = {key: value for key, value in manifest.items() if key not in ("job", "references", "output")}
    cells = pd.read_csv(JOBS / "published" / f"{paper}.csv").rename(columns={"value": "published"})
    for column, wanted in (("image", arguments.images), ("method", arguments.methods)):
        cells = cells[cells[column].isin(wanted)] if wanted else cells
    cells = cells.assign(
        our_method=[OUR_METHOD.get((paper, method), method) for method in cells["method"]],
        our_metric=cells["metric"].replace(OUR_METRIC),
        run=[departure(cell) for cell in cells.itertuples()],
        measured=np.nan,
        failed=False,
    )
    slow = (cells["method"] == SLOW_METHOD) & ((cells["image"] == SLOW_IMAGE) | arguments.slow)
    for run, group in cells[cells["our_method"].isin(manifest["method"]) | slow].groupby("run"):
        print(f"{paper}, {run}", file=sys.stderr)
        axes = {
            "method": group["our_method"].unique(),
            "metric": group["our_metric"].unique(),
            "noise": "none",
        }
        scores = demosaic.sweep(
            find_images(group["image"].unique().tolist(), arguments.mirror),
            arguments.output / f"{paper}-{run}.zarr",
            progress=True,
            workers=arguments.workers,
            overwrite=arguments.overwrite,
            **protocol | axes | DEPARTURES[str(run)],
        )
        cells.loc[group.index, "measured"] = [
            scores[cell.our_metric].sel(image=cell.image, variant=cell.our_method).item()
            for cell in group.itertuples()
        ]
        cells.loc[group.index, "failed"] = cells.loc[group.index, "measured"].isna()
    return cells


def judge(cells: pd.DataFrame) -> pd.DataFrame:
    """Add `difference`, `mark` and `note`. A known fault keeps its mark whatever was measured."""
    cells = cells.assign(difference=cells["measured"] - cells["published"], note="")
    tolerance = cells["metric"].map(TOLERANCE).fillna(DECIBEL_TOLERANCE)
    cells["mark"] = np.where(cells["difference"].abs() <= tolerance, "agrees", "differs")

    def matches(column: str, patterns: str) -> pd.Series:
        return cells[column].str.match("|".join(map(fnmatch.translate, patterns.split())))

    # In reverse, so that the first note on a cell prevails.
    for known in pd.read_csv(JOBS / "published" / "notes.csv")[::-1].itertuples():
        chosen = matches("paper", known.paper) & matches("method", known.method)
        chosen &= matches("metric", known.metric) & matches("image", known.images)
        cells.loc[chosen, ["mark", "note"]] = known.mark, known.note
    cells.loc[cells["measured"].isna(), ["mark", "note"]] = "not run", ""
    cells.loc[~cells["our_method"].isin(demosaic.list_methods()), "mark"] = "not implemented"
    cells.loc[cells["failed"], "mark"] = "failed"
    return cells.drop(columns=["run", "failed"])


def summarise(cells: pd.DataFrame) -> str:
    """Markdown, with a row for each column of a paper's tables."""
    lines = []
    for paper, of_paper in cells.groupby("paper", sort=False):
        lines += [f"## {paper}", ""]
        lines += [
            "| Set | Metric | Method | Published | Measured | Agree | Worst | Marked |",
            "|---" * 8 + "|",
        ]
        measured = of_paper.dropna(subset="measured")
        for (dataset, metric, method), column in measured.groupby(
            ["dataset", "metric", "method"], sort=False
        ):
            decimals = DECIMALS.get(str(metric), 2)
            targets = column[column["mark"].isin(["agrees", "differs"])]
            row = [dataset, metric, method]
            row += [f"{column[name].mean():.{decimals}f}" for name in ("published", "measured")]
            row += [f"{(targets['mark'] == 'agrees').sum()} of {len(targets)}" if len(targets) else ""]
            row += [f"{max(targets['difference'], key=abs):+.{decimals}f}" if len(targets) else ""]
            lines.append("| " + " | ".join(map(str, [*row, len(column) - len(targets) or ""])) + " |")
        for mark in ("not implemented", "not run", "failed"):
            if len(absent := of_paper[of_paper["mark"] == mark]):
                lines += [
                    "",
                    f"{mark.capitalize()}: {len(absent)} cells of {', '.join(absent['method'].unique())}.",
                ]
        lines.append("")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("output/papers"))
    parser.add_argument("--papers", nargs="+", choices=PAPERS, default=PAPERS)
    stems = [Path(name).stem for name in CHECKSUMS]
    parser.add_argument("--images", nargs="+", choices=stems, metavar="STEM", help="only these, as kodim01")
    parser.add_argument("--methods", nargs="+", help="only these columns")
    parser.add_argument("--slow", action="store_true", help=f"run {SLOW_METHOD} on more than {SLOW_IMAGE}")
    parser.add_argument("--mirror", metavar="URL", help="download missing images from here")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--overwrite", action="store_true", help="discard the stored sweeps first")
    arguments = parser.parse_args()
    try:
        cells = pd.concat([measure(paper, arguments) for paper in arguments.papers], ignore_index=True)
    except (demosaic.DemosaicError, demosaic.JobStopped) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, demosaic.DemosaicError) else 1
    if cells.empty:
        parser.error("those papers have no cell for those images and methods")
    cells = judge(cells)
    summary = summarise(cells)
    arguments.output.mkdir(parents=True, exist_ok=True)
    cells.to_csv(arguments.output / "cells.csv", index=False, float_format="%.6g")
    (arguments.output / "summary.md").write_text(summary, "utf-8")
    print(summary)
    return int((cells["mark"] == "failed").any())


if __name__ == "__main__":
    sys.exit(main())
