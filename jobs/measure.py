"""Times a command, and finds the peak memory of its largest process."""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

_POLL_SECONDS = 0.2


class Usage(NamedTuple):
    seconds: float
    peak_mib: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, largest process {self.peak_mib:.0f} MiB"


def demosaic_command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "demosaic", *map(str, arguments)]


def measure(command: list[str]) -> Usage:
    with tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0.0
        process = subprocess.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):
                root = psutil.Process(process.pid)
                peak = max(peak, *map(_peak_mib, (root, *root.children(recursive=True))))
            deadline = time.perf_counter() + _POLL_SECONDS
            while process.poll() is None and time.perf_counter() < deadline:
                time.sleep(0.005)
        seconds = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()}")
    return Usage(seconds, peak)


def _peak_mib(process: psutil.Process) -> float:
    """Linux keeps the true peak; elsewhere this is a sample."""
    if not psutil.LINUX:
        return process.memory_info().rss / 2**20
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 2**10 if found else 0.0
