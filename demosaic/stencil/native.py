"""Machine code: compiled by Halide once per machine, cached on disk, and called without the GIL.

Halide's own just-in-time pipelines would compile again in every process and thread.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import platformdirs

Function = Callable[..., None]
Builder = Callable[[], tuple[Any, list[Any]]]  # gives a scheduled Halide Func and its arguments

_ENTRY = "demosaic_kernel"
_DIGEST_BYTES = 32
_lock = threading.Lock()
_loaded: dict[str, Function] = {}

# All that a kernel needs of Halide's runtime, which takes longer to compile than most kernels.
_RUNTIME = """
declare ptr @malloc(i64)
declare void @free(ptr)
define ptr @halide_malloc(ptr %context, i64 %size) {
  %padded = add i64 %size, 256
  %block = call ptr @malloc(i64 %padded)
  %address = ptrtoint ptr %block to i64
  %failed = icmp eq i64 %address, 0
  br i1 %failed, label %none, label %align
align:
  %past = add i64 %address, 128
  %aligned = and i64 %past, -64
  %start = inttoptr i64 %aligned to ptr
  %header = getelementptr ptr, ptr %start, i64 -1
  store ptr %block, ptr %header
  ret ptr %start
none:
  ret ptr null
}
define void @halide_free(ptr %context, ptr %start) {
  %header = getelementptr ptr, ptr %start, i64 -1
  %block = load ptr, ptr %header
  call void @free(ptr %block)
  ret void
}
"""


class _Dimension(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int32) for name in ("min", "extent", "stride", "flags")]


class _Buffer(ctypes.Structure):
    """Halide's halide_buffer_t."""

    _fields_ = (
        ("device", ctypes.c_uint64),
        ("device_interface", ctypes.c_void_p),
        ("host", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("type_code", ctypes.c_uint8),
        ("type_bits", ctypes.c_uint8),
        ("type_lanes", ctypes.c_uint16),
        ("dimensions", ctypes.c_int32),
        ("dim", ctypes.POINTER(_Dimension)),
        ("padding", ctypes.c_void_p),
    )


def buffer(array: np.ndarray, origin: Sequence[int] = (0, 0, 0, 0)) -> Any:
    """`array` as an argument, which the caller keeps alive. Halide sees its axes reversed."""
    axes = [(origin[k], array.shape[k], array.strides[k] // array.itemsize, 0) for k in range(array.ndim)]
    dim = (_Dimension * array.ndim)(*reversed(axes))
    code = "iuf".index(array.dtype.kind)
    return _Buffer(0, None, array.ctypes.data, 0, code, 8 * array.itemsize, 1, array.ndim, dim, None)


def number(value: float, dtype: str) -> Any:
    return {"float32": ctypes.c_float, "float64": ctypes.c_double, "int32": ctypes.c_int32}[dtype](value)


def halide_type(dtype: str) -> Any:
    import halide as hl

    kind = np.dtype(dtype)
    return {"u": hl.UInt, "i": hl.Int, "f": hl.Float}[kind.kind](8 * kind.itemsize)


@functools.cache
def target(strict: bool = True) -> Any:
    """This processor. Strict floating point keeps the order of operations, so every machine rounds alike."""
    import halide as hl

    features = [hl.TargetFeature.NoRuntime, hl.TargetFeature.NoBoundsQuery, hl.TargetFeature.LargeBuffers]
    if strict:
        features.append(hl.TargetFeature.StrictFloat)
    host = hl.get_host_target()
    host.set_features(features)
    return host


def load(identity: str, modules: Sequence[ModuleType], build: Builder, *, strict: bool = True) -> Function:
    """The function that `build` describes, which depends only on `identity` and the source of `modules`."""
    import halide as hl

    compiler = os.stat(hl.__file__)
    parts = (
        identity,
        str(target(strict)),
        compiler.st_size,
        compiler.st_mtime,
        *map(_source_digest, modules),
    )
    key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
    with _lock:
        if key not in _loaded:
            path = (
                Path(os.environ.get("DEMOSAIC_CACHE") or platformdirs.user_cache_dir("dask-demosaic")) / key
            )
            _loaded[key] = _link(_read(path) or _write(path, _compile(build, target(strict))))
        return _loaded[key]


@functools.cache
def _source_digest(module: ModuleType) -> str:
    return hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest()


def _compile(build: Builder, machine: Any) -> bytes:
    output, arguments = build()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.o"
        output.compile_to_object(str(path), arguments, _ENTRY, machine)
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


def _link(code: bytes) -> Function:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    errors = sorted({name.decode() for name in re.findall(rb"halide_error_[a-z_]+", code)})
    stubs = "".join(f"define i32 @{name}() {{ ret i32 {k + 1} }}\n" for k, name in enumerate(errors))
    machine = llvm.Target.from_default_triple().create_target_machine(opt=0)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_RUNTIME + stubs), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(engine.get_function_address(f"{_ENTRY}_argv"))
    engine.detach()  # the code must outlive every thread that runs it

    def call(*arguments: Any) -> None:
        if status := entry((ctypes.c_void_p * len(arguments))(*map(ctypes.addressof, arguments))):
            reason = errors[status - 1]
            raise (MemoryError if "memory" in reason else RuntimeError)(f"A kernel failed: {reason}")

    return call
