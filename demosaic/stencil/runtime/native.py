"""Machine code in this process: linked by llvmlite, and called without the GIL.

Halide's own just-in-time pipelines would compile again in every process and thread.
"""

import ctypes
import functools
import struct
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


# Halide's halide_buffer_t: device, its interface, host, flags; the type's code, bits and lanes; the number of
# axes, their address, and padding. Its axes follow, each as min, extent, stride and flags.
_HEAD, _MOST_AXES = struct.Struct("QPPQBBHiPP"), 4
_BUFFERS = [struct.Struct(_HEAD.format + "iiii" * axes) for axes in range(_MOST_AXES + 1)]
_BufferMemory = ctypes.c_uint64 * (_BUFFERS[-1].size // 8)


def buffer(array: np.ndarray) -> Any:
    """`array`, which the caller keeps alive, as a routine's argument. Halide sees its axes reversed."""
    described, size, axes = _BufferMemory(), array.itemsize, []
    for length, stride in zip(array.shape[::-1], array.strides[::-1], strict=True):
        axes += [0, length, stride // size, 0]
    kind, first_axis = ("iuf".index(array.dtype.kind), 8 * size, 1), ctypes.addressof(described) + _HEAD.size
    head = (0, 0, array.ctypes.data, 0, *kind, array.ndim, first_axis, 0)
    _BUFFERS[array.ndim].pack_into(described, 0, *head, *axes)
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
