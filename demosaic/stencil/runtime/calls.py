"""Calling routines, with arguments that are checked against their declarations.

Every array reaches machine code through `CallTable.run`.
"""

import ctypes
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.stencil.compiler.declaration import INTEGER, Arguments, ArrayArgument, NumberArgument, Routine
from demosaic.stencil.runtime import native
from demosaic.stencil.runtime.cache import address_of

_C_TYPES = {"int32": ctypes.c_int32, "float32": ctypes.c_float, "float64": ctypes.c_double}
_POINTER_BYTES = ctypes.sizeof(ctypes.c_void_p)


@dataclass(frozen=True)
class Supplied:
    """An argument whose value each run supplies, under this name."""

    name: str


class CallTable:
    """Calls that are made in turn, over and over, with no return to Python. Threads may share it.

    `Supplied(counter)` is the number of the turn.
    """

    def __init__(self, counter: str = "turn") -> None:
        self.written: set[str] = set()  # the names of the arrays that some call writes
        self._counter = counter
        self._supplied: Arguments = {counter: INTEGER}
        self._calls: list[tuple[int, int]] = []  # a function, and the offset of its first argument
        self._arguments: list[int | Supplied] = []

    def add(self, routine: Routine, **arguments: int | Supplied | Sequence[int | Supplied]) -> None:
        """Append a call. Each argument is a fixed integer or `Supplied`, or a list of those."""
        signature, label = _signature(routine), type(routine).__name__
        if odd := sorted(signature.keys() ^ arguments.keys()):
            raise TypeError(f"{label} {'needs' if odd[0] in signature else 'has no'} {odd[0]}.")
        flat: list[int | Supplied] = []
        for name, declared in signature.items():
            given: Any = arguments[name]
            if isinstance(declared, ArrayArgument) or declared.count is None:
                given = [given]
            elif len(given) != declared.count:
                raise TypeError(
                    f"{name} of {label} takes {declared.count} numbers, but was given {len(given)}."
                )
            takes_integers = isinstance(declared, NumberArgument) and declared.dtype == "int32"
            for each in given:
                if isinstance(each, Supplied):
                    self._expect(each.name, declared)
                elif not (takes_integers and isinstance(each, int)):
                    raise TypeError(f"{name} of {label} cannot be fixed at {each!r}: only integers can be.")
            flat += given
        self._calls.append((address_of(routine), _POINTER_BYTES * len(self._arguments)))
        self._arguments += flat
        self.__dict__.pop("_packed", None)

    def run(self, supplied: Mapping[str, Any], start: int = 0, stop: int = 1) -> None:
        """Make all the calls for each turn from `start` to before `stop`."""
        fixed, calls, bases, offsets = self._packed
        # The machine code gets bare addresses, so what they point to is held here until it returns.
        held = [
            _as_c(name, declared, start if name == self._counter else supplied[name])
            for name, declared in self._supplied.items()
        ]
        addresses = np.array([*map(ctypes.addressof, held), fixed.ctypes.data], np.uintp)
        arguments = addresses[bases] + offsets
        placed = calls + np.array([0, arguments.ctypes.data], np.uintp)
        native.repeat_calls(placed, ctypes.addressof(held[0]), start, stop)

    def _expect(self, name: str, declared: NumberArgument | ArrayArgument) -> None:
        """Note what each run must supply. Calls that share a value must agree on what it is."""
        if isinstance(declared, ArrayArgument) and declared.written:
            self.written.add(name)
        known = self._supplied.setdefault(name, declared)
        if known is not declared and _form(known) != _form(declared):
            raise TypeError(f"One call takes {declared}, but {name} is {known} to another.")

    @functools.cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The fixed integers; the calls; and each argument as an offset from one of a run's addresses.

        Those are the supplied values' in order, and last that of the fixed integers.
        """
        numbers = {name: k for k, name in enumerate(self._supplied)}
        fixed: list[int] = []
        bases, offsets = [], []
        for argument in self._arguments:
            if isinstance(argument, Supplied):
                bases.append(numbers[argument.name])
                offsets.append(0)
            else:
                bases.append(len(numbers))
                offsets.append(len(fixed) * ctypes.sizeof(ctypes.c_int32))
                fixed.append(argument)
        return (
            np.array(fixed, np.int32),
            np.array(self._calls, np.uintp).reshape(-1, 2),
            np.array(bases, np.intp),
            np.array(offsets, np.uintp),
        )


def call(routine: Routine, **arguments: Any) -> None:
    """Run one routine once, on arrays and single numbers."""
    _single_call(routine, tuple(arguments)).run(arguments)


@functools.cache
def _single_call(routine: Routine, names: tuple[str, ...]) -> CallTable:
    table = CallTable()
    table.add(routine, **{name: Supplied(name) for name in names})
    return table


@functools.cache
def _signature(routine: Routine) -> Arguments:
    return routine.signature()


def _form(declared: NumberArgument | ArrayArgument) -> tuple[Any, ...]:
    if isinstance(declared, NumberArgument):
        return (declared.dtype,)
    return declared.dtype, declared.axes, declared.contiguous


def _as_c(name: str, declared: NumberArgument | ArrayArgument, value: Any) -> Any:
    if isinstance(declared, NumberArgument):
        return _C_TYPES[declared.dtype](value)
    if value.dtype != declared.dtype or value.ndim != declared.axes or not _is_laid_out(value, declared):
        raise TypeError(
            f"{name} must be aligned {declared.dtype} with {declared.axes} axes, "
            f"the last {declared.contiguous} contiguous, "
            f"but it is {value.dtype} of shape {value.shape} and strides {value.strides}."
        )
    return native.buffer(value)


def _is_laid_out(array: np.ndarray, declared: ArrayArgument) -> bool:
    stride = array.itemsize
    for axis in range(-1, -1 - declared.contiguous, -1):
        if array.shape[axis] > 1 and array.strides[axis] != stride:
            return array.size == 0
        stride *= array.shape[axis]
    return array.flags.aligned
