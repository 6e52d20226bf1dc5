"""Settings that are allowed, but whose scores would probably mislead."""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np

from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Reference
from demosaic.batch.sweep.scoreboard import Scoreboard
from demosaic.core.errors import DemosaicError, caution
from demosaic.core.noise_profile import LEVELS

IMAGES_SAMPLED, SIDE_SAMPLED = 8, 1024
LEAST_SHARE_OF_PEAK = 1 / 15  # just above that of 12 bits in 16
LEAST_SIGMA = 0.3  # steps of an integer; below it, rounding undoes nine draws in ten


def warn_of_settings(board: Scoreboard, opened: Iterable[Reference]) -> None:
    for text in (*_dim_references(board), *_vanishing_noise(board, opened)):
        caution(text)
    if len(board.seeds) > 1 and not any(board.noises):
        caution("Several seeds give the same scores, since there is no noise. Add --noise, or give one seed.")


def _dim_references(board: Scoreboard) -> Iterator[str]:
    if board.protocol.peak is None:
        return
    for entry in board.entries[:: math.ceil(len(board.entries) / IMAGES_SAMPLED)]:
        with contextlib.suppress(DemosaicError, OSError):  # its cells will say why
            reference = Reference.open(entry, board.protocol)
            top = float(ReferenceReader(reference, board.protocol).read(reference.middle(SIDE_SAMPLED)).max())
            if 0 < top < LEAST_SHARE_OF_PEAK * reference.peak:
                excess = 20 * math.log10(reference.peak / top)
                yield (
                    f"{entry.name} reaches only {top:.4g}, but the peak is {reference.peak:g}. "
                    f"If that is not its white, PSNR is up to {excess:.0f} dB too high and the methods' "
                    "thresholds are wrong, which can change the ranking. Check --peak: floats usually take 1."
                )
                return


def _vanishing_noise(board: Scoreboard, opened: Iterable[Reference]) -> Iterator[str]:
    peak = min((one.peak for one in opened if one.source.dtype.kind != "f"), default=math.inf)
    for noise in dict.fromkeys(one.noise for one in board.conditions if one.noise and not one.is_linear):
        at_white = math.sqrt(noise.profile.variances(np.array(LEVELS)))
        if at_white * peak / LEVELS < LEAST_SIGMA:
            meant = f" For {noise.gaussian:g} of white, write gaussian:{noise.gaussian * LEVELS:g}."
            yield (
                f"The noise {noise} changes few samples or none, since the mosaic is rounded to integers. "
                f"Strengths are in levels of {LEVELS}." + meant * bool(noise.gaussian)
            )
