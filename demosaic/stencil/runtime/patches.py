"""Estimating an RGB image by overlapping patches, each from the classes of a mixture that suit it.

Patches lie on one grid over the whole image, and the last ones flush with its edges. Those of one phase are
worked on together, so that their tables stay in the cache. Every sum runs in an order that the whole image
decides, so a pixel does not depend on the piece that it is made in.
"""

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from demosaic.core.window import Window
from demosaic.stencil.runtime.calls import call
from demosaic.stencil.runtime.periodic import PeriodicMosaic

SIDE, STEP = 8, 4
_PIECE = (640, 1280)
_AT_ONCE = 4096  # patches, so that what passes between the routines stays in the cache
_DEVIATION = 2.0  # of the window under which patches are averaged, in pixels
_QUIETEST = 2.0**-14  # noise counts as no less than this share of a patch's own variance
_SMALLEST_SCALE = 1e-30


class PhaseTables(NamedTuple):
    """For the patches of one phase. The routines that take them give their shapes."""

    bases: np.ndarray
    unit: np.float32
    costs: np.ndarray
    filters: np.ndarray
    weights: np.ndarray
    # Only with noise:
    projections: np.ndarray | None = None
    gains: np.ndarray | None = None

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self if table is not None)


class Mixture(Protocol):
    @property
    def sharpness(self) -> float:
        """How fast a class's share falls with its cost."""

    @property
    def least_share(self) -> float: ...

    @property
    def balance_reach(self) -> int:
        """In steps of the grid."""

    def tables(self, own: tuple[int, ...]) -> PhaseTables:
        """For a patch whose samples are of these channels."""

    def balance(self, spreads: np.ndarray) -> np.ndarray:
        """Each channel's gain at each patch of a grid, from the patches within reach. NaN is no patch."""

    def variances(self, means: np.ndarray) -> np.ndarray:
        """Of samples of these levels."""


class _Line(NamedTuple):
    """The patches along one axis that a piece needs."""

    grid: np.ndarray  # the starts of all those whose contrast counts, with one beyond the last that fits
    starts: np.ndarray  # the same, moved inside the image
    used: np.ndarray  # the numbers among those of the patches that cover the piece
    windows: np.ndarray  # (patch, pixel), which add up to 1 at each pixel of the piece


def apply_mixture(mixture: Mixture, mosaic: PeriodicMosaic) -> None:
    """The image is at least one patch each way."""
    mosaic.in_pieces(_PIECE, lambda window: _PatchedArea(mixture, mosaic, window).fill())


def _line(length: int, origin: int, wanted: tuple[int, ...], reach: int, precision: np.dtype) -> _Line:
    (first, end), margin = wanted, reach * STEP
    grid = np.arange(-(origin % STEP), length - SIDE + STEP, STEP)
    grid = grid[(grid > first - SIDE - margin) & (grid < end + STEP + margin)]
    starts = grid.clip(0, length - SIDE).astype(np.int32)
    used = np.flatnonzero((starts > first - SIDE) & (starts < end))
    bell = np.exp(-0.5 * ((np.arange(SIDE) - (SIDE - 1) / 2) / _DEVIATION) ** 2)
    covered = (starts - starts[0])[:, np.newaxis] + np.arange(SIDE)
    totals = np.bincount(covered.ravel(), np.tile(bell, len(starts)))
    return _Line(grid, starts, used, (bell / totals[covered]).astype(precision))


class _PatchedArea:
    def __init__(self, mixture: Mixture, mosaic: PeriodicMosaic, window: Window) -> None:
        self.mixture, self.mosaic, self.window = mixture, mosaic, window
        canvas = self.mosaic.canvas
        self.precision = canvas.precision
        self.lines = [
            _line(canvas.shape[k], canvas.origin[k], window[k::2], mixture.balance_reach, self.precision)
            for k in (0, 1)
        ]
        rows, columns = (line.starts for line in self.lines)
        self.held = Window(*map(int, (rows[0], columns[0], rows[-1] + SIDE, columns[-1] + SIDE)))
        self.image = mosaic.pixels[self.held.slices]
        self.slots = np.zeros((mosaic.slots, *self.held.shape), self.precision)

    def fill(self) -> None:
        facts = self._measured()
        origin, period = self.mosaic.canvas.origin, self.mosaic.pattern.period
        phases = [(origin[k] + line.starts[line.used]) % period[k] for k, line in enumerate(self.lines)]
        for phase in itertools.product(*map(np.unique, phases)):
            rows, columns = (line.used[phases[k] == phase[k]] for k, line in enumerate(self.lines))
            own = self.mosaic.pattern.channel_map(*(start + np.arange(SIDE) for start in phase))
            patches = np.array([np.repeat(rows, len(columns)), np.tile(columns, len(rows))])
            for some in np.array_split(patches, math.ceil(patches.shape[1] / _AT_ONCE), axis=1):
                self._add(own.astype(np.int32), some[0], some[1], facts)
        self.mosaic.store(self.slots[:, *self.window.slices_in(self.held)], self.window)

    def _measured(self) -> np.ndarray:
        """For each patch: three means, the three scales that balance it at a contrast of 1, and its noise."""
        from demosaic.stencil.compiler.mixture_routines import PatchMoments

        rows, columns = self.lines
        facts = np.zeros((7, len(rows.starts), len(columns.starts)), self.precision)
        call(
            PatchMoments(self.image.dtype.name, self.precision.name),
            image=self.image,
            own=self.mosaic.channel_rows(self.held),
            tops=rows.starts - self.held.top,
            lefts=columns.starts - self.held.left,
            out=facts[:6],
        )
        means, spreads, on_grid = facts[:3], facts[3:6], [line.grid == line.starts for line in self.lines]
        with np.errstate(all="ignore"):
            gains = self.mixture.balance(np.where(np.outer(*on_grid), spreads, np.nan))
            spreads[:] = np.maximum((spreads * gains).max(axis=0), _SMALLEST_SCALE) / gains
            if not self.mosaic.keeps_samples:
                noise = self.mixture.variances(means) / spreads / spreads
                facts[6] = np.nan_to_num((noise[0] + noise[1] + noise[2]) / 3).clip(_QUIETEST, 1 / _QUIETEST)
        return facts.reshape(len(facts), -1)

    def _add(self, own: np.ndarray, rows: np.ndarray, columns: np.ndarray, facts: np.ndarray) -> None:
        """Some patches of one phase, by their numbers along each line."""
        from demosaic.stencil.compiler import mixture_routines as routines

        tables, count = self.mixture.tables(tuple(own.ravel().tolist())), len(rows)
        padded = count + routines.TOGETHER  # spare patches, which fill up each class's last run
        rows, columns = (np.resize(each, padded + -padded % routines.BATCH) for each in (rows, columns))
        (down, across), slots = self.lines, np.arange(self.mosaic.slots, dtype=np.int32).reshape(-1, 1, 1)
        facts = facts.take(rows * len(across.starts) + columns, axis=1)
        places = {
            "tops": down.starts[rows] - self.held.top,
            "lefts": across.starts[columns] - self.held.left,
            "means": facts[:3],
            "scales": facts[3:6],
        }
        patches = np.empty((len(rows), SIDE, SIDE), np.float32)
        centre = routines.CentrePatches(self.image.dtype.name, self.precision.name)
        call(centre, image=self.image, own=own, **places, out=patches)
        pairs = self._chosen(tables, patches.reshape(len(rows), -1), facts[6].astype(np.float32), count)
        details = np.zeros((self.mosaic.slots, len(rows), SIDE**2), np.float32)
        call(routines.SumEstimates(), **pairs, filters=tables.filters, out=details)
        call(
            routines.AddPatches(self.precision.name),
            details=details[:, :count],
            channels=slots + (self.mosaic.keeps_samples & (slots >= own)),
            **places,
            down=down.windows.take(rows, axis=0),
            across=across.windows.take(columns, axis=0),
            out=self.slots,
        )

    def _chosen(
        self, tables: PhaseTables, patches: np.ndarray, variances: np.ndarray, count: int
    ) -> dict[str, np.ndarray]:
        """The pairs of a class and one of the first `count` patches that have a share, in runs by class."""
        from demosaic.stencil.compiler import mixture_routines as routines

        is_noisy, (levels, classes) = tables.gains is not None, tables.costs.shape
        energies = np.empty((levels, len(patches), classes), np.float32)
        shares, likeliest = (np.empty((classes, len(patches)), dtype) for dtype in (np.float32, np.int32))
        call(
            routines.ClassEnergies(levels * is_noisy, tables.bases.shape[1]),
            patches=patches,
            bases=tables.bases,
            unit=tables.unit,
            weights=tables.weights,
            out=energies,
        )
        call(
            routines.WeighClasses(classes, levels * is_noisy),
            energies=energies,
            costs=tables.costs,
            **({"variances": variances} if is_noisy else {}),
            sharpness=self.mixture.sharpness,
            least=self.mixture.least_share,
            shares=shares,
            likeliest=likeliest,
        )
        shares[:, count:] = 0
        is_found, run = shares != 0, routines.TOGETHER
        is_found[:, -run:] = np.arange(run) < [[-np.count_nonzero(each) % run] for each in is_found]
        found = np.flatnonzero(is_found)
        kinds, chosen = np.divmod(found.astype(np.int32), np.int32(len(patches)))
        pairs = {"chosen": chosen, "classes": kinds[::run].copy()}
        vectors, sources = patches, chosen
        if is_noisy:
            vectors = np.empty((len(found), SIDE**2), np.float32)
            sources = np.arange(len(found), dtype=np.int32)
            shrinking = {"bases": tables.projections, "gains": tables.gains, "levels": likeliest.take(found)}
            call(routines.ShrinkPatches(), patches=patches, **shrinking, **pairs, out=vectors)
        return {**pairs, "vectors": vectors, "sources": sources, "shares": shares.take(found)}
