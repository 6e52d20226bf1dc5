"""What every task of a job needs to know, and the description of one image that it works from."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.batch.convert.grid import Grid
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.outputs import Outputs
from demosaic.inputs.discovery import Entry
from demosaic.methods import Method
from demosaic.pipeline.development import development
from demosaic.pipeline.pipeline import Pipeline
from demosaic.read.source import Source
from demosaic.run.claim import Claim
from demosaic.write.ome_zarr import Level, OmeZarr

FORMAT_VERSION = 1
_SECONDS_PER_MEGAPIXEL_STORED = 0.015
# The options that decide what an image holds, besides the method's.
_SETTINGS = (
    *("tile", "pyramid", "codec", "preview", "pattern", "black_level", "white_level", "simulate"),
    *("width", "height", "packing", "bits", "stride", "offset", "byte_order", "frames"),
    *("subtract_black", "white_balance", "srgb", "orient", "dtype"),
)


@dataclass(frozen=True)
class Recipe:
    options: ConvertOptions
    outputs: Outputs
    method: Method
    software: Mapping[str, str]
    claim: Claim | None = None
    start_over: bool = False  # even where finished work matches
    threads: int = 1

    @property
    def halo(self) -> int:
        return self.method.halo if self.options.halo is None else min(self.options.halo, self.method.halo)

    @property
    def seconds_per_pixel(self) -> float:
        return (self.method.seconds_per_megapixel + _SECONDS_PER_MEGAPIXEL_STORED) / 1e6

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        method = self.method.record()
        chosen = {"method": method["name"], "params": method["params"], "halo": self.halo}
        chosen |= {"approximate": self.halo < self.method.halo, "format": self.outputs.format}
        return chosen | {name: getattr(self.options, name) for name in _SETTINGS}

    def check_claim(self) -> None:
        assert self.claim
        self.claim.check()


@dataclass(frozen=True)
class Item:
    """One input, and whatever is known of it so far."""

    entry: Entry
    reference: Entry | None = None
    image: "Image | None" = None

    @property
    def name(self) -> str:
        return self.entry.name

    def request(self, recipe: Recipe) -> dict[str, Any]:
        """What was asked for. Stored work is kept only if it was made for an equal request."""

        def identity(entry: Entry | None) -> dict[str, str] | None:
            return {"path": str(entry.location), "fingerprint": entry.fingerprint} if entry else None

        row = {key: value for key, value in self.entry.overrides.items() if key != "reference"}
        request = {
            "settings": recipe.settings | row,
            "source": identity(self.entry),
            "reference": identity(self.reference),
        }
        return json.loads(json.dumps(request))


@dataclass(frozen=True)
class Image:
    """An opened input, and the shape of its output."""

    recipe: Recipe
    name: str
    request: dict[str, Any]
    source: Source
    reference: Source | None
    is_settled: bool = False

    def under(self, recipe: Recipe) -> "Image":
        return replace(self, recipe=recipe)

    def release(self) -> None:
        """Drop any decoded frame, since the plan holds this description to the end."""
        self.source.release()
        if self.reference:
            self.reference.release()

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        return development(self.recipe.options, self.source.info, self.recipe.threads)

    @property
    def dtype(self) -> np.dtype:
        return self.pipeline.output.dtype

    @property
    def white(self) -> float:
        return float(self.pipeline.output.sensor.white_level or 0)

    @property
    def windowed(self) -> bool:
        return self.source.windowed and (self.reference is None or self.reference.windowed)

    @functools.cached_property
    def grid(self) -> Grid:
        options, source = self.recipe.options, self.source
        pyramid = options.pyramid and self.recipe.outputs.format in ("zarr", "tiff")
        return Grid(
            source.frames,
            self.pipeline.output.shape,
            options.tile,
            pyramid,
        )

    @functools.cached_property
    def store(self) -> OmeZarr:
        outputs, grid = self.recipe.outputs, self.grid
        location = outputs.tile_store(self.name)
        codec = (outputs.format == "zarr" and self.recipe.options.codec) or "lz4"
        levels = [
            Level(
                location / str(k),
                (grid.frames, 3, *grid.level_shape(k)),
                (1, 3, *grid.chunk_shape(k)),
                self.dtype,
                codec,
            )
            for k in range(grid.levels)
        ]
        return OmeZarr(location, levels)

    @property
    def record(self) -> dict[str, Any]:
        """The `demosaic` record that the output carries."""
        source = self.source
        mosaic = {
            "format": source.format,
            "shape": [source.frames, source.height, source.width],
            "dtype": source.dtype.name,
        }
        record = {
            "format_version": FORMAT_VERSION,
            "complete": True,
            **self.request,
            "mosaic": mosaic | source.sensor.record(),
            "image": {"shape": self.grid.shape, "white_level": self.white, "tiles": self.grid.tile_count},
            "notes": source.notes,
            "software": self.recipe.software,
        }
        return json.loads(json.dumps(record))
