"""A routine for tests, which strays from its arrays when told to."""

from dataclasses import dataclass

import halide as hl

from demosaic.stencil.compiler.codegen import in_place, x, y
from demosaic.stencil.compiler.declaration import INTEGER, ArrayArgument, Routine


@dataclass(frozen=True)
class Copy(Routine):
    gain: int = 1

    def arguments(self):
        return {
            "out": ArrayArgument("float32", 2, written=True),
            "source": ArrayArgument("float32", 2),
            "read_shift": INTEGER,
            "write_shift": INTEGER,
        }

    def define(self, given):
        r = hl.RDom([(0, given.source.dim(0).extent()), (0, given.source.dim(1).extent())])
        out = in_place("float32", x, y)
        out[r.x + given.write_shift, r.y] = self.gain * given.source[r.x + given.read_shift, r.y]
        return out
