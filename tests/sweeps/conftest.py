import sys

import pytest

from demosaic.cli import main


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `demosaic ...` in this process, and gives its exit status, output and error text."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["demosaic", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run
