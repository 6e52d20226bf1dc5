"""A user's own functions: loading them from a file, telling when they change, and sending them to workers."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import io
import os
import pickle
import re
import site
import sys
import sysconfig
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from demosaic.core.errors import TRACEBACK, DemosaicError, unknown

FILE_AND_NAME = re.compile(r"(.+\.py):(\w+)")
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep
_LIBRARIES = (
    _PACKAGE,
    *(folder + os.sep for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages())),
    site.getusersitepackages() + os.sep,
)
_changing_imports = threading.RLock()


@dataclass(frozen=True, eq=False)
class OwnCode:
    """Something that holds a user's functions. It is pickled with their code, so workers need no copy."""

    value: Any
    digest: str
    origin: str  # `file.py:name`, or else the function's module
    modules: tuple[str, ...] = ()  # the user's own, which workers may be unable to import
    fetch: tuple[Callable[[str], "OwnCode"], str] | None = None  # how a worker finds an installed one

    @classmethod
    def of(cls, value: Any, origin: str, package: str = "") -> "OwnCode":
        """The installed `package` counts as the user's too."""
        walk = _Fingerprinter(package)
        walk.add(value)
        return cls(value, walk.hash.hexdigest()[:16], origin, tuple(walk.modules))

    def __reduce__(self) -> tuple[Any, ...]:
        if self.fetch:
            return self.fetch[0], self.fetch[1:]
        return _received, (self._pickled, self.digest, self.origin)

    @functools.cached_property
    def _pickled(self) -> bytes:
        with _changing_imports, contextlib.ExitStack() as undo:
            for name in (set(self.modules) & set(sys.modules)) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            try:
                _Pickler(file := io.BytesIO()).dump(self.value)
                return file.getvalue()
            except Exception as error:
                raise DemosaicError(
                    f"Your function from {self.origin} cannot be sent to workers: {error}. "
                    "Make any lock, open file or connection inside it, and not in a global that it uses."
                ) from error


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A cached function would be pickled by its name, which means nothing on a worker."""
        if isinstance(value, type(_received)) and _Fingerprinter("").is_own(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


@functools.lru_cache(maxsize=32)
def _received(pickled: bytes, digest: str, origin: str) -> OwnCode:
    code = OwnCode(pickle.loads(pickled), digest, origin)
    vars(code)["_pickled"] = pickled
    return code


def names_a_file(given: Any) -> bool:
    return isinstance(given, str) and (".py:" in given or given.strip().endswith(".py"))


def load_from_file(spec: str) -> tuple[Any, str]:
    """What `file.py:name` names, as the file is now; and `spec` with an absolute path."""
    match = FILE_AND_NAME.fullmatch(spec.strip())
    if not match or "://" in spec:
        raise DemosaicError(f"{spec} does not name a function in a local file. Write FILE.py:NAME.")
    path, name = os.path.abspath(os.path.expanduser(match[1])), match[2]
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        raise DemosaicError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    module = types.ModuleType(f"<{os.path.basename(path).removesuffix('.py').replace('.', '_')}>")
    module.__file__ = path
    try:
        with _importing_beside(module):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = "".join(f" At {one.filename}, line {one.lineno}: {one.line}" for one in _own_frames(error))
        raise DemosaicError(f"{path} fails to run. {type(error).__name__}: {error}.{frames}") from error
    if not callable(vars(module).get(name)):
        defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise unknown(f"function of {path}", name, defined)
    return vars(module)[name], f"{path}:{name}"


@contextlib.contextmanager
def _importing_beside(module: types.ModuleType) -> Iterator[None]:
    """Let a file import its neighbours, and then forget them, so that the next load sees any edit."""
    folder = os.path.dirname(str(module.__file__))
    with _changing_imports:
        before, caching = set(sys.modules), sys.dont_write_bytecode
        sys.modules[module.__name__], sys.dont_write_bytecode = module, True
        sys.path.insert(0, folder)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.path.remove(folder)
            sys.dont_write_bytecode = caching
            for name in set(sys.modules) - before:
                path = vars(sys.modules[name]).get("__file__") or ""
                if path.startswith(folder + os.sep) and _is_own_file(path):
                    del sys.modules[name]


@contextlib.contextmanager
def showing_own_traceback() -> Iterator[None]:
    """Note on any error where in the user's code it arose, for a job that stores errors as text."""
    try:
        yield
    except Exception as error:
        if frames := _own_frames(error):
            error.add_note(f"{TRACEBACK}\n" + "".join(traceback.format_list(frames)).rstrip())
        raise


def _own_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    hidden = (_PACKAGE, contextlib.__file__, "<frozen")
    return [frame for frame in frames if not frame.filename.startswith(hidden)][-12:]


def _is_own_file(path: str) -> bool:
    return path.endswith(".py") and not path.startswith(_LIBRARIES) and "-packages" + os.sep not in path


class _Fingerprinter:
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
            or _is_own_file(vars(module).get("__file__") or "")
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


_CLASS_BOOKKEEPING = ("__module__", "__doc__", "__firstlineno__", "__slotnames__", "__dataclass_fields__")


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _own_source(module: str) -> bytes | None:
    """Of a module that a function imports only when it runs."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        top = importlib.util.find_spec(module.partition(".")[0])
        spec = top and _is_own_file(top.origin or "") and importlib.util.find_spec(module)
        if spec and spec.origin:
            with open(spec.origin, "rb") as file:
                return file.read()
    return None
