"""Rankings and paired tests. The image is the unit: its scores are first averaged over patterns and seeds."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from demosaic.core.errors import count_text
from demosaic.metrics.catalogue import Metric
from demosaic.report.scores import AVERAGED, by_set_and_light, count_sets, describe_metric, metrics_of

CONFIDENCE, LEVEL = 0.95, 0.05
LEAST_FOR_TESTS = 3


def per_image(dataset: xr.Dataset, metric: str, noise: str) -> pd.DataFrame:
    """Scores by image and variant. Time is in seconds per megapixel, so that sizes do not matter."""
    scores = dataset[metric].sel(noise=noise) if "noise" in dataset[metric].dims else dataset[metric]
    scores = scores.mean([name for name in scores.dims if name not in ("image", "variant")], skipna=False)
    if metric == "seconds":
        scores = scores / (dataset["height"] * dataset["width"] / 1e6)
    return pd.DataFrame(
        scores.transpose("image", "variant").values.astype(float),
        dataset["image"].values,
        dataset["variant"].values,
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


@dataclass(frozen=True, eq=False)
class Ranking:
    dataset: xr.Dataset  # of one set of images and one kind of light
    part: str  # names those, if there are others
    metric: str
    about: Metric
    noise: str
    scores: pd.DataFrame  # comparable ones, with the best variant first
    images_left_out: int
    variants_left_out: list[str]
    baseline: str | None
    remarks: list[str]

    @classmethod
    def of(
        cls, dataset: xr.Dataset, metric: str, noise: str, part: str = "", baseline: str | None = None
    ) -> "Ranking":
        everything, (described, is_guess) = (
            per_image(dataset, metric, noise),
            describe_metric(dataset, metric),
        )
        scores = comparable(everything)
        order = scores.mean().sort_values(ascending=not described.higher_is_better, kind="stable").index
        absent = everything.columns.difference(order, sort=False).tolist()
        remarks = []
        if is_guess:
            way = "Higher" if described.higher_is_better else "Lower"
            remarks.append(f"{way} {metric} is taken to be better. Set its attribute `better` to be sure.")
        if count_sets(dataset) > 1:
            remarks.append(f"The images of {count_sets(dataset):,} folders are pooled.")
        if baseline and baseline not in order:
            remarks.append(f"The baseline {baseline} has no score here.")
            baseline = None
        left_out = len(everything) - len(scores)
        return cls(
            dataset, part, metric, described, noise, scores[order], left_out, absent, baseline, remarks
        )

    @property
    def variants(self) -> list[str]:
        return self.scores.columns.tolist()

    @property
    def units(self) -> str:
        return "s/MP" if self.metric == "seconds" else self.about.units

    @property
    def is_noisy(self) -> bool:
        return self.noise not in ("none", AVERAGED)

    @property
    def images(self) -> str:
        count = count_text(len(self.scores), "image")
        return f"{self.part} ({count})" if self.part else count

    @property
    def where(self) -> str:
        return ", ".join(filter(None, [self.part, f"noise {self.noise}"]))

    @property
    def gaps(self) -> pd.DataFrame:
        """Each variant's score less the baseline's or else the leader's, image by image."""
        return self.scores.sub(self.scores[self.baseline or self.variants[0]], axis=0)

    @functools.cached_property
    def against_baseline(self) -> pd.DataFrame | None:
        """The tests of every other variant, by its label."""
        if not self.baseline or len(self.variants) < 2 or len(self.scores) < LEAST_FOR_TESTS:
            return None
        tests = paired_tests(self.scores, self.variants, self.about.higher_is_better, self.baseline)
        return tests.set_index("first", drop=False)

    @property
    def caveat(self) -> str:
        if not self.variants:
            return "No image has a finite score under every variant, so there is no ranking."
        notes = [*self.remarks]
        if self.images_left_out:
            notes.append(f"Images left out, for a failed cell or an infinite score: {self.images_left_out}.")
        if absent := self.variants_left_out:
            notes.append(f"Variants without any finite score: {len(absent)}, such as {absent[0]}.")
        return " ".join(notes)

    def alongside(self, metric: str) -> pd.Series:
        """Another metric's means on the same images. For time, which has outliers, the medians."""
        scores = per_image(self.dataset, metric, self.noise).loc[self.scores.index, self.variants]
        return scores.median() if metric == "seconds" else scores.mean(skipna=False)

    @property
    def others(self) -> list[str]:
        return [name for name in metrics_of(self.dataset) if name != self.metric]

    def contenders(self, most: int) -> list[str]:
        """The best variant of each method; or, with only one method, its best variants."""
        methods = self.dataset["algorithm"].to_series()[self.variants]
        leaders = methods.drop_duplicates().index.tolist()
        return (leaders if len(leaders) > 1 else self.variants)[:most]


def rankings_of(dataset: xr.Dataset, metric: str, baseline: str | None = None) -> list[Ranking]:
    """One for each set of images, kind of light and noise model."""
    return [
        Ranking.of(subset, metric, str(noise), part, baseline)
        for part, subset in by_set_and_light(dataset)
        for noise in dataset["noise"].values
    ]


def pareto_front(seconds: pd.Series, quality: pd.Series, higher_is_better: bool) -> list[str]:
    """The variants that none beats on both time and quality, fastest first."""
    loss = -quality if higher_is_better else quality
    front: list[str] = []
    for variant in sorted(seconds.index, key=lambda variant: (seconds[variant], loss[variant])):
        if not front or loss[variant] < loss[front[-1]]:
            front.append(variant)
    return front


def paired_tests(
    scores: pd.DataFrame, variants: Sequence[str], higher_is_better: bool, baseline: str | None = None
) -> pd.DataFrame:
    """One row for each pair of variants, or each against the baseline, over at least three images.

    The regression is xia2019's. Its p only says that two methods find the same images hard; the Wilcoxon
    signed-rank test is the one for a difference. `holm` is its p corrected for the number of pairs.
    """
    from scipy import stats

    rows = []
    against = [(variant, baseline) for variant in variants if variant != baseline]
    for first, second in against if baseline else itertools.combinations(variants, 2):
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
