"""Rankings and paired tests. The image is the unit: its scores are first averaged over the patterns."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from demosaic.metrics.catalogue import METRICS

CONFIDENCE = 0.95


def metrics_of(dataset: xr.Dataset) -> list[str]:
    """In the order asked for, so the first is the one to rank by."""
    return str(dataset.attrs["metrics"]).split(",")


def per_image(dataset: xr.Dataset, metric: str, noise: str) -> pd.DataFrame:
    """Scores by image and variant. Time is in seconds per megapixel, so that sizes do not matter."""
    scores = dataset[metric].sel(noise=noise).mean("pattern", skipna=False)
    if metric == "seconds":
        scores = scores / (dataset["height"] * dataset["width"] / 1e6)
    return pd.DataFrame(
        scores.transpose("image", "variant").values, dataset["image"].values, dataset["variant"].values
    )


def comparable(scores: pd.DataFrame) -> pd.DataFrame:
    """The variants that have any finite score, on the images where all of them have one.

    A mean over different images for each variant would reward failing on the hard ones.
    """
    finite = np.isfinite(scores)
    variants = finite.any(axis=0)
    images = finite.loc[:, variants].all(axis=1)
    return scores.loc[images, variants] if images.any() and variants.any() else scores.iloc[:0, :0]


def half_width(scores: pd.DataFrame) -> pd.Series:
    """Half of Student's confidence interval for the mean of each column; NaN for one image."""
    from scipy.special import stdtrit

    return scores.sem() * stdtrit(len(scores) - 1, (1 + CONFIDENCE) / 2)


@dataclass(frozen=True)
class Ranking:
    metric: str
    noise: str
    scores: pd.DataFrame  # comparable ones, with the best variant first
    images_left_out: int
    variants_left_out: list[str]

    @classmethod
    def of(cls, dataset: xr.Dataset, metric: str, noise: str) -> "Ranking":
        everything = per_image(dataset, metric, noise)
        scores = comparable(everything)
        order = scores.mean().sort_values(ascending=not METRICS[metric].higher_is_better, kind="stable").index
        absent = everything.columns.difference(order, sort=False).tolist()
        return cls(metric, noise, scores[order], len(everything) - len(scores), absent)

    @property
    def variants(self) -> list[str]:
        return self.scores.columns.tolist()

    @property
    def gaps(self) -> pd.DataFrame:
        """Each variant's score less the leader's, image by image."""
        return self.scores.sub(self.scores.iloc[:, 0], axis=0)

    @property
    def caveat(self) -> str:
        if not self.variants:
            return "No image has a finite score under every variant, so there is no ranking."
        notes = []
        if self.images_left_out:
            notes.append(f"Images left out, for a failed cell or an infinite score: {self.images_left_out}.")
        if absent := self.variants_left_out:
            notes.append(f"Variants without any finite score: {len(absent)}, such as {absent[0]}.")
        return " ".join(notes)

    def alongside(self, dataset: xr.Dataset, metric: str) -> pd.Series:
        """Another metric's means on the same images. For time, which has outliers, the medians."""
        scores = per_image(dataset, metric, self.noise).loc[self.scores.index, self.variants]
        return scores.median() if metric == "seconds" else scores.mean(skipna=False)

    def contenders(self, dataset: xr.Dataset, most: int) -> list[str]:
        """The best variant of each method; or, with only one method, its best variants."""
        methods = dataset["method"].to_series()[self.variants]
        leaders = methods.drop_duplicates().index.tolist()
        return (leaders if len(leaders) > 1 else self.variants)[:most]


def pareto_front(seconds: pd.Series, quality: pd.Series, higher_is_better: bool) -> list[str]:
    """The variants that none beats on both time and quality, fastest first."""
    loss = -quality if higher_is_better else quality
    front: list[str] = []
    for variant in sorted(seconds.index, key=lambda variant: (seconds[variant], loss[variant])):
        if not front or loss[variant] < loss[front[-1]]:
            front.append(variant)
    return front


def paired_tests(scores: pd.DataFrame, variants: Sequence[str], higher_is_better: bool) -> pd.DataFrame:
    """One row for each pair of variants, over at least three images.

    The regression is xia2019's. Its p only says that two methods find the same images hard; the Wilcoxon
    signed-rank test is the one for a difference. `holm` is its p corrected for the number of pairs.
    """
    from scipy import stats

    rows = []
    for first, second in itertools.combinations(variants, 2):
        gap = scores[first] - scores[second]
        varies = min(scores[first].nunique(), scores[second].nunique()) > 1
        fit = stats.linregress(scores[second], scores[first]) if varies else None
        rows.append(
            {
                "first": first,
                "second": second,
                "gap": gap.mean(),
                "half_width": half_width(gap.to_frame()).iloc[0],
                "wins": int((gap > 0 if higher_is_better else gap < 0).sum()),
                "wilcoxon": stats.wilcoxon(gap[gap != 0]).pvalue if gap.any() else 1.0,
                "slope": fit.slope if fit else np.nan,
                "r_squared": fit.rvalue**2 if fit else np.nan,
                "regression": fit.pvalue if fit else np.nan,
            }
        )
    table = pd.DataFrame(rows)
    ascending = table["wilcoxon"].sort_values()
    table["holm"] = (ascending * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    return table
