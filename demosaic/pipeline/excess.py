"""Samples beyond a white level that was guessed from only some of the pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.missing import with_nan
from demosaic.core.window import Window
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.stage import Block, Stage

Report = Callable[[int, float], None]  # takes a block's first frame, and its largest sample
_BEYOND = "beyond the guessed white level of"


def watching_for_excess(pipeline: Pipeline, report: Report) -> Pipeline:
    if not pipeline.input.sensor.is_guessed("white_level"):
        return pipeline
    return replace(pipeline, stages=(_Excess(report), *pipeline.stages))


def excess_note(peak: float, white: float, frames: str = "") -> str:
    return (
        f"Samples{frames} reach {peak:.6g}, {_BEYOND} {white:g}. Scaling to integers, white balance and "
        "--clip cut off the excess. Give --white-level."
    )


def tells_of_excess(note: str) -> bool:
    return _BEYOND in note


def peak_of(samples: np.ndarray) -> float:
    """The largest that is finite, and at least 0."""
    peak = float(np.fmax.reduce(samples, None, initial=0))
    return peak if peak < math.inf else float(samples.max(where=np.isfinite(samples), initial=0))


@dataclass(frozen=True)
class _Excess(Stage):
    report: Report

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        white = block.info.sensor.white_level
        assert white
        if peak_of(np.ma.getdata(block.pixels)) > white:
            peak = peak_of(with_nan(block.pixels, block.info.nodata))
            if peak > white:
                self.report(block.frame, peak)
        return block.pixels
