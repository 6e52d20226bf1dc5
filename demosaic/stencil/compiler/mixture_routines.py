"""The routines of a mixture of Gaussians over 8×8 patches. Each takes a list of patches of one phase.

Patches are centred and scaled first, so the arithmetic on them is in single precision for any image.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl

from demosaic.stencil.compiler.codegen import c, constant, halide_type, in_place, lanes, x, y
from demosaic.stencil.compiler.declaration import Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.compiler.filter_routines import CHANNEL_ROWS, INDICES, within

SIDE, SAMPLES = 8, 64
FREE = SAMPLES - 3  # the directions in which a patch can differ from a flat colour
BATCH = 24  # lists of patches are padded to a multiple of this
TOGETHER = 6  # patches. With two vectors for each, their sums fill AVX2's registers
_WHOLE = 1024  # the integer for 1. No centred sample is more than 32 times the mean size of its channel's
_TINY = 2.0**-64
n, k, t = map(hl.Var, "nkt")


def _width() -> int:
    """Floats in a vector."""
    return max(lanes("float32"), SIDE)


def classes_abreast() -> int:
    return 2 * _width()


def _floats(axes: int, written: bool = False) -> ArrayArgument:
    return ArrayArgument("float32", axes, written)


def _added(terms: Iterable[Any]) -> Any:
    """In pairs, so that no addition waits for many others."""
    values = list(terms)
    return values[0] if len(values) == 1 else _added(values[::2]) + _added(values[1::2])


def _of_channel(channel: Any, values: Any, patch: Any) -> Any:
    return hl.select(channel == 0, values[patch, 0], channel == 1, values[patch, 1], values[patch, 2])


@dataclass(frozen=True)
class PatchMoments(Routine):
    """For a grid of patches: each channel's mean, and then each one's mean distance from it."""

    dtype: str
    precision: str

    def arguments(self) -> Arguments:
        return {
            "image": ArrayArgument(self.dtype, 2),
            "own": CHANNEL_ROWS,
            "tops": INDICES,
            "lefts": INDICES,
            "out": ArrayArgument(self.precision, 3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        image, zero, one = given.image, constant(0, self.precision), constant(1, self.precision)
        top, left = within(given.tops[y], image, 1, SIDE), within(given.lefts[x], image, 0, SIDE)
        samples = [hl.cast(halide_type(self.precision), image[left + t, top + j]) for j in range(SIDE)]
        owners = [hl.i32(given.own[left + t, (top + j) % given.own.height()]) for j in range(SIDE)]
        made = []

        def summed(values: list[Any]) -> Any:
            """Over each channel's samples."""
            columns, total = hl.Func("columns"), hl.Func("total")
            pairs = zip(owners, values, strict=True)
            columns[t, c, x, y] = _added(hl.select(own == c, value, zero) for own, value in pairs)
            total[c, x, y] = _added(columns[j, c, x, y] for j in range(SIDE))
            made.extend([columns.vectorize(t), total])
            return total[c, x, y]

        count, mean = summed([one] * SIDE), hl.Func("mean")
        mean[c, x, y] = summed(samples) / count
        spread = hl.Func("spread")
        spread[c, x, y] = summed([hl.abs(sample - mean[c, x, y]) for sample in samples]) / count
        out = hl.Func("out")
        out[x, y, c] = hl.select(c < 3, mean[c % 3, x, y], spread[c % 3, x, y])
        out.bound(c, 0, 6).reorder(c, x, y).unroll(c)
        for step in (*made, mean):
            step.compute_at(out, x).store_in(hl.MemoryType.Register).bound(c, 0, 3).unroll(c)
        return out


@dataclass(frozen=True)
class CentrePatches(Routine):
    """(patch, y, x): each sample less its channel's mean, over its channel's scale."""

    dtype: str
    precision: str

    def arguments(self) -> Arguments:
        return {
            "image": ArrayArgument(self.dtype, 2),
            "own": ArrayArgument("int32", 2),  # the channel of each sample of a patch
            "tops": INDICES,
            "lefts": INDICES,
            "means": ArrayArgument(self.precision, 2),  # (channel, patch)
            "scales": ArrayArgument(self.precision, 2),
            "out": _floats(3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        image, own = given.image, given.own[x, y]
        sample = image[within(given.lefts[n], image, 0, SIDE) + x, within(given.tops[n], image, 1, SIDE) + y]
        centred = hl.cast(halide_type(self.precision), sample) - _of_channel(own, given.means, n)
        out = hl.Func("out")
        out[x, y, n] = hl.f32(centred / _of_channel(own, given.scales, n))
        return out.bound(x, 0, SIDE).bound(y, 0, SIDE).vectorize(x).unroll(y)


@dataclass(frozen=True)
class ClassEnergies(Routine):
    """For each level of noise, patch and class: the weighted sum of the squares of the patch's projections.

    The last weight is for the patch's whole energy, so that the bases need not be complete. Without `levels`
    it is the only one, and the bases are triangular, which halves the work. Projections only choose among the
    classes, so they are made in 16-bit integers, two terms at a time.
    """

    levels: int
    directions: int

    # It may fuse multiply-adds: the sums are plain loops that treat every patch alike.
    strict = False

    def arguments(self) -> Arguments:
        return {
            "patches": _floats(2),
            # (group of classes, direction, pair of samples, class × sample of the pair)
            "bases": ArrayArgument("int16", 4, contiguous=4),
            "unit": NumberArgument("float32"),  # what 1 stands for in those
            "weights": _floats(4),  # (group, level, direction, class)
            "out": _floats(3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        group, direction, level = map(hl.Var, ("group", "direction", "level"))
        abreast = classes_abreast()
        given.bases.dim(1).set_stride(2 * abreast).dim(2).set_stride(abreast * SAMPLES)
        along, over = hl.RDom([(0, 2), (0, SAMPLES // 2)]), hl.RDom([(0, self.directions)])
        if not self.levels:
            along.where(along.y >= direction // 2)
        whole, projection, square, energy = map(hl.Func, ("whole", "projection", "square", "energy"))
        whole[t, n] = hl.i16(hl.i32(hl.round(hl.clamp(given.patches[t, n] * _WHOLE, -32767, 32767))))
        sample, basis = (
            whole[2 * along.y + along.x, n],
            given.bases[2 * k + along.x, along.y, direction, group],
        )
        projection[k, n, direction, group] = 0
        projection[k, n, direction, group] += hl.i32(sample) * hl.i32(basis)
        real = hl.f32(projection[k, n, direction, group])
        square[k, n, direction, group] = real * real
        (squares, whole_energy), samples = map(hl.Func, ("squares", "whole_energy")), hl.RDom([(0, SAMPLES)])
        squares[n] = 0  # two spikes of 31 are the most that a patch can hold, and their squares fit
        squares[n] += hl.i32(whole[samples.x, n]) * hl.i32(whole[samples.x, n])
        whole_energy[n] = hl.strict_float(hl.f32(squares[n]) / (given.unit * given.unit))
        term = square[k, n, over.x, group]
        last = self.directions if self.levels else 0
        energy[k, n, level, group] = whole_energy[n] * given.weights[k, last, level, group]
        energy[k, n, level, group] += term * given.weights[k, over.x, level, group] if self.levels else term

        batches, groups = given.patches.height() // TOGETHER, given.bases.dim(3).extent()
        r = hl.RDom([(0, size) for size in (abreast, TOGETHER, self.levels or 1, batches, groups)])
        patch, out, unit = r[1] + TOGETHER * r[3], in_place("float32", x, y, c), given.unit / _WHOLE
        out[r[0] + abreast * r[4], patch, r[2]] = energy[r[0], patch, r[2], r[4]] * hl.strict_float(
            unit * unit
        )
        out.update().allow_race_conditions().vectorize(r[0]).unroll(r[1])
        whole.compute_at(out, r[3]).store_in(hl.MemoryType.Register).vectorize(t, 2 * SIDE)
        whole_energy.compute_at(out, r[3]).store_in(hl.MemoryType.Register)
        squares.compute_at(whole_energy, n).update().atomic().vectorize(samples.x)
        energy.compute_at(out, r[2]).store_in(hl.MemoryType.Register)
        paired = projection.update().reorder(along.x, k, n, along.y).atomic().vectorize(along.x)
        steps = [projection, paired, energy, energy.update().reorder(k, n, over.x)]
        if self.levels:
            steps.append(square.compute_at(out, r[3]).store_in(hl.MemoryType.Register))
            projection.compute_at(square, direction)
        else:
            projection.compute_at(energy, over.x)
        projection.store_in(hl.MemoryType.Register)
        for step in steps:
            step.vectorize(k, _width()).unroll(k).unroll(n)
        return out


@dataclass(frozen=True)
class WeighClasses(Routine):
    """(class, patch): each class's share, which is 0 for most; and its likeliest level of noise."""

    classes: int
    levels: int

    def arguments(self) -> Arguments:
        noise = {"variances": _floats(1)} if self.levels else {}
        return {
            "energies": _floats(3),
            "costs": _floats(2),  # (level, class): the part that does not depend on the patch
            **noise,
            "sharpness": NumberArgument("float32"),
            "least": NumberArgument("float32"),  # of the best class's share, below which one is dropped
            "shares": _floats(2, written=True),
            "likeliest": ArrayArgument("int32", 2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        cost, odds, lowest, total, out = map(hl.Func, ("cost", "odds", "lowest", "total", "out"))
        if self.levels:
            precision = 1 / given.variances[n]
            each = [given.energies[k, n, j] * precision + given.costs[k, j] for j in range(self.levels)]
            least = functools.reduce(hl.min, each)
            first = functools.reduce(hl.max, (hl.select(one == least, j, 0) for j, one in enumerate(each)))
            cost[k, n] = (least, first)
        else:  # from incomplete bases, an energy comes with its sign changed
            cost[k, n] = (FREE * hl.log(hl.abs(given.energies[k, n, 0]) + _TINY) + given.costs[k, 0], 0)
        classes = hl.RDom([(0, self.classes)])
        lowest[n] = hl.f32(math.inf)
        lowest[n] = hl.min(lowest[n], cost[classes.x, n][0])
        relative = hl.fast_exp(hl.max((lowest[n] - cost[k, n][0]) * given.sharpness, -32))
        # Shares fade to nothing, so that a last bit which drops a class leaves no step.
        odds[n, k] = hl.max(relative - given.least, 0)
        total[n] = hl.f32(0)
        total[n] += odds[n, classes.x]
        out[n, k] = (odds[n, k] / total[n], cost[k, n][1])

        outer, inner = hl.Var("outer"), hl.Var("inner")
        out.bound(k, 0, self.classes).split(n, outer, inner, SIDE).reorder(inner, k, outer).vectorize(inner)
        for step in (cost, odds, lowest, total):
            step.compute_at(out, outer).store_in(hl.MemoryType.Register)
        cost.vectorize(k, _width())
        for step in (odds, lowest, total, lowest.update(), total.update()):
            step.vectorize(n)
        return out


@dataclass(frozen=True)
class ShrinkPatches(Routine):
    """For each chosen pair of a patch and a class: the patch's projections, less their likely noise."""

    strict = False

    def arguments(self) -> Arguments:
        return {
            "patches": _floats(2),
            "bases": _floats(3),  # (class, sample, direction)
            "gains": _floats(3),  # (class, level, direction)
            **dict.fromkeys(("chosen", "levels"), INDICES),
            "classes": INDICES,  # of each run of pairs
            "out": _floats(2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        products = _Products(given.patches, given.chosen, given.bases, given.classes)
        kind = within(given.classes[products.run], given.gains, 2)
        gain = given.gains[products.element, within(given.levels[products.pair], given.gains, 1), kind]
        out = in_place("float32", x, y)
        out[products.element, products.pair] = products.value * gain
        return products.scheduled_in(out)


@dataclass(frozen=True)
class SumEstimates(Routine):
    """Add each chosen pair's share of its patch's detail, (slot, patch, y × x), in the order of the list."""

    strict = False

    def arguments(self) -> Arguments:
        return {
            "vectors": _floats(2),
            "filters": _floats(3),  # (class, slot × the vector's element, y × x)
            **dict.fromkeys(("sources", "chosen"), INDICES),  # each pair's vector and patch
            "classes": INDICES,  # of each run of pairs
            "shares": _floats(1),
            "out": _floats(3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        products = _Products(given.vectors, given.sources, given.filters, given.classes)
        out = in_place("float32", x, y, c)
        place = products.element, _anywhere(given.chosen[products.pair]), products.slot
        out[place] = hl.strict_float(out[place] + given.shares[products.pair] * products.value)
        return products.scheduled_in(out)


@dataclass(frozen=True)
class AddPatches(Routine):
    """Add patches to the image's slots under their windows, with their means and scales put back."""

    precision: str

    def arguments(self) -> Arguments:
        return {
            "details": _floats(3),
            "channels": ArrayArgument("int32", 3),  # of each slot of each pixel of a patch
            **dict.fromkeys(("tops", "lefts"), INDICES),
            **dict.fromkeys(("means", "scales"), ArrayArgument(self.precision, 2)),
            **dict.fromkeys(("down", "across"), ArrayArgument(self.precision, 2)),  # each patch's window
            "out": ArrayArgument(self.precision, 3, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        r = hl.RDom([(0, SIDE), (0, SIDE), (0, given.details.height()), (0, given.details.channels())])
        channel = given.channels[r.x, r.y, r.w]
        detail = hl.cast(halide_type(self.precision), given.details[r.x + SIDE * r.y, r.z, r.w])
        value = detail * _of_channel(channel, given.scales, r.z) + _of_channel(channel, given.means, r.z)
        out = in_place(self.precision, x, y, c)
        place = _anywhere(given.lefts[r.z]) + r.x, _anywhere(given.tops[r.z]) + r.y, r.w
        out[place] = out[place] + given.across[r.x, r.z] * given.down[r.y, r.z] * value
        out.update().allow_race_conditions().vectorize(r.x)
        return out


def _anywhere(index: Any) -> Any:
    """In the output, whose size Halide does not need."""
    return hl.unsafe_promise_clamped(index, 0, 2**30)


class _Products:
    """Each pair's vector times each 64×64 slot of its class's matrix.

    Pairs come in runs of `TOGETHER` of one class, which read its matrix once between them.
    """

    def __init__(self, vectors: Any, sources: Any, matrices: Any, classes: Any) -> None:
        part = SAMPLES if _width() > SIDE else 2 * SIDE  # the wider vectors come with more registers
        sizes = part, TOGETHER, SAMPLES // part, matrices.height() // SAMPLES, classes.width()
        r = self._loops = hl.RDom([(0, size) for size in sizes])
        self.element, self.pair = r[0] + part * r[2], r[1] + TOGETHER * r[4]
        self.slot, self.run = r[3], r[4]

        along, total = hl.RDom([(0, SAMPLES)]), hl.Func("total")
        source, kind = within(sources[n + TOGETHER * k], vectors, 1), within(classes[k], matrices, 2)
        total[t, n, c, k] = hl.f32(0)
        total[t, n, c, k] += vectors[along.x, source] * matrices[t, along.x + SAMPLES * c, kind]
        for step in (total, total.update().reorder(t, n, along.x)):
            step.vectorize(t, _width()).unroll(t).unroll(n)
        self._total, self.value = total, total[self.element, r[1], self.slot, self.run]

    def scheduled_in(self, out: Any) -> Any:
        r = self._loops
        out.update().allow_race_conditions().vectorize(r[0], _width()).unroll(r[0]).unroll(r[1])
        self._total.compute_at(out, r[2]).store_in(hl.MemoryType.Register)
        return out
