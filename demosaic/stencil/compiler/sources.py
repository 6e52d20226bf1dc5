"""A digest of the source that a module can draw on."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Parsing would take ten times as long. A match within a string can only add a module too many.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def source_digest(*modules: str) -> str:
    """Of these modules, and of all that they import from their packages, directly or not."""
    packages = {module.partition(".")[0] for module in modules}
    digests: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in digests and module.partition(".")[0] in packages and (found := _scanned(module)):
            digests[module], imports = found
            waiting += imports
    if missing := [module for module in modules if module not in digests]:
        raise TypeError(f"{missing[0]} has no source file, so its routines cannot be cached. Put it in one.")
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@functools.cache
def _scanned(module: str) -> tuple[str, list[str]] | None:
    """A module's digest and the names that it imports; or None, if the name is not that of a module."""
    package, *parts = module.split(".")
    top = Path(getattr(sys.modules[package], "__file__", None) or "")
    inner = top.parent.joinpath(*parts)
    for path in (inner.with_suffix(".py"), inner / "__init__.py") if parts else (top,):
        if path.is_file():
            source = path.read_bytes()
            home = module if path.stem == "__init__" else module.rpartition(".")[0]
            return hashlib.sha256(source).hexdigest(), list(_imports(source.decode(errors="replace"), home))
    return None


def _imports(source: str, package: str) -> Iterator[str]:
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"\w[\w.]*", listed)
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = f"{package.rsplit('.', dots - 1)[0]}.{origin[dots:]}".rstrip(".")
        yield from [origin, *(f"{origin}.{name}" for name in names)] if origin else names
