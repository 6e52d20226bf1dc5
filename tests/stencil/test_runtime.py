"""Tables of calls, scratch memory and threads."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

import demosaic
from demosaic.pipeline.summaries import halved, sums_and_clipped
from demosaic.stencil.compiler import codegen
from demosaic.stencil.compiler.declaration import ArrayArgument
from demosaic.stencil.compiler.routines import StorePhases
from demosaic.stencil.runtime.calls import CallTable, Supplied, call
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.memory import thread_scratch
from tests.stencil.copying import Copy

ARRAYS = {"source": Supplied("source"), "out": Supplied("out")}
ONES = np.ones((2, 4), "float32")
MOSAIC = np.random.default_rng(0).integers(0, 256, (403, 617)).astype("uint8")


@pytest.mark.parametrize(("start", "stop", "written"), [(1, 3, [0, 6, 6, 0]), (2, 2, [0, 0, 0, 0])])
def test_calls_run_in_order_for_each_turn(start, stop, written):
    table = CallTable(counter="column")
    table.add(Copy(2), source=Supplied("source"), out=Supplied("middle"), read_shift=0, write_shift=0)
    table.add(
        Copy(3), write_shift=Supplied("column"), read_shift=0, source=Supplied("middle"), out=Supplied("out")
    )
    middle, out = np.zeros((1, 1), "float32"), np.zeros((1, 4), "float32")
    table.run({"source": ONES[:1, :1], "middle": middle, "out": out}, start, stop)
    assert out[0].tolist() == written


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"read_shift": 0}, "Copy needs write_shift"),
        ({"read_shift": 0, "write_shift": 0, "shift": 0}, "Copy has no shift"),
        ({"read_shift": 0.5, "write_shift": 0}, "read_shift of Copy cannot be fixed at 0.5"),
        ({"read_shift": 0, "write_shift": 0, "source": 0}, "source of Copy cannot be fixed"),
        ({"read_shift": Supplied("source"), "write_shift": 0}, "but source is ArrayArgument"),
    ],
)
def test_a_call_must_match_its_declaration(arguments, message):
    with pytest.raises(TypeError, match=message):
        CallTable().add(Copy(), **ARRAYS | arguments)


def test_a_list_must_have_its_declared_length():
    store = StorePhases("uint8", 3, "float32", 304)
    with pytest.raises(TypeError, match="starts of StorePhases takes 12 numbers, but was given 4"):
        CallTable().add(store, **{name: Supplied(name) for name in store.arguments()} | {"starts": [0] * 4})


@pytest.mark.parametrize(
    "source",
    [ONES.astype(float), ONES.astype(">f4"), ONES[0], ONES[:, ::2], np.ndarray((2, 4), "f4", bytes(33), 1)],
    ids=["dtype", "byte order", "axes", "gaps", "unaligned"],
)
def test_an_array_that_would_be_misread_is_refused(source):
    with pytest.raises(TypeError, match="source must be aligned float32 with 2 axes"):
        call(Copy(), source=source, out=ONES.copy(), read_shift=0, write_shift=0)


def test_an_output_with_gaps_between_its_pixels_is_refused():
    rgba = np.zeros((4, 4, 4), "uint8")
    with pytest.raises(TypeError, match="the last 2 contiguous"):
        demosaic.get_method("zhou").fill(rgba.transpose(2, 0, 1)[:3], MOSAIC[:4, :4], "RGGB", white_level=255)


def test_a_routine_must_make_what_it_declares():
    @dataclass(frozen=True)
    class Misdeclared(Copy):
        def arguments(self):
            return super().arguments() | {"out": ArrayArgument("uint8", 2, written=True)}

    with pytest.raises(TypeError, match="does not make the arrays"):
        codegen.object_code(Misdeclared(), "misdeclared")


def test_summaries_read_either_byte_order():
    planes = MOSAIC[np.newaxis, :6, :8].astype("uint16")
    swapped = planes.astype(planes.dtype.newbyteorder())
    assert np.array_equal(halved(swapped), halved(planes))
    assert sums_and_clipped(swapped, 200) == ([planes.sum()], ((planes == 0) | (planes >= 200)).sum())


@pytest.mark.parametrize("name", ["zhou", "mlri", "iri"])
def test_what_scratch_memory_held_does_not_matter(name):
    method, results = demosaic.get_method(name), []
    for left_over in (0, np.nan):
        thread_scratch(2**23, np.dtype("float32"))[:] = left_over
        results.append(method.apply(MOSAIC[:37, :51], "BGGR", white_level=255, dtype="float32"))
    assert np.array_equal(*results)


@pytest.mark.parametrize("name", ["zhou", "fde", "learned-fast"])
def test_threads_give_the_same_bits_within_a_call_and_across_calls(name):
    def run(k, threads=1):
        return demosaic.get_method(name).apply(MOSAIC[k:], "GRBG", white_level=255, threads=threads).tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4), [1, 2, 3, 3])) == [run(k) for k in range(4)]


def test_threads_that_want_one_routine_compile_it_once(tmp_path, monkeypatch):
    monkeypatch.setenv("DEMOSAIC_CACHE", str(tmp_path))
    compiled, real, together = [], codegen.object_code, threading.Barrier(4)
    monkeypatch.setattr(codegen, "object_code", lambda *given: compiled.append(given) or real(*given))

    def run(_):
        out = np.zeros_like(ONES)
        together.wait()
        call(Copy(gain=41), source=ONES, out=out, read_shift=0, write_shift=0)
        return out.min()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == [41] * 4
    assert len(compiled) == 1


@pytest.mark.parametrize(("side", "pieces", "shares"), [(1024, 10, 3), (1024, 2, 2), (64, 10, 1)])
def test_each_piece_goes_to_one_thread(side, pieces, shares):
    given = []
    Canvas((side, side), (0, 0), ONES.dtype, threads=3).share(pieces, lambda *ends: given.append(ends))
    assert len(given) == shares
    assert [k for ends in sorted(given) for k in range(*ends)] == list(range(pieces))


@pytest.mark.parametrize("failing", [0, 1])
def test_a_failure_is_raised_only_once_the_other_threads_have_ended(failing):
    ended = []

    def work(start, stop):
        if start == failing:
            raise KeyError(start)
        time.sleep(0.05)
        ended.append(start)

    with pytest.raises(KeyError):
        Canvas((1024, 1024), (0, 0), ONES.dtype, threads=2).share(2, work)
    assert ended == [1 - failing]


def test_halide_is_not_loaded_until_a_method_runs():
    code = """
import sys, demosaic
assert demosaic.get_method("learned-fast").halo
assert not {"halide", "llvmlite", "demosaic.stencil.runtime.guard"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
