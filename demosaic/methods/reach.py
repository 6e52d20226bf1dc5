"""How far a method is seen to read, by changing a line of a random mosaic."""

from collections.abc import Callable

import numpy as np

from demosaic.methods.definition import PAPER_WHITE

UNNOTICED = 1e-3  # levels of 255: running sums and transforms round differently far from a change
_LINE = 64  # pixels, each of which is a trial


def measured_reach(run: Callable[[np.ndarray, str], np.ndarray], most: int) -> int:
    """The reach of `run(cfa, pattern)`, or `most + 1` if it is more than `most`."""
    generator, middle, reach = np.random.default_rng(0), most + 2, 0
    for pattern, contrast in (("RGGB", 1), ("GRBG", 0.1), ("BGGR", 0.01)):  # thresholds may hide a branch
        for axis in (0, 1):
            noise = generator.uniform(-0.5, 0.5, (2 * middle + 2, _LINE))
            cfa = PAPER_WHITE * (0.5 + contrast * noise).swapaxes(0, axis)
            before = np.array(run(cfa.copy(), pattern), float)
            for line in (middle, middle + 1):
                changed = cfa.copy()
                changed.swapaxes(0, axis)[line] = generator.uniform(0, PAPER_WHITE, _LINE)
                moved = np.abs(run(changed, pattern) - before) > UNNOTICED
                reach = max(reach, np.abs(np.nonzero(moved)[axis] - line).max(initial=0))
    return min(int(reach), most + 1)
