"""The metrics by name, with what a table needs to know of each."""

from collections.abc import Iterable
from dataclasses import dataclass

from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.metrics.ciede2000 import CIEDE2000
from demosaic.metrics.feature_similarity import FSIM
from demosaic.metrics.own import OwnMetric
from demosaic.metrics.psnr import PSNR
from demosaic.metrics.reduction import Reduction
from demosaic.metrics.spatial_cielab import SCIELAB
from demosaic.metrics.structural import SSIM
from demosaic.metrics.zipper_effect import ZIPPER, ZIPPER_RGB

Border = tuple[int, int, int, int]  # top, left, bottom, right


@dataclass(frozen=True)
class Metric:
    title: str
    units: str
    higher_is_better: bool
    decimals: int
    reduction: Reduction | None  # None for the time, which a sweep measures itself


METRICS = {
    "cpsnr": Metric("CPSNR", "dB", True, 2, PSNR),
    "psnr_r": Metric("PSNR red", "dB", True, 2, PSNR),
    "psnr_g": Metric("PSNR green", "dB", True, 2, PSNR),
    "psnr_b": Metric("PSNR blue", "dB", True, 2, PSNR),
    "ssim": Metric("SSIM", "1", True, 4, SSIM),
    "scielab": Metric("S-CIELAB", "ΔE", False, 3, SCIELAB),
    "ciede2000": Metric("CIEDE2000", "ΔE", False, 3, CIEDE2000),
    "fsim": Metric("FSIM", "1", True, 5, FSIM),
    "fsimc": Metric("FSIMc", "1", True, 5, FSIM),
    "zipper": Metric("Zipper share", "1", False, 4, ZIPPER),
    "zipper_rgb": Metric("Zipper stand-in", "1", False, 4, ZIPPER_RGB),
    "seconds": Metric("Kernel time", "s", False, 5, None),
}


def describe(metric: str | OwnMetric) -> Metric:
    if isinstance(metric, OwnMetric):
        return Metric(metric.name, metric.units, metric.higher_is_better, 4, metric.reduction)
    return METRICS[metric]


def reductions_for(metrics: Iterable[str | OwnMetric]) -> list[Reduction]:
    return list(dict.fromkeys(reduction for one in metrics if (reduction := describe(one).reduction)))


def scored_area(shape: tuple[int, int], border: Border, reductions: Iterable[Reduction]) -> Window:
    """The image without its border, which must leave enough for every metric."""
    top, left, bottom, right = border
    area = Window(top, left, shape[0] - bottom, shape[1] - right)
    needs = [(1, "any metric"), *((reduction.least_side, reduction.name) for reduction in reductions)]
    for side, name in needs:
        if min(area.shape) < side:
            raise DemosaicError(
                f"An image {shape[1]} wide and {shape[0]} high keeps {area.shape[1]}×{area.shape[0]} pixels "
                f"inside its border, but {name} needs {side}×{side}. Use a smaller border or a larger image."
            )
    return area
