"""From a routine to an object file, and the pieces of Halide that all routines share.

Importing Halide is slow, so modules that are loaded at start-up import this one, and the routines, on use.
"""

import functools
import os
import tempfile
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.declaration import ArrayArgument, NumberArgument, Routine, is_written

x, y, c = map(hl.Var, "xyc")


def halide_type(dtype: str) -> Any:
    kind = np.dtype(dtype)
    return {"u": hl.UInt, "i": hl.Int, "f": hl.Float}[kind.kind](8 * kind.itemsize)


def lanes(dtype: str) -> int:
    return _target(strict=True).natural_vector_size(halide_type(dtype))


def constant(value: float, precision: str) -> Any:
    return hl.f64(value) if precision == "float64" else hl.f32(float(np.float32(value)))


def in_place(dtype: str, *axes: Any) -> Any:
    """An output that keeps whatever its update does not write."""
    out = hl.Func("out")
    out[axes] = hl.undef(halide_type(dtype))
    for axis in range(len(axes)):
        out.output_buffer().dim(axis).set_min(0)
    return out


def toolchain(strict: bool) -> tuple[str, ...]:
    """What shapes a routine's code, besides its fields and our source."""
    return _halide_version(), str(_target(strict)), os.environ.get("HL_LLVM_ARGS", "")


def object_code(routine: Routine, name: str) -> bytes:
    """An object file. Its function `name`_argv takes the addresses of the routine's signature."""
    signature = routine.signature()
    given = {key: _input(key, argument) for key, argument in signature.items() if not is_written(argument)}
    output = routine.define(SimpleNamespace(**given))
    declared = [
        (halide_type(each.dtype), each.axes)
        for each in signature.values()
        if isinstance(each, ArrayArgument) and each.written
    ]
    if declared != [(kind, output.dimensions()) for kind in output.types()]:
        raise TypeError(f"{routine} does not make the arrays that it declares as written.")
    inputs = [one for each in given.values() for one in (each if isinstance(each, list) else [each])]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "routine.o"
        output.compile_to_object(str(path), inputs, name, _target(routine.strict))
        return path.read_bytes()


def _input(name: str, argument: NumberArgument | ArrayArgument) -> Any:
    kind = halide_type(argument.dtype)
    if isinstance(argument, NumberArgument):
        if argument.count is None:
            return hl.Param(kind, name)
        return [hl.Param(kind, f"{name}_{k}") for k in range(argument.count)]
    array = hl.ImageParam(kind, argument.axes, name)
    for axis in range(argument.axes):
        array.dim(axis).set_min(0)
    return array


@functools.cache
def _target(strict: bool) -> Any:
    """This processor, unless `DEMOSAIC_TARGET` names a lesser one, in Halide's spelling.

    Strict floating point keeps the order of operations, so every machine rounds alike.
    """
    feature = hl.TargetFeature
    target = hl.Target(os.environ.get("DEMOSAIC_TARGET") or "host")
    target.set_features([feature.NoRuntime, feature.NoAsserts, feature.NoBoundsQuery, feature.LargeBuffers])
    target.set_feature(feature.StrictFloat, strict)
    return target


@functools.cache
def _halide_version() -> str:
    return metadata.version("halide")
