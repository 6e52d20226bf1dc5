"""No routine reads or writes outside its arrays."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the guard needs POSIX")


def guarded(*arguments):
    command = [sys.executable, "-m", "tests.stencil.guarded_runs", *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


@pytest.mark.parametrize("runs", ["methods", "forms", "large", "patterns", "summaries"])
def test_routines_stay_within_their_arrays_and_give_the_same_bits(runs):
    result = guarded(runs)
    assert result.returncode == 0, f"{result.stdout.splitlines()[-1:]}\n{result.stderr}"
    *cases, last = result.stdout.splitlines()
    assert cases and last == "clean"


@pytest.mark.parametrize(
    ("side", "read_shift", "write_shift"), [("end", 1, 0), ("end", 0, 1), ("start", -1, 0), ("start", 0, -1)]
)
def test_one_element_too_far_kills_the_process(side, read_shift, write_shift):
    result = guarded("copied", side, read_shift, write_shift)
    assert result.stdout == "compiled\n"
    assert -result.returncode in (signal.SIGSEGV, signal.SIGBUS)


def test_a_write_between_the_rows_of_a_view_is_caught():
    assert "wrote outside out" in guarded("copied", "gap", 0, 1).stderr


def test_the_same_routine_passes_when_it_does_not_stray():
    assert guarded("copied", "end", 0, 0).stdout == "compiled\nclean\n"
