"""The compile cache: what its key covers, and what it survives."""

import os
import shutil
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import pytest

import demosaic
from demosaic.stencil.compiler import codegen
from demosaic.stencil.compiler.network_routines import ConvolveRow, Rings
from demosaic.stencil.compiler.routines import EvaluateFormula, LoadPhases, StorePhases
from demosaic.stencil.compiler.sources import _scanned, source_digest
from demosaic.stencil.runtime import cache
from tests.stencil.copying import Copy

LOAD = LoadPhases("uint8", "float32", 304)


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True).stdout


@pytest.mark.parametrize(
    "routine",
    [
        LOAD,
        StorePhases("uint8", 3, "float32", 304),
        EvaluateFormula((("constant", 1.0), ("write", 0, 0)), 1, 0, "float32", 304),
        ConvolveRow("mix", 1, 8, 8, "float32", Rings(11, 280)),
    ],
    ids=lambda routine: type(routine).__name__,
)
def test_each_field_is_in_the_key(routine):
    changed = [replace(routine, **{f.name: 2 * getattr(routine, f.name) or 1}) for f in fields(routine)]
    assert len({cache.cache_key(each) for each in [routine, *changed]}) == len(changed) + 1
    assert cache.cache_key(replace(routine)) == cache.cache_key(routine)


def test_the_toolchain_is_in_the_key(monkeypatch):
    keys = [cache.cache_key(LOAD)]
    monkeypatch.setattr(LoadPhases, "strict", False)
    keys.append(cache.cache_key(LOAD))
    monkeypatch.setattr(codegen, "_halide_version", lambda: "99.0.0")
    keys.append(cache.cache_key(LOAD))
    monkeypatch.setenv("HL_LLVM_ARGS", "-unroll-count=2")
    keys.append(cache.cache_key(LOAD))
    monkeypatch.setattr(codegen, "_target", codegen._target.__wrapped__)
    monkeypatch.setenv("DEMOSAIC_TARGET", "riscv-64-linux")
    keys.append(cache.cache_key(LOAD))
    assert len(set(keys)) == 5
    monkeypatch.delenv("DEMOSAIC_TARGET")  # by default it is this processor, with its features spelled out
    assert set(str(codegen.hl.get_host_target()).split("-")) <= set(codegen.toolchain(True)[1].split("-"))


def test_our_source_is_in_the_key_where_it_shapes_the_code(tmp_path):
    package = shutil.copytree(Path(demosaic.__file__).parent, tmp_path / "demosaic")
    code = f"""
from demosaic.stencil.compiler.routines import LoadPhases
from demosaic.stencil.runtime.cache import cache_key
print(cache_key({LOAD}))
"""

    def key_after(file, old, new):
        source = (package / file).read_text()
        assert old in source
        (package / file).write_text(source.replace(old, new))
        return python(code, tmp_path)

    keys = [
        key_after("methods/zhou2017.py", "5 / 8", "3 / 8"),
        key_after("stencil/compiler/layout.py", "GROUP = 16", "GROUP = 32"),
        key_after("stencil/compiler/codegen.py", ".natural_vector_size(", ".natural_vector_size( "),
        key_after("stencil/compiler/declaration.py", 'ArrayArgument("int32"', 'ArrayArgument("int64"'),
        key_after("stencil/compiler/routines.py", "_SUMS_AT_ONCE = 4", "_SUMS_AT_ONCE = 2"),
    ]
    assert keys[0].decode().strip() == cache.cache_key(LOAD)
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    "statement",
    [
        "import kit.inner.near",
        "import os, kit.inner.near as n",
        "from kit.inner.near import WIDTH",
        "from kit.inner import (\n    WIDTH,  # a remark\n    near,\n)",
        "from . import near",
        "from ..inner.near import WIDTH",
        "def build():\n    from .near import WIDTH",
    ],
)
def test_imports_are_followed_in_every_form(tmp_path, monkeypatch, statement):
    (tmp_path / "kit/inner").mkdir(parents=True)
    files = {"__init__": "", "inner/__init__": "", "far": "", "unused": "", "inner/routine": statement}
    for name, text in {**files, "inner/near": "from kit.far import WIDTH"}.items():
        (tmp_path / f"kit/{name}.py").write_text(text)
    monkeypatch.setitem(sys.modules, "kit", type(sys)("kit"))
    sys.modules["kit"].__file__ = str(tmp_path / "kit/__init__.py")

    def digest_after_changing(name):
        (tmp_path / f"kit/{name}.py").write_text("WIDTH = 8")
        _scanned.cache_clear()
        return source_digest("kit.inner.routine")

    assert digest_after_changing("other") == digest_after_changing("unused") != digest_after_changing("far")


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The routines that get compiled, from an empty cache."""
    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path / "cache"))
    seen, real = [], codegen.object_code
    monkeypatch.setattr(codegen, "object_code", lambda each, name: seen.append(each) or real(each, name))
    return seen


def code_of(routine):
    return cache._code(routine, cache.cache_key(routine))


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-1], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_file_is_compiled_again_and_mended(tmp_path, compiled, damage):
    first = code_of(Copy())
    assert code_of(Copy()) == first and len(compiled) == 1
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert code_of(Copy()) == code_of(Copy()) and len(compiled) == 2


def test_another_routines_file_is_not_used(tmp_path, compiled):
    other = code_of(Copy(gain=2))
    (file,) = (tmp_path / "cache").iterdir()
    file.rename(file.with_name(cache.cache_key(Copy())))
    assert code_of(Copy()) != other


def test_a_failed_write_leaves_nothing_behind(tmp_path, compiled, monkeypatch):
    def full(*paths):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert code_of(Copy())
    assert not list((tmp_path / "cache").iterdir())


def test_methods_run_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path / "file/cache"))
    code = (
        "import demosaic, numpy; print(demosaic.demosaic(numpy.full((4, 4), 7.0), 'RGGB', 'bilinear').mean())"
    )
    assert float(python(code, Path(demosaic.__file__).parents[1])) == 7
