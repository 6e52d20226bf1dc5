import importlib
from pathlib import Path

import pytest


@pytest.fixture
def job(monkeypatch):
    """Imports a module of jobs/."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    return importlib.import_module
