"""A user's own functions: loading them from a file, and sending them to workers."""

import contextlib
import functools
import importlib.util
import io
import os
import pickle
import re
import sys
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle

from demosaic.core.errors import TRACEBACK, DemosaicError, unknown
from demosaic.methods.code_digest import (
    PACKAGE,
    Fingerprinter,
    is_own_file,
)

FILE_AND_NAME = re.compile(r"(.+\.py):(\w+)")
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
        walk = Fingerprinter(package)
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
        if isinstance(value, type(_received)) and Fingerprinter("").is_own(value.__module__):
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
                if path.startswith(folder + os.sep) and is_own_file(path):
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
    hidden = (PACKAGE, contextlib.__file__, "<frozen")
    return [frame for frame in frames if not frame.filename.startswith(hidden)][-12:]
