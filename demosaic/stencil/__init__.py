"""The language that methods are written in: planes of values, indexed by Bayer sites.

A definition is traced once into a graph, which gives the halo and is compiled by Halide.
The names in `__all__` are public, for `demosaic.stencil_method`. The others are for our own methods.
"""

# ruff: noqa: F401

from demosaic.stencil.language.planes import Plane, line_sum, plane, plane_on, window_sum
from demosaic.stencil.language.sites import AXES, AXIAL, D1, D2, DIAGONAL, DIAGONALS, H, Site, Step, V
from demosaic.stencil.language.values import Real, Value, clip, exp, log, maximum, minimum, select, sqrt
from demosaic.stencil.passes import Radius, compiled_pass

__all__ = [
    "AXES",
    "AXIAL",
    "DIAGONAL",
    "H",
    "Step",
    "V",
    "clip",
    "exp",
    "line_sum",
    "log",
    "maximum",
    "minimum",
    "plane",
    "plane_on",
    "select",
    "sqrt",
    "window_sum",
]
