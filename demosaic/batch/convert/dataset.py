"""A convert job's metrics, by image and by tile, reduced from the tiles' sums."""

import itertools
import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from demosaic.batch.convert import frame_places, metadata_column, noise_columns
from demosaic.batch.convert.columns import Columns
from demosaic.batch.convert.history import History, ImageReceipt
from demosaic.batch.convert.request import Job
from demosaic.batch.convert.state import JOB_ATTRIBUTE
from demosaic.core.cfa import CHANNELS
from demosaic.inputs.discovery import Entry
from demosaic.metrics.psnr import psnr_from_sums
from demosaic.storage.plain_dataset import PlainDataset, Variable
from demosaic.write.record import TileReceipt

FORMAT_VERSION = 2
TABLES = ("image", "tile")
MIXED_SCALES = (
    "The images have white at different levels, since inputs that already had the --dtype keep their units. "
    "--scale full puts white at the dtype's maximum in all."
)
_SCORES = ("cpsnr", "psnr_r", "psnr_g", "psnr_b")
_MEASURES: dict[str, Any] = {
    "seconds": math.nan,
    "throughput": math.nan,
    "channel_mean": [math.nan],
    "clipped": math.nan,
    "missing": math.nan,
    "repaired": math.nan,
}
# What a failed image has in place of each fact.
_FACTS: dict[str, Any] = {
    **dict.fromkeys(("source", "output", "error", "notes"), ""),
    **dict.fromkeys(("pattern", "pattern_origin", "black_level_origin", "white_level_origin"), ""),
    **dict.fromkeys(("frame", "height", "width"), 0),
    "black_level": [math.nan] * 4,
    "white_level": math.nan,
}
# A job has only those that it can fill.
_OPTIONAL = frame_places.BLANKS | noise_columns.BLANKS | {metadata_column.NAME: ""}
_SECOND_AXIS = {"channel_mean": "channel", "black_level": "site"}
_ATTRIBUTES = {
    **frame_places.ATTRIBUTES,
    **noise_columns.ATTRIBUTES,
    "seconds": {
        "units": "s",
        "long_name": "time spent reading, demosaicking and storing, summed over workers",
    },
    "throughput": {"units": "megapixel/s", "long_name": "per worker"},
    "clipped": {"units": "1", "long_name": "share of values at or beyond zero or white"},
    "missing": {"units": "1", "long_name": "count of pixels with no measurement; other measures skip them"},
    "repaired": {"units": "1", "long_name": "count of bad pixels that were filled from their neighbours"},
    **{
        name: {"units": "dB", "long_name": "whole image; the peak is the output's white level"}
        for name in _SCORES
    },
}
_PLACES: dict[str, Any] = {"image": "", **dict.fromkeys(("y", "x", "height", "width"), 0)}
# Every variable and attribute that a job may write. Any other is the user's.
NAMES = {
    *(f"{prefix}{name}" for name in (*_MEASURES, *_SCORES, *_PLACES) for prefix in ("", "tile_")),
    *_FACTS,
    *_OPTIONAL,
    *(JOB_ATTRIBUTE, "format_version", "channel", "method", "halo", "tile", "approximate"),
    *("failed", "pending", "metrics_output", "settings", "software", "earlier_software"),
} - {"x", "y"}

Cells = dict[str, Any]


class PackedInputs(NamedTuple):
    """What the dataset needs of a job's inputs.

    It holds no object for each, so that all the plan's memory can go back to the system before the dataset's
    is taken. Python returns a block only when nothing at all is left in it.
    """

    names: str  # with nulls between
    sources: str
    lists_references: bool

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "PackedInputs":
        names = "\0".join(entry.name for entry in entries)
        sources = "\0".join(entry.source for entry in entries)
        return cls(names, sources, any("reference" in entry.overrides for entry in entries))


def build_dataset(job: Job, inputs: PackedInputs, history: History) -> PlainDataset:
    """Of the inputs that are finished or have failed, which in a part of an array may not be all."""
    options = job.options
    scored = options.simulate or options.reference or inputs.lists_references
    measures = _MEASURES | dict.fromkeys(_SCORES if scored else (), math.nan)
    images = Columns(measures | _FACTS | _OPTIONAL | {"image": ""})
    tiles, filled = Columns(measures | _PLACES), set[str]()
    channels: dict[str, int] = {}
    software: list[dict[str, str]] = []
    whites: set[float] = set()
    methods: dict[str, int] = {}  # with their halos; a preset chooses by each input's pattern
    made = job.settings
    settled = failed = approximate = 0
    names, sources = inputs.names.split("\0"), inputs.sources.split("\0")
    for place, fate in history.latest_of(names):
        if fate is None or not (fate.failure or fate.receipt):
            continue
        name, source, settled = names[place], sources[place], settled + 1
        if fate.receipt is None:
            images.add(place, {"image": name, "source": source, "error": fate.failure})
            failed += 1
            continue
        record = fate.receipt.record
        made = record["settings"]
        methods[made["method"]] = max(made["halo"], methods.get(made["method"], 0))
        approximate |= made["approximate"]
        whites.add(record["image"]["white_level"])
        software += [
            one for one in (*record.get("earlier_software", ()), record["software"]) if one not in software
        ]
        for channel in record["image"]["channels"]:
            channels.setdefault(channel, len(channels))
        said = metadata_column.metadata_of(record) if len(names) <= metadata_column.MOST_INPUTS else {}
        for image, own_tiles in _frames(job, name, fate.receipt, channels):
            image |= {} if image["frame"] else said
            images.add(place, image | {"source": source})
            filled.update(image)
            for tile in own_tiles:
                tiles.add(place, tile)

    labels = list(channels or CHANNELS)

    def variables_of(dimension: str, rows: Columns, names: Iterable[str]) -> dict[str, Variable]:
        found, prefix = {}, "tile_" * (dimension == "tile")
        for name in names:
            values = rows.pop(name, len(labels) if _SECOND_AXIS.get(name) == "channel" else 0)
            dims = (dimension, _SECOND_AXIS[name]) if name in _SECOND_AXIS else (dimension,)
            found[prefix + name] = Variable(dims, frame_places.as_stored(name, values), _ATTRIBUTES.get(name))
        return found

    facts = [*_FACTS, *(name for name in _OPTIONAL if name in filled)]
    variables = variables_of("image", images, [*measures, *facts]) | variables_of("tile", tiles, measures)
    if options.dtype and options.scale is None and len(whites) > 1:
        notes = [sys.intern(f"{own} {MIXED_SCALES}".lstrip()) for own in variables["notes"].values]
        variables["notes"] = Variable(("image",), np.array(notes, object))
    coordinates = variables_of("image", images, ["image"]) | variables_of("tile", tiles, _PLACES)
    earlier = [one for one in software if one != job.software]
    methods = methods or {job.settings["method"]: job.settings["halo"]}
    chosen = {"method": ", ".join(sorted(methods)), "halo": max(methods.values())}
    attributes = {
        JOB_ATTRIBUTE: "convert",
        "format_version": FORMAT_VERSION,
        **chosen,
        "tile": job.settings["tile"],
        "approximate": int(approximate),
        "failed": failed,
        "pending": len(names) - settled,
        "output": str(job.outputs.root),
        "metrics_output": str(job.metrics),
        "settings": json.dumps(
            job.settings | (chosen | {"params": made["params"]} if len(methods) == 1 else {})
        ),
        "software": json.dumps(dict(job.software)),
        **({"earlier_software": json.dumps(earlier)} if earlier else {}),
    }
    coordinates["channel"] = Variable(("channel",), np.array(labels, object))
    return PlainDataset(variables, coordinates, attributes)


def _frames(
    job: Job, input_name: str, receipt: ImageReceipt, channels: Mapping[str, int]
) -> Iterator[tuple[Cells, list[Cells]]]:
    """Each frame is an image."""
    record, outputs = receipt.record, job.outputs
    sink, mosaic = outputs.sink_type.that_wrote(outputs.destination(input_name), record), record["mosaic"]
    (height, width), white = sink.grid.shape, record["image"]["white_level"]
    columns = [channels[name] for name in sink.info.channels]
    facts = {
        "notes": sys.intern(" ".join([*record["notes"], *receipt.late_notes])),
        "height": height,
        "width": width,
        **noise_columns.noise_of(record),
    }
    for name in ("pattern", "black_level", "white_level"):
        facts[name] = sys.intern(mosaic[name]) if name == "pattern" else mosaic[name] or _FACTS[name]
        facts[f"{name}_origin"] = sys.intern(mosaic["origins"].get(name, "not stated"))
    places = frame_places.places_of(sink.info)
    full = (each for each in receipt.tiles if each.tile.level == 0)
    for frame, group in itertools.groupby(full, lambda each: each.tile.frame):
        receipts = list(group)
        name = f"{input_name}/{frame}" if sink.grid.frames > 1 else input_name
        tiles = []
        for each in receipts:
            window = sink.grid.window(each.tile)
            place = {"y": window.top, "x": window.left, "height": window.shape[0], "width": window.shape[1]}
            tiles.append({"image": name, **place, **_measure([each], window.area, white, columns)})
        image = {"image": name, "frame": frame, "output": str(sink.file(frame)), **facts}
        image |= {name: values[frame] for name, values in places.items()}
        yield image | _measure(receipts, height * width, white, columns), tiles


def _measure(receipts: Sequence[TileReceipt], pixels: int, white: float, columns: Sequence[int]) -> Cells:
    """`columns` says where each of the image's channels lies among those of the whole job."""
    tiles = [receipt.measures for receipt in receipts]
    seconds, means = sum(tile["seconds"] for tile in tiles), [math.nan] * (max(columns) + 1)
    flawed = [tile["missing_values"] for tile in tiles if "missing_values" in tile]
    # By channel. With nothing measured, every share and mean is NaN.
    counts = [pixels - sum(each[channel] for each in flawed) or math.nan for channel in range(len(columns))]
    for channel, column in enumerate(columns):
        means[column] = sum(tile["sums"][channel] for tile in tiles) / counts[channel]
    measures = {
        "seconds": seconds,
        "throughput": pixels / 1e6 / seconds,
        "channel_mean": means,
        "clipped": sum(tile["clipped"] for tile in tiles) / sum(counts),
        **{name: sum(tile.get(name, 0) for tile in tiles) for name in ("missing", "repaired")},
    }
    errors = [tile["squared_errors"] for tile in tiles if tile.get("squared_errors")]
    return measures | (psnr_from_sums(np.sum(errors, axis=0), counts[0], white) if errors else {})
