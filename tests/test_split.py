"""The division of the tests between `make test` and `make test-all`."""

import subprocess
import sys

import pytest

from tests.support import split

PRINTED = """
3.00s call     tests/a/test_b.py::test_cases[x y]
2.50s setup    tests/a/test_b.py::test_cases[z]
4.00s call     tests/test_c.py::test_one
0.50s call     tests/test_c.py::test_other
"""
JUNIT = """<?xml version="1.0"?><testsuites><testsuite>
<testcase classname="tests.a.test_b" name="test_cases[x y]" time="3" />
<testcase classname="tests.a.test_b" name="test_cases[z]" time="2.5" />
<testcase classname="tests.test_c" name="test_one" time="4" />
<testcase classname="tests.test_c" name="test_other" time="0.5" />
</testsuite></testsuites>"""


@pytest.mark.parametrize("report", [PRINTED, JUNIT], ids=["printed", "junit"])
def test_the_quickest_functions_fill_the_budget(report):
    assert split.too_long(split.durations(report), 5) == ["tests/a/test_b.py::test_cases"]


def test_each_long_test_exists():
    named = (name.split("::") for name in split.long_tests())
    assert [name for file, name in named if f"def {name}(" not in (split.ROOT / file).read_text()] == []


def test_a_listed_test_is_marked_long():
    listed = min(split.long_tests())
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--collect-only",
        "-m",
        "long",
        listed.partition("::")[0],
    ]
    lines = subprocess.run(command, cwd=split.ROOT, capture_output=True, text=True).stdout.splitlines()
    marked = {split.function_of(line) for line in lines if line.startswith("tests/")}
    assert listed in marked and marked <= split.long_tests()
