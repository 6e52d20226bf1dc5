"""The compile cache: each routine is compiled once on a machine, and kept in a file named by its key."""

import contextlib
import functools
import hashlib
import os
import tempfile
from pathlib import Path

import platformdirs

from demosaic.stencil.compiler.declaration import Routine
from demosaic.stencil.runtime import native
from demosaic.stencil.runtime.listeners import announce_compiling

_CHECKSUM_BYTES = 32


@functools.cache
def address_of(routine: Routine) -> int:
    """Of its machine code in this process."""
    name = cache_key(routine)
    return native.link(f"{name}_argv", lambda: _code(routine, name))


def cache_folder() -> Path:
    return Path(os.environ.get("DEMOSAIC_CACHE") or platformdirs.user_cache_dir("dask-demosaic"))


def cache_key(routine: Routine) -> str:
    """A name that changes with anything that shapes the code."""
    from demosaic.stencil.compiler import codegen

    identity = (repr(routine), routine.sources, codegen.toolchain(routine.strict))
    return "routine_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:32]


def _code(routine: Routine, name: str) -> bytes:
    from demosaic.stencil.compiler import codegen

    path = cache_folder() / name
    if (code := _read(path)) is None:
        announce_compiling()
        code = codegen.object_code(routine, name)
        with contextlib.suppress(OSError):  # without a cache, each process compiles for itself
            _write(path, code)
    return code


def _read(path: Path) -> bytes | None:
    """Cached code, unless it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM_BYTES:]
    return code if _checksum(path, code) == stored[:_CHECKSUM_BYTES] else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, partial = tempfile.mkstemp(dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(_checksum(path, code) + code)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the name too, since one routine's code is no use as another's."""
    return hashlib.sha256(path.name.encode() + code).digest()
