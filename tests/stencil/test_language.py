"""Values, sites and planes; and what they compute once they are run."""

import numpy as np
import pytest
from scipy import ndimage

from demosaic.stencil import (
    AXES,
    D1,
    D2,
    H,
    Radius,
    Site,
    V,
    clip,
    compiled_pass,
    exp,
    line_sum,
    log,
    maximum,
    minimum,
    plane,
    plane_on,
    select,
    sqrt,
    window_sum,
)
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.language.values import scalar
from demosaic.stencil.passes import mosaic, run_as_pass
from demosaic.stencil.program import Program
from demosaic.stencil.runtime.canvas import Canvas

IMAGE = np.random.default_rng(0).integers(1, 100, (13, 18)).astype(float)


def traced(equation):
    return Program(lambda z: [equation(z)] * 3, keeps_samples=False)


def evaluated(equation, origin=(0, 0), **scalars):
    out = np.empty((3, *IMAGE.shape))
    traced(equation).run(
        Canvas(IMAGE.shape, origin, out.dtype), IMAGE, dict(scale=1, unscale=1, **scalars), out
    )
    return out[0]


def test_sites_know_their_colours():
    assert [p.colour for p in PHASES] == list("RGGB")
    assert (Site(0, 0) - D1).colour == "B" and (Site(-3, 4)).phase == Site(1, 0)
    assert [Site(0, 1).line_colour(axis) for axis in AXES] == ["R", "B"]
    assert [Site(1, 0).axis_of(colour) for colour in "RB"] == [V, H]
    assert ((-H).axis, (-H).across, D2.across) == (H, V, D1)


def test_a_rule_is_traced_once_for_each_phase_that_is_read():
    asked = []
    f = plane(lambda p: asked.append(p) or mosaic[p])
    for site in (Site(0, 0), Site(2, -4), Site(3, 1)):
        f[site]
    assert asked == [Site(0, 0), Site(1, 1)]


def test_mistakes_are_refused_while_tracing():
    with pytest.raises(TypeError, match="use select"):
        bool(mosaic[Site(0, 0)] > 1)
    with pytest.raises(TypeError, match="defined on RB sites, but was read on G"):
        plane_on("RB")(lambda p: 1)[Site(0, 1)]
    a_pass = compiled_pass(lambda z, gain=1: [z])
    with pytest.raises(TypeError, match="only the mosaic and planes that a pass returned"):
        a_pass(plane(lambda p: 1))
    with pytest.raises(TypeError, match="Pass gain"):
        a_pass(mosaic, gain=2 * scalar("gain"))
    with pytest.raises(TypeError, match="only planes that a pass returned"):
        run_as_pass(object(), [plane(lambda p: 1)], outputs=1)


@pytest.mark.parametrize(
    ("ours", "numpys"),
    [
        (lambda a, b: (3 - a) * -b / 4 + 2 / a - a / b + abs(a - b) ** 5, None),
        (lambda a, b: sqrt(a) + log(b) * exp(a / 50), lambda a, b: np.sqrt(a) + np.log(b) * np.exp(a / 50)),
        (lambda a, b: minimum(a, 50) - maximum(a, b), lambda a, b: np.minimum(a, 50) - np.maximum(a, b)),
        (
            lambda a, b: select((a >= 50) & (b < 70) | (a <= b) & (b > 90), a, -1),
            lambda a, b: np.where((a >= 50) & (b < 70) | (a <= b) & (b > 90), a, -1),
        ),
        (lambda a, b: clip(a - b), lambda a, b: np.clip(a - b, -5, 20)),
    ],
)
def test_arithmetic_is_numpys(ours, numpys):
    right = np.pad(IMAGE, 1, "reflect")[1:-1, 2:]
    result = evaluated(lambda z: plane(lambda p: ours(z[p], z[p + H])), floor=-5, ceiling=20)
    np.testing.assert_allclose(result, (numpys or ours)(IMAGE, right), rtol=1e-12)


@pytest.mark.parametrize("origin", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_origin_moves_the_colours(origin):
    cell = np.roll([[0, 1], [1, 2]], origin, (0, 1))
    result = evaluated(lambda z: plane(lambda p: z[p] * "RGB".index(p.colour)), origin)
    assert np.array_equal(result, IMAGE * np.tile(cell, (7, 9))[:13])


@pytest.mark.parametrize(("step", "taps"), [(H, np.ones((1, 5))), (V, np.ones((5, 1))), (D1, np.eye(5))])
def test_a_line_sum_mirrors_the_edge(step, taps):
    assert np.array_equal(
        evaluated(lambda z: line_sum(z, step, 2)), ndimage.correlate(IMAGE, taps, mode="mirror")
    )


@compiled_pass
def _box(z, *, along, across):
    return [window_sum(z, along, across)]


@pytest.mark.parametrize(("along", "across"), [(0, 1), (1, 2), (4, 3), (9, 0)])
def test_run_time_radii_give_the_sum_and_its_reach(along, across):
    def box(z):
        return _box(z, along=Radius(along), across=Radius(across))[0]

    taps = np.ones((2 * across + 1, 2 * along + 1))
    assert np.array_equal(evaluated(box), ndimage.correlate(IMAGE, taps, mode="mirror"))
    # A radius of 0 is counted as one pair of cells, which errs on the safe side.
    assert traced(box).radius == max(along or 2, across or 2)


def test_the_reaches_of_passes_add_up():
    def twice(z):
        once = _box(z, along=Radius(3), across=Radius(1))[0]
        return _box(once, along=Radius(2), across=Radius(1))[0]

    assert traced(twice).radius == 5
