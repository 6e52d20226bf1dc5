"""From a mosaic to a finished image: the list of stages, of which a job's options choose some."""

from collections.abc import Callable
from dataclasses import replace

from demosaic.core.info import ImageInfo
from demosaic.pipeline.balance import Balance
from demosaic.pipeline.calibrate import Calibrate
from demosaic.pipeline.cells import Cells
from demosaic.pipeline.clip import Clip
from demosaic.pipeline.colour import Colour
from demosaic.pipeline.crop import Crop
from demosaic.pipeline.defects import ListedDefects, MaskedDefects, OutlyingDefects
from demosaic.pipeline.demosaic import Demosaic
from demosaic.pipeline.denoise import Denoise
from demosaic.pipeline.destripe import Destripe
from demosaic.pipeline.fill import Fill
from demosaic.pipeline.highlights import Highlights
from demosaic.pipeline.missing import FindMissing, MarkMissing
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.orient import Orient
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.primaries import Primaries
from demosaic.pipeline.remarks import remarks
from demosaic.pipeline.shading import Shading
from demosaic.pipeline.stage import Stage

# In order. Each is given the options and the stages before it, and returns nothing if it has nothing to do.
STAGES: list[Callable[[PixelOptions, Pipeline], Stage | None]] = [
    FindMissing.asked,
    ListedDefects.asked,
    MaskedDefects.asked,
    OutlyingDefects.asked,
    Destripe.asked,
    Calibrate.asked,
    FindMissing.after_calibration,
    Fill.asked,
    Balance.asked,
    Shading.asked,
    Demosaic.asked,
    Denoise.asked,
    Cells.asked,
    Highlights.asked,
    Primaries.asked,
    Colour.asked,
    Clip.asked,
    Crop.by_the_camera,
    Orient.asked,
    Crop.asked,
    MarkMissing.asked,
]


def development(options: PixelOptions, mosaic: ImageInfo, threads: int = 1) -> Pipeline:
    """While a job is planned, `mosaic` may still lack the facts that only its pixels can tell."""
    pipeline = Pipeline(mosaic, threads=threads)
    for asked in STAGES:
        if stage := asked(options, pipeline):
            pipeline = pipeline.then(stage)
    return replace(pipeline, input=pipeline.input.noted(*remarks(options, pipeline)))
