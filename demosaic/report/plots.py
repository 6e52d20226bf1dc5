"""The report's plots. They are drawn without pyplot, so no window opens and no setting is left changed."""

import base64
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib
import matplotlib.style
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from demosaic.metrics.catalogue import METRICS
from demosaic.report.statistics import Ranking, comparable, half_width, pareto_front, per_image
from demosaic.report.tables import heading, number

BLUE, GREY, ORANGE = "#1f62a8", "#8a929b", "#c8501e"
MOST_BARS = MOST_LABELS = 30
MOST_TICKS = 12
MOST_ANNOTATED_CELLS = 64
_STYLE = {
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "svg.hashsalt": "demosaic",  # the same data give the same file
}


@dataclass(frozen=True)
class Plot:
    caption: str
    uri: str


@contextmanager
def style() -> Iterator[None]:
    """Draw inside this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def data_uri(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _axes(width: float = 5.2, height: float = 3.5) -> Axes:
    return Figure((width, height), layout="constrained").add_subplot()


def _finish(axes: Axes, caption: str) -> Plot:
    svg = io.BytesIO()
    axes.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})  # type: ignore[union-attr]
    return Plot(caption, data_uri("svg+xml", svg.getvalue()))


def _logarithmic(axes: Axes, values: Sequence[float] | pd.Index | pd.Series) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if max(values) > 300 * min(values) else (1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def ranking_plot(ranking: Ranking) -> Plot:
    gaps = ranking.gaps.iloc[:, :MOST_BARS]
    axes = _axes(7, 0.9 + 0.24 * gaps.shape[1])
    rows = np.arange(gaps.shape[1])
    axes.errorbar(gaps.mean(), rows, xerr=half_width(gaps).fillna(0), fmt="o", color=BLUE, capsize=2, ms=4)
    axes.set_yticks(rows, gaps.columns)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"{heading(ranking.metric)}, less that of the first")
    return _finish(axes, f"The gap to the first variant, with its 95% interval. Noise {ranking.noise}.")


def speed_plot(dataset: xr.Dataset, ranking: Ranking) -> Plot:
    quality, seconds = ranking.scores.mean(), ranking.alongside(dataset, "seconds")
    front = pareto_front(seconds, quality, METRICS[ranking.metric].higher_is_better)
    axes = _axes(9, 4.8)
    axes.plot(seconds, quality, "o", color=GREY, ms=4)
    axes.plot(
        seconds[front], quality[front], "o-", color=ORANGE, drawstyle="steps-post", label="Pareto front"
    )
    axes.set(xlabel=heading("seconds"), ylabel=heading(ranking.metric))
    _logarithmic(axes, seconds)
    axes.margins(x=0.2, y=0.08)
    axes.legend()
    named = list(dict.fromkeys([*front[::-1], *ranking.contenders(dataset, MOST_LABELS)]))[:MOST_LABELS]
    _label_points(axes, {variant: (seconds[variant], quality[variant]) for variant in named})
    return _finish(axes, f"On the front, from the fastest: {', '.join(front)}.")


def _label_points(axes: Axes, points: dict[str, tuple[float, float]]) -> None:
    """Put each label on the first side of its point where it covers nothing, or leave it out."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    centres = axes.transData.transform(list(points.values()))
    taken = [Bbox([centre - 2, centre + 2]) for centre in centres]
    for text, point in points.items():
        for right, up in itertools.product((1, -1), (1, -1)):
            sides = {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
            label = axes.annotate(text, point, (4 * right, 2 * up), textcoords="offset points", size=8)
            label.set(in_layout=False, **sides)
            extent = label.get_window_extent()
            if (
                not extent.count_overlaps(taken)
                and axes.bbox.containsx(extent.x0)
                and axes.bbox.containsx(extent.x1)
            ):
                taken.append(extent)
                break
            label.remove()


def parameter_plots(dataset: xr.Dataset, ranking: Ranking) -> Iterator[Plot]:
    """For each method, a curve over each swept parameter and a heat map over each pair of them."""
    columns = {
        one.attrs["parameter"]: one.values for one in dataset.coords.values() if "parameter" in one.attrs
    }
    settings = pd.DataFrame(columns, dataset["variant"].values).loc[ranking.variants]
    means = ranking.scores.mean()
    for method, grid in settings.groupby(dataset["method"].to_series()[ranking.variants], sort=False):
        swept = [name for name in grid if grid[name].nunique() > 1]
        for names in (*itertools.combinations(swept, 1), *itertools.combinations(swept, 2)):
            # A slice through the best variant, which comes first.
            others = [name for name in swept if name not in names]
            chosen = grid[(grid[others] == grid[others].iloc[0]).all(axis=1)]
            held = ", ".join(f"{name} = {_tick(grid[name].iloc[0])}" for name in others)
            caption = f"{method} over {' and '.join(names)}" + (f", at the best {held}." if held else ".")
            values = means[chosen.index].groupby([chosen[name] for name in names]).mean()
            draw = _curve if len(names) == 1 else _heat_map
            yield _finish(draw(values, ranking.metric), caption)


def _tick(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _curve(values: pd.Series, metric: str) -> Axes:
    axes, steps = _axes(), values.index
    axes.plot(steps, values, "o-", color=BLUE, ms=4)
    axes.set(xlabel=steps.name, ylabel=heading(metric))
    if (
        steps.dtype.kind == "f"
        and len(steps) > 2
        and steps[0] > 0
        and np.diff(steps)[-1] > 3 * np.diff(steps)[0]
    ):
        _logarithmic(axes, steps)
    return axes


def _heat_map(values: pd.Series, metric: str) -> Axes:
    table, axes = values.unstack(0), _axes()
    colours = "viridis" if METRICS[metric].higher_is_better else "viridis_r"
    image = axes.imshow(table, cmap=colours, origin="lower", aspect="auto", interpolation="nearest")
    for axis, labels in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        places = range(0, len(labels), -(-len(labels) // MOST_TICKS))
        axis.set_ticks(places, [_tick(labels[place]) for place in places])
        axis.set_label_text(labels.name)
    axes.grid(False)
    axes.figure.colorbar(image, label=heading(metric))
    if table.size <= MOST_ANNOTATED_CELLS:
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            is_light = np.isnan(value) or image.to_rgba(value)[1] > 0.6
            ink = "black" if is_light else "white"
            axes.text(column, row, number(value, metric), ha="center", va="center", size=7, color=ink)
    return axes


def noise_plots(dataset: xr.Dataset, metric: str, variants: list[str]) -> Iterator[Plot]:
    """A curve along each kind of noise that takes several strengths while the other kind is fixed."""
    strengths = pd.DataFrame({kind: dataset[kind].to_series().fillna(0) for kind in ("gaussian", "poisson")})
    drawn = False
    for along, other, label in (
        ("gaussian", "poisson", "Gaussian σ (levels of 255)"),
        ("poisson", "gaussian", "Poisson counts per level"),
    ):
        # No shot noise means infinitely many counts, which have no place on the axis.
        usable = strengths[strengths["poisson"] > 0] if along == "poisson" else strengths
        for fixed, group in usable.groupby(other):
            if len(group) > 1:
                steps = group[along].sort_values()
                axes = _noise_curves(dataset, metric, variants, steps)
                axes.set_xlabel(label)
                if along == "poisson":
                    _logarithmic(axes, steps)
                drawn = True
                yield _finish(
                    axes, f"{along.title()} noise" + (f", with {other}:{fixed:g}." if fixed else ".")
                )
    if len(strengths) > 1 and (not drawn or strengths["poisson"].nunique() > 1):
        axes = _noise_curves(dataset, metric, variants, strengths.index.to_series(), line="")
        axes.tick_params(axis="x", rotation=20)
        axes.margins(x=0.15)
        yield _finish(axes, "Every noise model.")


def _noise_curves(
    dataset: xr.Dataset, metric: str, variants: list[str], steps: pd.Series, line: str = "-"
) -> Axes:
    by_noise = {noise: per_image(dataset, metric, noise)[variants] for noise in steps.index}
    scores = pd.concat(by_noise, axis=1)
    means = comparable(scores).mean().reindex(scores.columns)
    axes = _axes()
    for variant, marker in zip(variants, itertools.cycle("os^Dv"), strict=False):
        axes.plot(steps.to_numpy(), means.xs(variant, level=1), marker + line, ms=4, label=variant)
    axes.set_ylabel(heading(metric))
    axes.figure.legend(loc="outside right upper", fontsize=8)
    return axes
