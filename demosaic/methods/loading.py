"""Finds the methods that are not ours: functions, `file.py:name`, and other packages' entry points."""

import collections
import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from demosaic.core.errors import DemosaicError
from demosaic.methods.definition import Definition
from demosaic.methods.external import numpy_method
from demosaic.methods.own_code import OwnCode, load_from_file, names_a_file
from demosaic.stencil.runtime.cache import cache_folder

ENTRY_POINTS = "demosaic.methods"
_RECENT: collections.deque[OwnCode] = collections.deque(maxlen=32)  # for a report on a notebook's functions


def adopt(given: Any, is_taken: Callable[[str], bool]) -> OwnCode:
    """A function or `file.py:name` as it is now. A name that is taken gains its file's or module's."""
    found, origin = load_from_file(given) if isinstance(given, str) else (given, "")
    definition = _definition_of(found) or numpy_method(halo=None)(found)
    origin = origin or str(getattr(definition.equations, "__module__", "__main__"))
    name = origin.rpartition(":")[2] if isinstance(given, str) else definition.name
    code = _named(definition, origin, qualified(name, origin) if is_taken(name) else name)
    _RECENT.append(code)
    if isinstance(given, str):
        with contextlib.suppress(OSError):
            _mark_of(origin).parent.mkdir(parents=True, exist_ok=True)
            _mark_of(origin).touch()
    return code


def recall(digest: str, origin: str) -> OwnCode:
    """The method behind stored scores.

    A dataset may be a stranger's, so a file that it names runs only if this user has run it before.
    """
    if names_a_file(origin) and _mark_of(origin).exists():
        adopt(origin, lambda name: False)
    for code in reversed(_RECENT):
        if code.digest == digest and _named(code.value, "", code.value.name).digest == digest:
            return code
    raise DemosaicError(f"its code, from {origin}, has changed since the sweep or has not been run here.")


def _mark_of(origin: str) -> Path:
    return cache_folder() / "own-methods" / hashlib.sha256(os.fsencode(origin)).hexdigest()[:32]


def qualified(name: str, origin: str) -> str:
    home = re.split(r"[/\\]", origin.partition(".py:")[0])[-1]
    return f"{'own' if home == '__main__' else home}:{name}"


def _definition_of(found: Any) -> Definition | None:
    definition = getattr(found, "definition", found)  # which the package's own `@method` leaves
    return definition if isinstance(definition, Definition) else None


def _named(definition: Definition, origin: str, name: str, package: str = "") -> OwnCode:
    halo, keeps = getattr(definition, "halo", 0), getattr(definition, "may_denoise", False)
    decisive = (definition.equations, halo, keeps, definition.keeps_samples, definition.revision)
    code = OwnCode.of(decisive, origin, package)
    return replace(code, value=_copy(definition, name, code.digest))


@functools.lru_cache(maxsize=32)
def _copy(definition: Definition, name: str, digest: str) -> Definition:
    """One for each state of the code, since traced programs are cached by their definition."""
    return replace(definition, name=name)


@functools.cache
def entry_points() -> dict[str, metadata.EntryPoint]:
    return {entry.name.lower(): entry for entry in metadata.entry_points(group=ENTRY_POINTS)}


def package_of(name: str) -> str:
    return entry_points()[name].module.partition(".")[0].lower()


@functools.cache
def load(name: str) -> OwnCode:
    """NAME or PACKAGE:NAME. Only when it is asked for, so that a broken package spoils no other method."""
    entry = entry_points()[name if name in entry_points() else name.partition(":")[2]]
    try:
        found = _definition_of(entry.load())
    except Exception as error:
        raise DemosaicError(
            f"The method {name} ({entry.value}) cannot be imported: {error!r}. "
            "Repair or uninstall its package."
        ) from error
    if not found:
        raise DemosaicError(
            f"The method {name} ({entry.value}) has no halo. "
            "Decorate it with demosaic.numpy_method(halo=...)."
        )
    return replace(_named(found, entry.module, name, entry.module.partition(".")[0]), fetch=(load, name))
