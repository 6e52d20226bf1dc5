"""Linear filters with a table of weights for each phase of a pattern.

Nothing is padded: near an edge the window is cut short, and has weights of its own.
"""

import functools
import itertools
from typing import Any, NamedTuple, Protocol

import numpy as np

from demosaic.core.window import Window
from demosaic.stencil.runtime.calls import CallTable, Supplied, call
from demosaic.stencil.runtime.periodic import PeriodicMosaic
from demosaic.stencil.runtime.tables import prepared_once

_STRIP_VALUES = 1 << 14  # of a row's slots, which then stay in the cache


class Span(NamedTuple):
    """A pixel's window along one axis."""

    phase: int  # of its first sample
    length: int
    offset: int  # of the pixel within it


Kinds = tuple[tuple[Span, int], ...]  # each with the padding before it


class Filters(Protocol):
    def __hash__(self) -> int:
        """Tables are kept by it."""

    @property
    def radius(self) -> int: ...

    @property
    def least(self) -> int:
        """The length below which no window is cut, unless the image is shorter."""

    def weights(self, rows: Span, columns: Span) -> np.ndarray:
        """(slot, y, x) over the window."""


def apply_filters(filters: Filters, mosaic: PeriodicMosaic) -> None:
    bands = [_bands(length, filters.radius) for length in mosaic.pixels.shape]
    for (top, bottom, full_height), (left, right, full_width) in itertools.product(*bands):
        part = Window(top, left, bottom, right).within(mosaic.wanted)
        if part.area:
            (_filter_rows if full_height and full_width else _filter_pixels)(filters, mosaic, part)


def _bands(length: int, radius: int) -> list[tuple[int, int, bool]]:
    """The parts of an axis, and whether their windows are whole."""
    if length <= 2 * radius:
        return [(0, length, False)]
    return [(0, radius, False), (radius, length - radius, True), (length - radius, length, False)]


def _filter_rows(filters: Filters, mosaic: PeriodicMosaic, part: Window) -> None:
    from demosaic.stencil.compiler.filter_routines import FilterRow

    precision, side, period = mosaic.canvas.precision, 2 * filters.radius + 1, mosaic.pattern.period
    routine = FilterRow.fitting(side, period[1], mosaic.slots, precision.name)
    weights = _row_weights(filters, period, precision)
    loading, filtering = _row_calls(routine, mosaic.storing)
    most = routine.run * max(1, _STRIP_VALUES // (routine.run * mosaic.slots))

    def work(start: int, stop: int) -> None:
        for left in range(part.left, part.right, most):
            strip = Window(part.top + start, left, part.top + stop, left + most).within(part)
            read, runs = strip.grown(filters.radius), -(-strip.shape[1] // routine.run)
            supplied = {
                "image": mosaic.pixels[read.slices],
                "ring": np.zeros((side, runs * routine.run + side - 1), precision),
                "slots": np.empty((mosaic.slots, 1, runs * routine.run), precision),
                "weights": weights,
                "runs": runs,
                "phase_y": (mosaic.canvas.origin[0] + read.top) % period[0],
                "phase_x": (mosaic.canvas.origin[1] + read.left) % period[1],
                **mosaic.stored(strip),
            }
            loading.run(supplied, 0, side - 1)
            filtering.run(supplied, side - 1, read.shape[0])

    mosaic.canvas.share(part.shape[0], work)


@functools.cache
def _row_calls(routine: Any, storing: Any) -> tuple[CallTable, CallTable]:
    """Those that only load a row, and those that also make the pixels whose windows end there."""
    from demosaic.stencil.compiler.filter_routines import ConvertRow

    def named(*names: str) -> dict[str, Supplied]:
        return {name: Supplied(name) for name in ("row", *names)}

    loading, filtering = CallTable(counter="row"), CallTable(counter="row")
    for table in (loading, filtering):
        convert = ConvertRow(storing.sample_dtype, routine.precision)
        table.add(convert, **named("image"), side=routine.side, out=Supplied("ring"))
    filtering.add(routine, **named("ring", "weights", "phase_y", "phase_x", "runs"), out=Supplied("slots"))
    filtering.add(storing, **named("slots", "samples", "own", "out"), lag=routine.side - 1)
    return loading, filtering


@prepared_once
def _row_weights(filters: Filters, period: tuple[int, int], precision: np.dtype) -> np.ndarray:
    from demosaic.stencil.compiler.filter_routines import VECTOR

    side = 2 * filters.radius + 1
    rows, columns = (tuple((Span(phase, side, filters.radius), 0) for phase in range(n)) for n in period)
    by_lane = _table(filters, rows, columns, (side, side), precision).transpose(0, 3, 2, 1)
    return np.ascontiguousarray(by_lane.take(range(period[1] + VECTOR - 1), axis=3, mode="wrap"))


def _filter_pixels(filters: Filters, mosaic: PeriodicMosaic, part: Window) -> None:
    from demosaic.stencil.compiler.filter_routines import FilterPixels

    pixels, precision = mosaic.pixels, mosaic.canvas.precision
    (tops, row_kinds, rows), (lefts, column_kinds, columns) = (
        _windows(filters, pixels.shape[k], mosaic.pattern.period[k], mosaic.canvas.origin[k], *part[k::2])
        for k in (0, 1)
    )
    slots = np.empty((mosaic.slots, *part.shape), precision)
    # A window is padded with weights of 0 to the length of a whole one, so that all are summed alike.
    sides = tuple(min(2 * filters.radius + 1, length) for length in pixels.shape)
    call(
        FilterPixels(sides[1], pixels.dtype.name, precision.name),
        image=pixels,
        weights=_edge_weights(filters, rows, columns, sides, precision),
        tops=tops,
        lefts=lefts,
        row_kinds=row_kinds,
        column_kinds=column_kinds,
        out=slots,
    )
    mosaic.store(slots, part)


@functools.lru_cache(maxsize=64)
def _windows(
    filters: Filters, length: int, period: int, origin: int, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, Kinds]:
    """For each pixel of part of an axis: where its padded window starts, and its number among the kinds."""
    at, radius = np.arange(start, stop), filters.radius
    first = np.minimum(at - radius, length - filters.least).clip(0)
    end = np.maximum(at + radius + 1, filters.least).clip(None, length)
    padded = np.minimum(first, length - 2 * radius - 1).clip(0)
    described = np.stack([(origin + first) % period, end - first, at - first, first - padded], axis=1)
    kinds, numbers = np.unique(described, axis=0, return_inverse=True)
    named = tuple((Span(*span), before) for *span, before in kinds.tolist())
    return padded.astype(np.int32), numbers.ravel().astype(np.int32), named


def _table(
    filters: Filters, rows: Kinds, columns: Kinds, sides: tuple[int, ...], precision: np.dtype
) -> np.ndarray:
    """(kind of row, kind of column, slot, tap)."""

    def padded(down: Span, top: int, across: Span, left: int) -> np.ndarray:
        weights = filters.weights(down, across)
        whole = np.zeros((len(weights), *sides), precision)
        whole[:, top : top + down.length, left : left + across.length] = weights
        return whole.reshape(len(weights), -1)

    return np.array([[padded(*row, *column) for column in columns] for row in rows])


_edge_weights = prepared_once(_table)
