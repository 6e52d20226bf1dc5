"""Which subplanes are stored, and which are computed in one loop.

A loop's time goes mostly to moving its planes through the cache, so subplanes that read the same planes, or
each other, are computed together.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from demosaic.stencil.compiler.graph import Graph

# Past these, a loop's addresses and values no longer fit in registers.
_MOST_PLANES, _MOST_INSTRUCTIONS = 10, 100


class _SubplaneNeeds(NamedTuple):
    """Of a shared subplane, with the subplanes that only it reads."""

    sources: set[int]
    shifted: set[int]  # the sources that it reads in other cells
    instructions: int


@dataclass
class _FusedLoop:
    members: list[int] = field(default_factory=list)
    planes: set[int] = field(default_factory=set)  # read or made
    instructions: int = 0


def fuse(graph: Graph) -> list[list[int]]:
    """The subplanes that each loop stores, in running order. It computes the others where it reads them."""
    needs = _needs(graph)
    groups: list[_FusedLoop] = []
    position = dict.fromkeys(graph.inputs.values(), -1)
    for subplane, own in needs.items():
        # Another cell of a source is ready only once its loop has ended.
        earliest = max((position[source] + (source in own.shifted) for source in own.sources), default=0)
        savings = {k: _saving(groups[k], own) for k in range(max(earliest, 0), len(groups))}
        best = max(savings, key=savings.__getitem__, default=None)
        if best is None or not savings[best]:
            best = len(groups)
            groups.append(_FusedLoop())
        position[subplane] = best
        groups[best].members.append(subplane)
        groups[best].planes |= {subplane, *own.sources}
        groups[best].instructions += own.instructions

    stored = {*graph.outputs}
    for subplane, own in needs.items():
        stored.update(source for source in own.sources if position[source] != position[subplane])
    return [[subplane for subplane in group.members if subplane in stored] for group in groups]


def _saving(group: _FusedLoop, own: _SubplaneNeeds) -> int:
    """How many planes a subplane need not fetch if it joins this group; none if it does not fit."""
    fits = (
        len(group.planes | own.sources) < _MOST_PLANES
        and group.instructions + own.instructions <= _MOST_INSTRUCTIONS
    )
    return len(group.planes & own.sources) if fits else 0


def _needs(graph: Graph) -> dict[int, _SubplaneNeeds]:
    """For each subplane that is needed in more than one place, producers first. Inputs are left out."""
    shared = {*graph.outputs, *graph.inputs.values(), *(run[0] for run in graph.operands("run"))}
    places: dict[int, set[tuple[int, int, int]]] = defaultdict(set)
    for number, subplane in reversed(list(enumerate(graph.subplanes))):
        if number in shared or len(places[number]) > 1:
            shared.add(number)
            places[number] = {(number, 0, 0)}
        for _, source, down, right in (each for each in subplane if each[0] == "read"):
            places[source] |= {(root, row + down, column + right) for root, row, column in places[number]}

    needs = {number: _SubplaneNeeds(set(), set(), 0) for number in sorted(shared - {*graph.inputs.values()})}
    for number, subplane in enumerate(graph.subplanes):
        ((root, row, column),) = places[number]
        if root in needs:
            own = needs[root] = needs[root]._replace(instructions=needs[root].instructions + len(subplane))
            for op, source, down, right, *_ in (each for each in subplane if each[0] in ("read", "run")):
                if source in shared:
                    own.sources.add(source)
                    if op == "run" or (row + down, column + right) != (0, 0):
                        own.shifted.add(source)
    return needs
