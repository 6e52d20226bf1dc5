"""A ranking in a sentence, which claims no more than its images show."""

import math

from demosaic.report.statistics import LEVEL, Ranking, half_width
from demosaic.report.tables import number


def verdict(ranking: Ranking, names_noise: bool) -> str:
    scores, about = ranking.scores, ranking.about
    where = f"On {ranking.images}"
    if names_noise or ranking.is_noisy:
        where += f" with noise {ranking.noise}" if ranking.is_noisy else " without noise"
    if not ranking.variants:
        return f"{ranking.part + ': ' if ranking.part else ''}{ranking.caveat}"
    first = ranking.variants[0]
    units = "" if about.units == "1" else f" {ranking.units}"
    mean = f"a mean {about.title} of {number(scores[first].mean(), about)}{units}"
    if len(ranking.variants) == 1:
        return f"{where}, {first} has {mean}."
    second = ranking.contenders(2)[1]
    gaps = (scores[first] - scores[second]) * (1 if about.higher_is_better else -1)
    lead, half = gaps.mean(), half_width(gaps.to_frame()).iloc[0]
    size = number(lead, about) + (f" ± {number(half, about)}" if math.isfinite(half) else "") + units
    if not gaps.any():
        text = f"{where}, {first} and {second} tie, with {mean}."
    elif lead > half:
        wins = f"{(gaps > 0).sum()} of {len(gaps)} images"
        text = f"{where}, {first} is best, with {mean}: it leads {second} by {size}, and wins on {wins}."
    else:
        doubt = "is within its 95% interval" if math.isfinite(half) else "rests on one image"
        text = f"{where}, {first} comes first, with {mean}, but its lead of {size} over {second} {doubt}."
    if (tests := ranking.against_baseline) is not None:
        sure = tests[tests["holm"] < LEVEL]
        better = int((sure["gap"] > 0 if about.higher_is_better else sure["gap"] < 0).sum())
        text += (
            f" Against {ranking.baseline}, the tests find {better} better, {len(sure) - better} worse and "
            f"{len(tests) - len(sure)} undecided."
        )
    return text
