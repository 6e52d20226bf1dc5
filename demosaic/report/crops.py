"""Magnified crops and error maps where the leading variants disagree most. They are computed again."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import imagecodecs
import matplotlib
import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter

from demosaic.batch.sweep import arrays
from demosaic.batch.sweep.cells import reason
from demosaic.batch.sweep.conditions import LINEAR, Condition
from demosaic.batch.sweep.options import Protocol
from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Reference, find_references
from demosaic.batch.sweep.scene import Scene
from demosaic.batch.sweep.supplied import SuppliedFiles, Tool
from demosaic.batch.sweep.variants import method_from
from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry
from demosaic.methods import Method
from demosaic.metrics.catalogue import scored_area
from demosaic.pipeline.add_noise import Noise
from demosaic.report.plots import Plot, data_uri
from demosaic.report.scores import AVERAGED
from demosaic.report.statistics import Ranking
from demosaic.storage.credentials import QUERY_MARK
from demosaic.storage.fingerprint import agrees

SIDE = 48
MOST_CROPPED, LEADERS = 6, 2
SEARCHED_SIDE = 768  # of a larger reference, only the middle is computed again
OVERVIEW_SIDE = 256
MARK = (255, 220, 0)


@dataclass(frozen=True)
class Comparison:
    image: str
    where: str
    place: Window
    overview: str
    truth: str
    crops: list[Plot]
    errors: list[Plot]
    largest_error: float  # what the brightest colour of the error maps stands for


def compare_crops(
    ranking: Ranking, count: int, storage_options: Mapping[str, Any]
) -> tuple[list[Comparison], list[str]]:
    """Comparisons on the `count` images where the leaders differ most, and why any could not be made."""
    dataset = ranking.dataset
    if not count:
        return [], []
    is_whole = {"settings", "source", "fingerprint", "peak"} <= set(
        dataset.coords
    ) and "edge" in dataset.attrs
    if not is_whole or AVERAGED in (ranking.noise, dataset["pattern"].values[0]):
        return [], ["No crops, since these scores no longer say how they were made."]
    comparisons, notes, methods = [], [], {}
    for variant in _shown(ranking):
        labels = dataset.sel(variant=variant)
        try:
            origin = labels["origin"].item() if "origin" in labels.coords else ""
            methods[variant] = method_from(str(labels["settings"].item()), origin)
        except (DemosaicError, json.JSONDecodeError) as error:
            notes.append(f"No crops of {variant}: {error}")
    spread = ranking.scores[list(methods)[:LEADERS]].std(axis=1, ddof=0)
    for image in spread.sort_values(ascending=False, kind="stable").index[: count if methods else 0]:
        try:
            comparisons.append(_compare(dataset.sel(image=image), methods, ranking, storage_options))
        except (DemosaicError, OSError) as error:
            notes.append(f"No crops of {image}, whose files are not as the sweep found them: {reason(error)}")
    return comparisons, notes


def _shown(ranking: Ranking) -> list[str]:
    """The leaders; and before any other, the baseline and the user's own."""
    contenders = ranking.contenders(len(ranking.variants))
    origins = ranking.dataset["origin"].to_series() if "origin" in ranking.dataset.coords else {}
    own = (variant for variant in contenders if origins.get(variant))
    wanted = dict.fromkeys(filter(None, [*contenders[:LEADERS], ranking.baseline, *own, *contenders]))
    return sorted(itertools.islice(wanted, MOST_CROPPED), key=ranking.variants.index)


def _reference_of(cells: xr.Dataset, storage_options: Mapping[str, Any]) -> Entry:
    source, fingerprint = cells["source"].item(), cells["fingerprint"].item()
    if QUERY_MARK in source:
        raise DemosaicError("the query of its URL is not stored.")
    if source.startswith(arrays.SCHEME):
        if (pixels := arrays.IN_MEMORY.get(fingerprint)) is None:
            raise DemosaicError("it was an array, which is no longer in memory.")
        source = arrays.ArrayEntry.of(source.removeprefix(arrays.SCHEME), pixels)
    entry, *others = find_references([source], storage_options)
    if others or not agrees(fingerprint, entry.fingerprint):
        raise DemosaicError(f"{entry.location} has changed.")
    return replace(entry, name=cells["image"].item())


def _compare(
    cells: xr.Dataset,
    methods: Mapping[str, Method | Tool],
    ranking: Ranking,
    storage_options: Mapping[str, Any],
) -> Comparison:
    stored = {name: cells.attrs.get(name) for name in Protocol.model_fields}
    stored |= {"seed": int(cells["seed"].values.flat[0])} if "seed" in cells.coords else {}
    protocol = Protocol.parse({**stored, "peak": cells["peak"].item()})
    entry = _reference_of(cells, storage_options)
    condition = Condition(Noise.parse(ranking.noise), None, bool(cells.coords.get("light") == LINEAR))
    reference = Reference.open(entry, protocol)
    scored = scored_area(reference.bounds.shape, protocol.border, [])
    y, x = (scored.top + scored.bottom) // 2, (scored.left + scored.right) // 2
    window = Window(y, x, y, x).grown(SEARCHED_SIDE // 2).within(scored)
    pattern = CFA(str(cells["pattern"].values[0]))
    scene = Scene(
        ReferenceReader(reference, protocol), window, max(one.halo_on(pattern) for one in methods.values())
    )
    truth = scene.truth(window).astype(np.float32)
    seed = protocol.seed if condition.noise and protocol.seed != cells.attrs.get("seed") else None
    kind = condition._replace(seed=seed).folder(pattern)
    makers = [
        SuppliedFiles(one, [entry], [kind], storage_options).of(0, kind) if isinstance(one, Tool) else one
        for one in methods.values()
    ]
    results = np.array([scene.result(one, pattern, condition, window)[0] for one in makers], "f4")
    # A weak method's faults would hide those of the leaders. One alone can only disagree with the reference.
    disagreement = results[:LEADERS].var(axis=0) if len(results) > 1 else (results[0] - truth) ** 2
    crop = busiest_square(disagreement.sum(axis=-1), SIDE)
    shown = results[:, *crop.slices]
    errors = np.sqrt(np.mean((shown - truth[crop.slices]) ** 2, axis=-1))
    largest = float(np.quantile(errors[0], 0.995)) or reference.peak / 255
    maps = matplotlib.colormaps["magma"](errors / largest, bytes=True)[..., :3]
    rms = np.sqrt(np.mean(errors**2, axis=(1, 2)))
    return Comparison(
        image=cells["image"].item(),
        where=f"Pattern {pattern}, {ranking.where}",
        place=crop.moved(window.top, window.left),
        overview=_overview(_eight_bit(truth, reference.peak), crop),
        truth=_png(_eight_bit(truth[crop.slices], reference.peak)),
        crops=[
            Plot(name, _png(_eight_bit(one, reference.peak)))
            for name, one in zip(methods, shown, strict=True)
        ],
        errors=[Plot(f"rms error {error:.3g}", _png(one)) for error, one in zip(rms, maps, strict=True)],
        largest_error=largest,
    )


def busiest_square(energy: np.ndarray, side: int) -> Window:
    """The square, wholly inside `energy`, that holds the most of it."""
    height, width = (min(side, extent) for extent in energy.shape)
    means = uniform_filter(energy.astype(np.float64), (height, width))[height // 2 :, width // 2 :]
    means = means[: energy.shape[0] - height + 1, : energy.shape[1] - width + 1]
    top, left = map(int, np.unravel_index(means.argmax(), means.shape))
    return Window(top, left, top + height, left + width)


def _eight_bit(pixels: np.ndarray, peak: float) -> np.ndarray:
    return np.rint(pixels * (255 / peak)).clip(0, 255).astype(np.uint8)


def _png(pixels: np.ndarray) -> str:
    return data_uri("png", bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels))))


def _overview(pixels: np.ndarray, crop: Window) -> str:
    """The searched area, reduced, with a frame around the crop."""
    step = min(-(-max(pixels.shape) // OVERVIEW_SIDE), *pixels.shape[:2])
    marked = pixels.copy()
    marked[crop.grown(2 * step).within(Window(0, 0, *pixels.shape[:2])).slices] = MARK
    marked[crop.slices] = pixels[crop.slices]
    height, width = (extent // step for extent in pixels.shape[:2])
    blocks = marked[: height * step, : width * step].reshape(height, step, width, step, 3)
    return _png(blocks.mean(axis=(1, 3)).astype(np.uint8))
