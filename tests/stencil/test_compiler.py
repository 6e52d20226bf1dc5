"""The graph, its reach, the fusion of its loops, and their places in scratch memory."""

import itertools

import pytest

import demosaic
from demosaic.stencil import H, Site, V, plane
from demosaic.stencil.compiler.fusion import fuse
from demosaic.stencil.compiler.graph import Box, Graph
from demosaic.stencil.compiler.layout import ScratchLayout
from demosaic.stencil.compiler.schedule import loops
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.language.values import Value, scalar

RED = Site(0, 0)
z = plane(lambda p: Value("input", 0, p.row, p.column))


def test_the_graph_has_only_what_is_read_with_producers_first():
    doubled = plane(lambda p: 2 * z[p])
    graph = Graph([doubled[RED] + doubled[RED + 2 * H]])
    assert graph.inputs == {(0, 0, 0): 0} and graph.outputs == [2]
    assert [graph.reads(k, {}) for k in range(3)] == [{}, {0: Box(0, 0, 0, 0)}, {1: Box(0, 0, 0, 1)}]


def test_equal_subplanes_are_kept_once():
    f, g = plane(lambda p: z[p] * z[p + H]), plane(lambda p: z[p + H] * z[p])
    other = plane(lambda p: z[p] * z[p - H])
    first, second, third = Graph([f[RED], g[RED], other[RED]]).outputs
    assert first == second != third


def test_reach_is_in_pixels_and_margins_are_in_cells():
    f = plane(lambda p: z[p - 3 * H] + z[p + V])
    graph = Graph([f[RED] - f[RED + 4 * V], 7])
    own = [Box(p.row, p.column, p.row, p.column) for p in PHASES]
    assert graph.reach([own], {}) == [Box(0, -3, 5, 0), None]
    margins = graph.margins({})
    assert {phase: margins[k] for phase, k in graph.inputs.items()} == {
        (0, 0, 1): Box(0, -2, 2, -2),
        (0, 1, 0): Box(0, 0, 2, 0),
    }


def test_a_subplane_that_is_read_once_is_not_stored():
    f = plane(lambda p: 2 * z[p])
    graph = Graph([f[RED + 2 * H] + 1])
    assert fuse(graph) == [graph.outputs]


def test_subplanes_that_read_the_same_planes_share_a_loop():
    graph = Graph([z[RED] + 1, z[RED + H] + 1, z[RED] + 2])
    first, apart, third = graph.outputs
    assert fuse(graph) == [[first, third], [apart]]


def test_a_subplane_that_is_read_in_other_cells_is_finished_first():
    f = plane(lambda p: 2 * z[p])
    graph = Graph([z[RED] + f[RED] + f[RED + 2 * H]])
    assert fuse(graph) == [[1], graph.outputs]


def test_loops_that_differ_only_in_places_and_scalars_share_a_formula():
    (one,) = loops(Graph([z[RED] * scalar("a") - z[RED + H]]))
    (other,) = loops(Graph([z[RED + 3 * V] * scalar("b") - z[RED - 4 * H]]))
    assert one.formula == other.formula and one.integers != other.integers
    assert (one.reals, other.reals) == (["a"], ["b"])


@pytest.fixture(params=["bilinear", "zhou", "fde", "mlri", "ap"])
def graph(request):
    method = demosaic.get_method(request.param)
    return method.definition._program(method.params)._kernel.graph


def test_no_subplane_is_overwritten_before_its_last_reader(graph):
    order = loops(graph)
    layout = ScratchLayout(graph, order, {}, lanes=8)
    holds = {layout.address(k, 0, 0): k for k in graph.inputs.values()}
    for loop in order:
        holds |= {layout.address(k, 0, 0): k for k in loop.subplanes}
        assert {*loop.sources, *loop.subplanes} <= {*holds.values()}
    assert {*graph.outputs} <= {*holds.values()}
    if len(order) > 20:
        assert len(holds) < sum(len(loop.subplanes) for loop in order)


@pytest.mark.parametrize("lanes", [2, 4, 8, 16])
def test_the_largest_tile_is_written_within_its_own_slots(graph, lanes):
    """A guard page cannot see one slot spill into the next, and sees only this processor's vectors."""
    order = loops(graph)
    layout = ScratchLayout(graph, order, {}, lanes)
    spans = {}
    for loop in order:
        region = layout.region(loop.subplanes)
        cells = layout.columns + region.right - region.left + 1
        assert cells <= layout.stride
        for k in loop.subplanes:
            first = layout.address(k, region.top, region.left)
            end = layout.address(k, layout.rows + region.bottom, region.left + -(-cells // lanes) * lanes)
            assert first % lanes == 0
            low, high = spans.get(layout.address(k, 0, 0), (first, end))
            spans[layout.address(k, 0, 0)] = min(low, first), max(high, end)
    edges = [0, *itertools.chain(*sorted(spans.values())), layout.size]
    assert edges == sorted(edges)
