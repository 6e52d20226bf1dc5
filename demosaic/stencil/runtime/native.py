"""Machine code: compiled by Halide once per machine, cached on disk, and called without the GIL.

Halide's own just-in-time pipelines would compile again in every process and thread.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

_DIGEST_BYTES = 32
_lock = threading.RLock()
_linked: dict[str, Any] = {}  # by its one symbol, each library, which stays loaded while it is held

# for *tile in range(start, stop): for function, arguments in calls: function(arguments)
_DRIVER = """
define void @for_each_tile(ptr %calls, i64 %count, ptr %tile, i32 %start, i32 %stop) {
entry:
  br label %next_tile
next_tile:
  %t = phi i32 [%start, %entry], [%t1, %tile_done]
  store i32 %t, ptr %tile
  br label %next_call
next_call:
  %k = phi i64 [0, %next_tile], [%k1, %next_call]
  %function_at = getelementptr [2 x ptr], ptr %calls, i64 %k, i64 0
  %arguments_at = getelementptr [2 x ptr], ptr %calls, i64 %k, i64 1
  %function = load ptr, ptr %function_at
  %arguments = load ptr, ptr %arguments_at
  call i32 %function(ptr %arguments)
  %k1 = add i64 %k, 1
  %more_calls = icmp slt i64 %k1, %count
  br i1 %more_calls, label %next_call, label %tile_done
tile_done:
  %t1 = add i32 %t, 1
  %more_tiles = icmp slt i32 %t1, %stop
  br i1 %more_tiles, label %next_tile, label %done
done:
  ret void
}
"""


class _Buffer(ctypes.Structure):
    """Halide's halide_buffer_t, followed by its axes."""

    _fields_ = (
        ("device", ctypes.c_uint64 * 2),
        ("host", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("type_code", ctypes.c_uint8),
        ("type_bits", ctypes.c_uint8),
        ("type_lanes", ctypes.c_uint16),
        ("dimensions", ctypes.c_int32),
        ("dim", ctypes.c_void_p),
        ("padding", ctypes.c_void_p),
        ("axes", ctypes.c_int32 * 4 * 4),  # min, extent, stride, flags
    )


def buffer(array: np.ndarray) -> ctypes.Structure:
    """`array`, which the caller keeps alive, as a routine's argument. Halide sees its axes reversed."""
    axes = tuple(
        (0, n, stride // array.itemsize, 0) for n, stride in zip(array.shape, array.strides, strict=True)
    )
    code, bits = "iuf".index(array.dtype.kind), 8 * array.itemsize
    described = _Buffer((0, 0), array.ctypes.data, 0, code, bits, 1, array.ndim, None, None, axes[::-1])
    described.dim = ctypes.addressof(described) + _Buffer.axes.offset
    return described


def call(function: int, arguments: Sequence[Any]) -> None:
    """Run a routine on ctypes values."""
    addresses = (ctypes.c_void_p * len(arguments))(*map(ctypes.addressof, arguments))
    ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(function)(addresses)


def for_each_tile(calls: np.ndarray, tile: int, start: int, stop: int) -> None:
    """Make `calls`, rows of (function, its arguments' addresses), with the int32 at `tile` counting up."""
    _driver()(calls.ctypes.data, len(calls), tile, start, stop)


@functools.cache
def target(strict: bool = True) -> Any:
    """This processor. Strict floating point keeps the order of operations, so every machine rounds alike."""
    import halide as hl

    feature = hl.TargetFeature
    host = hl.get_host_target()
    host.set_features([feature.NoRuntime, feature.NoAsserts, feature.NoBoundsQuery, feature.LargeBuffers])
    host.set_feature(feature.StrictFloat, strict)
    return host


@functools.cache
def routine(build: Callable[..., tuple[Any, list[Any]]], *spec: Any, strict: bool = True) -> int:
    """The address of the machine code for `build(*spec)`, which gives a scheduled Func and its inputs.

    The code checks no bounds and cannot allocate. It is cached by `spec` and the source of `build`'s module.
    """
    identity = (_toolchain(build.__module__), str(target(strict)), build.__name__, spec)
    name = "routine_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    path = Path(os.environ.get("DEMOSAIC_CACHE") or platformdirs.user_cache_dir("dask-demosaic")) / name
    symbol = f"{name}_argv"
    with _lock:
        if symbol not in _linked:
            _link(symbol, _read(path) or _write(path, _compile(name, *build(*spec), target(strict))))
        return _linked[symbol][symbol]


@functools.cache
def _toolchain(module: str) -> tuple[str, str]:
    from importlib.metadata import version

    return version("halide"), hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()


def _compile(name: str, output: Any, inputs: list[Any], machine: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "routine.o"
        output.compile_to_object(str(path), inputs, name, machine)
        return path.read_bytes()


def _read(path: Path) -> bytes | None:
    """Cached code, unless it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == stored[:_DIGEST_BYTES] else None


def _write(path: Path, code: bytes) -> bytes:
    with contextlib.suppress(OSError):  # without a cache, each process compiles for itself
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, path)
    return code


def _link(symbol: str, code: bytes | str) -> None:
    """Load an object file, or LLVM's assembly. PassCall it with the lock held."""
    from llvmlite.binding import JITLibraryBuilder

    library = JITLibraryBuilder().add_current_process().export_symbol(symbol)
    (library.add_ir if isinstance(code, str) else library.add_object_img)(code)
    _linked[symbol] = library.link(_linker(), symbol)


@functools.cache
def _linker() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # The older linker may put a routine's constants beyond the reach of its code, and then aborts.
    return llvm.create_lljit_compiler(use_jit_link=True)


@functools.cache
def _driver() -> Any:
    symbol = "for_each_tile"
    kind = ctypes.CFUNCTYPE(
        None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32
    )
    with _lock:
        if symbol not in _linked:
            _link(symbol, _DRIVER)
        return kind(_linked[symbol][symbol])
