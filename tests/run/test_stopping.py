import errno
import io
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from demosaic import JobStopped
from demosaic.core.errors import UnusableFile
from demosaic.run import progress as progress_module
from demosaic.run.progress import progress
from demosaic.run.stopping import stop_cleanly, stops_job


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_unwind_and_their_handlers_come_back(number):
    before = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt, match=number.name), stop_cleanly():
        signal.raise_signal(number)
    assert signal.getsignal(number) is before


def test_a_job_may_run_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(stop_cleanly()(lambda: "ran")).result() == "ran"


def test_a_full_disk_stops_the_job_with_cause_and_remedy():
    with pytest.raises(JobStopped, match=r"No space left.*Free some space.*resumes"), stop_cleanly():
        Path("/dev/full").write_bytes(b"x")


@pytest.mark.parametrize(
    "error",
    [
        *(OSError(number, "refused") for number in (errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EFBIG)),
        PermissionError("Access Denied"),
        ConnectionResetError("https://me:secret@store/key?signature=secret"),
    ],
)
def test_storage_faults_stop_the_job_without_showing_credentials(error):
    assert stops_job(error)
    with pytest.raises(JobStopped) as stopped, stop_cleanly():
        raise error
    assert "secret" not in str(stopped.value)


@pytest.mark.parametrize("error", [UnusableFile("damaged"), FileNotFoundError("gone"), ZeroDivisionError()])
def test_other_faults_pass_through(error):
    assert not stops_job(error)
    with pytest.raises(type(error)), stop_cleanly():
        raise error


def test_a_log_gets_plain_lines_now_and_then(capsys, monkeypatch):
    with progress(2000, "tiles", done=500) as bar:
        for _ in range(499):
            bar.advance(1)
        monkeypatch.setattr(progress_module, "LINE_INTERVAL", 0)
        bar.advance(1)
        bar.note("a.tif failed")
        monkeypatch.undo()
        bar.extend(500)
        bar.advance(1500)
    printed = capsys.readouterr()
    first, middle, note, last = printed.err.splitlines()
    assert (printed.out, first, note) == ("", "500 of 2,000 tiles", "a.tif failed")
    assert middle.startswith("1,000 of 2,000 tiles, ") and middle.endswith(" left")
    assert last.startswith("2,500 of 2,500 tiles, ") and last.endswith("/s")


def test_a_terminal_gets_a_bar_and_literal_notes(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress(4, "tiles") as bar:
        bar.advance(2)
        bar.note("[red]a.tif")
    assert all(part in terminal.getvalue() for part in ("━", "50%", "2 of 4 tiles", "[red]a.tif"))


def test_progress_can_be_silent(capsys):
    with progress(1, "tiles", enabled=False) as bar:
        bar.advance(1)
        bar.note("failed")
    assert capsys.readouterr() == ("", "")
