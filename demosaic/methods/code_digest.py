"""A digest of a user's own code, which changes whenever its results may."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep
_LIBRARIES = (
    PACKAGE,
    *(folder + os.sep for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages())),
    site.getusersitepackages() + os.sep,
)
_CLASS_BOOKKEEPING = ("__module__", "__doc__", "__firstlineno__", "__slotnames__", "__dataclass_fields__")


def is_own_file(path: str) -> bool:
    return path.endswith(".py") and not path.startswith(_LIBRARIES) and "-packages" + os.sep not in path


class Fingerprinter:
    """Hashes a function with all that it can reach: helpers, classes, defaults, closures and globals.

    Libraries count only by name. Comments, line numbers and paths do not count.
    """

    def __init__(self, package: str) -> None:
        self.hash, self.modules = hashlib.sha256(), set[str]()
        self._package = package
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object, so that its id stays its own

    def add(self, value: Any) -> None:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            self.hash.update(ascii(value).encode() + b",")
        elif type(value) in (tuple, set, frozenset):
            self.add(len(value))
            for item in value if isinstance(value, tuple) else sorted(value, key=repr):
                self.add(item)
        elif id(value) in self._seen:
            self.add(("again", self._seen[id(value)][0]))
        else:
            self._seen[id(value)] = len(self._seen), value
            self.add((type(value).__name__, *self._parts(value)))

    def is_own(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        is_own = (
            module is None
            or name == "__main__"
            or module.__name__.partition(".")[0] == self._package
            or is_own_file(vars(module).get("__file__") or "")
        )
        if is_own and name and name != "__main__":
            self.modules.add(name)
        return is_own

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if type(value) in (list, dict):
            return tuple(value.items() if isinstance(value, dict) else value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.ModuleType):
            named = ((key, one) for key, one in vars(value).items() if not key.startswith("__"))
            return tuple(named) if self.is_own(value.__name__) else (value.__name__,)
        if isinstance(value, type):
            members = ((key, one) for key, one in vars(value).items() if key not in _CLASS_BOOKKEEPING)
            return (value.__bases__, *members) if self.is_own(value.__module__) else (value.__qualname__,)
        if isinstance(value, property | functools.cached_property):
            return (value.fget if isinstance(value, property) else value.func,)
        with contextlib.suppress(Exception):  # what cannot be pickled, such as a lock, counts by its type
            if hasattr(value, "__wrapped__"):  # a cached or compiled function
                return (value.__wrapped__,)
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):
                return (reduced,)
            return type(value), *(list(one) if isinstance(one, Iterator) else one for one in reduced)
        return ()

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        closure = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                closure.append(cell.cell_contents)
        if not self.is_own(function.__globals__.get("__name__")):  # but it may wrap the user's
            return function.__module__, function.__qualname__, *filter(callable, closure)
        used = []
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                used.append(function.__globals__.get(step.argval))
            elif step.opname == "IMPORT_NAME":
                used.append(_own_source(step.argval))
        return function.__code__, function.__defaults__, function.__kwdefaults__, *closure, *used


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _own_source(module: str) -> bytes | None:
    """Of a module that a function imports only when it runs."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        top = importlib.util.find_spec(module.partition(".")[0])
        spec = top and is_own_file(top.origin or "") and importlib.util.find_spec(module)
        if spec and spec.origin:
            with open(spec.origin, "rb") as file:
                return file.read()
    return None
