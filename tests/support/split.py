"""Chooses the tests that `make test` leaves to `make test-all`, and lists them in tests/long.txt.

    pytest --durations=0 --durations-min=0 > durations.txt    # or --junitxml=durations.txt
    python -m tests.support.split durations.txt

A test that is not listed is quick, so a new one is run by `make test` until the list is made again.
"""

import argparse
import re
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).parents[2]
LIST = ROOT / "tests/long.txt"
HEADING = "# The tests that `make test` leaves to `make test-all`. tests/support/split.py writes this list.\n"


def function_of(node_id):
    """A test's cases are long or quick together."""
    return node_id.partition("[")[0]


def long_tests():
    return {line for line in LIST.read_text().splitlines() if line and not line.startswith("#")}


def durations(report):
    """The seconds of each test function, with its cases and fixtures."""
    seconds = Counter()
    if report.lstrip().startswith("<"):
        for case in ElementTree.fromstring(report).iter("testcase"):
            file = case.get("classname").replace(".", "/")
            seconds[function_of(f"{file}.py::{case.get('name')}")] += float(case.get("time"))
    for time, node_id in re.findall(r"(?m)^([\d.]+)s (?:setup|call|teardown) +(\S+)", report):
        seconds[function_of(node_id)] += float(time)
    return seconds


def too_long(seconds, budget):
    """What is left once the quickest tests have filled the budget."""
    spent, left = 0, []
    for name in sorted(seconds, key=seconds.get):
        spent += seconds[name]
        left += [name] * (spent > budget)
    return sorted(left)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("report", type=Path)
    parser.add_argument("--seconds", type=float, default=360, help="of quick tests, added over all processes")
    options = parser.parse_args()
    if not (seconds := durations(options.report.read_text())):
        parser.error(f"{options.report} has no durations. Make it as the top of {__file__} says.")
    long = too_long(seconds, options.seconds)
    LIST.write_text(HEADING + "".join(f"{name}\n" for name in long))
    print(f"{len(long)} of {len(seconds)} are long, and take {sum(map(seconds.get, long)):.0f} s.")


if __name__ == "__main__":
    main()
