"""A convert job's metrics, by image and by tile, reduced from the tiles' sums."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.batch.convert.grid import Grid
from demosaic.batch.convert.ledger import Receipt, TileEntry
from demosaic.batch.convert.recipe import FORMAT_VERSION, Item, Recipe
from demosaic.batch.convert.state import JOB_ATTRIBUTE, metrics_location
from demosaic.core.cfa import CHANNELS
from demosaic.metrics.psnr import psnr_from_sums

if TYPE_CHECKING:
    import xarray as xr

_SCORES = ("cpsnr", "psnr_r", "psnr_g", "psnr_b")
_MEASURES: dict[str, Any] = {
    "seconds": math.nan,
    "throughput": math.nan,
    "channel_mean": [math.nan] * 3,
    "clipped": math.nan,
}
# What a failed image has in place of each fact.
_FACTS: dict[str, Any] = {
    **dict.fromkeys(("source", "output", "error", "notes"), ""),
    **dict.fromkeys(("pattern", "pattern_origin", "black_level_origin", "white_level_origin"), ""),
    **dict.fromkeys(("frame", "height", "width"), 0),
    "black_level": [math.nan] * 4,
    "white_level": math.nan,
}
_SECOND_AXIS = {"channel_mean": "channel", "black_level": "site"}
_ATTRIBUTES = {
    "seconds": {
        "units": "s",
        "long_name": "time spent reading, demosaicking and storing, summed over workers",
    },
    "throughput": {"units": "megapixel/s", "long_name": "per worker"},
    "clipped": {"units": "1", "long_name": "share of values at or beyond zero or white"},
    **{
        name: {"units": "dB", "long_name": "whole image; the peak is the output's white level"}
        for name in _SCORES
    },
}


def build_dataset(
    recipe: Recipe, items: Sequence[Item], receipts: Mapping[str, Receipt], failures: Mapping[str, str]
) -> "xr.Dataset":
    import xarray as xr

    measures = _MEASURES | dict.fromkeys(_SCORES if any(item.reference for item in items) else (), math.nan)
    images: list[dict[str, Any]] = []
    tiles: list[dict[str, Any]] = []
    for item in items:
        if item.name in receipts:
            for image, own_tiles in _frames(recipe, receipts[item.name]):
                images.append(image)
                tiles += own_tiles
        else:
            images.append(
                {"image": item.name, "source": str(item.entry.location), "error": failures[item.name]}
            )

    def columns(
        dimension: str, rows: list[dict[str, Any]], blanks: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        for name, blank in blanks.items():
            values = np.array(
                [row.get(name, blank) for row in rows], object if blank == "" else np.asarray(blank).dtype
            )
            dims = (dimension, *([_SECOND_AXIS[name]] if name in _SECOND_AXIS else []))
            label = name if dimension == "image" else f"tile_{name}"
            yield label, (dims, values.reshape(len(rows), *np.shape(blank)), _ATTRIBUTES.get(name))

    variables = dict([*columns("image", images, measures | _FACTS), *columns("tile", tiles, measures)])
    places = {"image": "", **dict.fromkeys(("y", "x", "height", "width"), 0)}
    coordinates = dict([*columns("image", images, {"image": ""}), *columns("tile", tiles, places)])
    settings = recipe.settings
    attributes = {
        JOB_ATTRIBUTE: "convert",
        "format_version": FORMAT_VERSION,
        **{name: settings[name] for name in ("method", "halo", "tile")},
        "approximate": int(settings["approximate"]),
        "failed": len(failures),
        "output": str(recipe.outputs.root),
        "metrics_output": str(metrics_location(recipe)),
        "settings": json.dumps(settings),
        "software": json.dumps(dict(recipe.software)),
    }
    return xr.Dataset(variables, {**coordinates, "channel": np.array([*CHANNELS], object)}, attributes)


def _frames(recipe: Recipe, receipt: Receipt) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
    """Each frame is an image."""
    record, outputs = receipt.record, recipe.outputs
    mosaic, (height, width), white = (
        record["mosaic"],
        record["image"]["shape"],
        record["image"]["white_level"],
    )
    grid = Grid(mosaic["shape"][0], (height, width), record["settings"]["tile"], pyramid=False)
    facts = {
        "source": record["source"]["path"],
        "notes": " ".join(record["notes"]),
        "height": height,
        "width": width,
    }
    for name in ("pattern", "black_level", "white_level"):
        facts[name] = mosaic[name] or _FACTS[name]
        facts[f"{name}_origin"] = mosaic["origins"].get(name, "not stated")
    for frame, group in itertools.groupby(receipt.tiles, lambda entry: entry.tile.frame):
        entries, stacked = list(group), grid.frames > 1
        name = f"{receipt.name}/{frame}" if stacked else receipt.name
        output = (
            outputs.frame(receipt.name, frame)
            if stacked and outputs.format == "png"
            else outputs.image(receipt.name)
        )
        tiles = []
        for entry in entries:
            window = grid.window(entry.tile)
            place = {"y": window.top, "x": window.left, "height": window.shape[0], "width": window.shape[1]}
            tiles.append({"image": name, **place, **_measure([entry], math.prod(window.shape), white)})
        yield (
            {
                "image": name,
                "frame": frame,
                "output": str(output),
                **facts,
                **_measure(entries, height * width, white),
            },
            tiles,
        )


def _measure(entries: Sequence[TileEntry], pixels: int, white: float) -> dict[str, Any]:
    seconds = sum(entry.seconds for entry in entries)
    measures = {
        "seconds": seconds,
        "throughput": pixels / 1e6 / seconds,
        "channel_mean": np.sum([entry.sums for entry in entries], axis=0) / pixels,  # type: ignore[arg-type]
        "clipped": sum(entry.clipped for entry in entries) / (3 * pixels),
    }
    errors = [entry.squared_errors for entry in entries if entry.squared_errors]
    return measures | (psnr_from_sums(np.sum(errors, axis=0), pixels, white) if errors else {})
