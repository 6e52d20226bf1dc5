"""Machine code in this process: linked by llvmlite, and called without the GIL.

Halide's own just-in-time pipelines would compile again in every process and thread.
"""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_lock = threading.RLock()
_linked: dict[str, Any] = {}  # by its one symbol, each library, which stays loaded while it is held

# for *counter in range(start, stop): for function, arguments in calls: function(arguments)
_DRIVER = """
define void @repeat_calls(ptr %calls, i64 %count, ptr %counter, i32 %start, i32 %stop) {
entry:
  br label %next_turn
next_turn:
  %t = phi i32 [%start, %entry], [%t1, %turn_done]
  store i32 %t, ptr %counter
  br label %next_call
next_call:
  %k = phi i64 [0, %next_turn], [%k1, %next_call]
  %function_at = getelementptr [2 x ptr], ptr %calls, i64 %k, i64 0
  %arguments_at = getelementptr [2 x ptr], ptr %calls, i64 %k, i64 1
  %function = load ptr, ptr %function_at
  %arguments = load ptr, ptr %arguments_at
  call i32 %function(ptr %arguments)
  %k1 = add i64 %k, 1
  %more_calls = icmp slt i64 %k1, %count
  br i1 %more_calls, label %next_call, label %turn_done
turn_done:
  %t1 = add i32 %t, 1
  %more_turns = icmp slt i32 %t1, %stop
  br i1 %more_turns, label %next_turn, label %done
done:
  ret void
}
"""


class _HalideBuffer(ctypes.Structure):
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
    described = _HalideBuffer((0, 0), array.ctypes.data, 0, code, bits, 1, array.ndim, None, None, axes[::-1])
    described.dim = ctypes.addressof(described) + _HalideBuffer.axes.offset
    return described


def repeat_calls(calls: np.ndarray, counter: int, start: int, stop: int) -> None:
    """Make `calls`, rows of (function, its arguments' addresses), with the int32 at `counter` counting up."""
    if start < stop and len(calls):  # the driver tests at the end of each loop
        _driver()(calls.ctypes.data, len(calls), counter, start, stop)


def link(symbol: str, make_code: Callable[[], bytes | str]) -> int:
    """The address of `symbol`. Only the first call makes its code: an object file, or LLVM's assembly."""
    from llvmlite.binding import JITLibraryBuilder

    with _lock:
        if symbol not in _linked:
            code = make_code()
            library = JITLibraryBuilder().add_current_process().export_symbol(symbol)
            (library.add_ir if isinstance(code, str) else library.add_object_img)(code)
            _linked[symbol] = library.link(_linker(), symbol)
        return _linked[symbol][symbol]


@functools.cache
def _linker() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # The older linker may put a routine's constants beyond the reach of its code, and then aborts.
    return llvm.create_lljit_compiler(use_jit_link=True)


@functools.cache
def _driver() -> Any:
    kind = ctypes.CFUNCTYPE(
        None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32
    )
    return kind(link("repeat_calls", lambda: _DRIVER))
