"""Planes: rules from a site to a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from demosaic.stencil.language.sites import H, Site, Step
from demosaic.stencil.language.values import Real, Value

Rule = Callable[[Site], Real]


class Plane:
    """An image defined by a rule, which is traced once for each Bayer phase that is read.

    So the rule may branch on the site's colour with a plain `if`, and phases that nobody reads cost nothing.
    """

    def __init__(self, rule: Rule, on: str = "RGB") -> None:
        self.on = on
        self._rule = rule
        self._phases: dict[Site, Real] = {}

    def __getitem__(self, site: Site) -> Any:
        """The value at `site`: a Value, or a plain number where the rule gives one."""
        if site.colour not in self.on:
            raise TypeError(f"{self._rule} is defined on {self.on} sites, but was read on {site.colour}.")
        if site.phase not in self._phases:
            self._phases[site.phase] = self._rule(site.phase)
        value = self._phases[site.phase]
        if _is_uniform(value):
            return value
        assert isinstance(value, Value)
        subplane, row, column = value.operands if value.op == "read" else (value, 0, 0)
        return Value("read", subplane, row + site.row // 2, column + site.column // 2)


plane = Plane


def plane_on(colours: str) -> Callable[[Rule], Plane]:
    """Like `plane`, for a rule that holds only on sites of these colours."""
    return lambda rule: Plane(rule, colours)


@dataclass(frozen=True)
class RunTimeRadius:
    """A `Radius` as its pass sees it."""

    name: str
    parity: int  # it decides which phase a line ends on, so each has its own kernel


def line_sum(f: Plane, step: Step, radius: int | RunTimeRadius) -> Plane:
    """The sum of `f` over the 2·radius + 1 pixels along `step`.

    Sums are direct: a running sum would round differently from tile to tile.
    """
    if radius == 0:
        return f

    # Two neighbours along the line have all terms but one in common.
    if isinstance(radius, RunTimeRadius):
        pairs = Plane(lambda p: f[p] + f[p + step])
        shared = Plane(lambda p: _run(pairs[p + (1 - radius.parity) * step], step, 0, radius))
    else:
        shared = Plane(lambda p: sum(f[p + i * step] for i in range(1 - radius, radius + 1)))

    def outermost(p: Site, end: int) -> Real:
        if isinstance(radius, RunTimeRadius):
            return _run(f[p + end * radius.parity * step], step, end, radius)
        return f[p + end * radius * step]

    @plane
    def total(p: Site) -> Real:
        if (p.row if step.row else p.column) % 2 == 0:
            return shared[p] + outermost(p, -1)
        return shared[p - step] + outermost(p, 1)

    return total


def window_sum(f: Plane, along: int | RunTimeRadius, across: int | RunTimeRadius, axis: Step = H) -> Plane:
    """The sum of `f` over the window with these radii along `axis` and across it."""
    return line_sum(line_sum(f, axis.across, across), axis, along)


def _run(centre: Real, step: Step, end: int, radius: RunTimeRadius) -> Real:
    """The sum over the cells along `step` that `graph.run_span` gives."""
    if isinstance(centre, Value) and centre.op == "read":
        return Value("run", *centre.operands, step.row, step.column, end, radius.name)
    return centre if end or centre == 0 else centre * Value("run_length", radius.name)


def _is_uniform(value: object) -> bool:
    """Whether it is the same in every cell, and so not worth a subplane."""
    if not isinstance(value, Value):
        return True
    return value.op not in ("read", "run", "input") and all(map(_is_uniform, value.operands))
